"""A local worker process: how it is started, and what it does."""

import multiprocessing
import os
import signal
import sys
import threading
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess
from typing import Any

import numpy as np
import psutil

from lovomodel._errors import UsageError
from lovomodel._evaluation.call import Outcome, attempt, unpack_boxes
from lovomodel._evaluation.processes import family, kill_all, wait_until_orphaned

# How long a worker that is told to end may take to remove its scratch files.
GRACE_SECONDS = 0.5

_ENDING_SIGNALS = {signal.SIGINT, signal.SIGTERM}


@contextmanager
def signals_held() -> Iterator[None]:
    """Delay Ctrl-C, which a fork's hooks would swallow and a starting worker would die of."""
    if sys.platform == "win32":
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [])
    try:
        signal.pthread_sigmask(signal.SIG_BLOCK, _ENDING_SIGNALS)
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def start_worker(packed_boxes: bytes) -> tuple[BaseProcess, Connection]:
    """Start a worker. Its first message is `None`, or the error that kept it from loading."""
    context = _context()
    ours, theirs = context.Pipe()
    process = context.Process(target=_serve, args=(theirs, packed_boxes, os.getpid()))
    with theirs:
        process.start()
    return process, ours


def _context() -> Any:
    if _is_fork_safe():
        return multiprocessing.get_context("fork")  # milliseconds, against a second of imports
    from loky.backend import get_context

    return get_context("loky")  # a fresh interpreter that needs no `if __name__` guard


def _is_fork_safe() -> bool:
    """A fork can deadlock if another thread exists, be it of Python, OpenMP or a GPU driver."""
    if sys.platform != "linux" or threading.active_count() > 1:
        return False
    if psutil.Process().num_threads() > 1:
        # OpenBLAS ends its threads before any fork, so a trial fork shows whether others remain.
        with warnings.catch_warnings(action="ignore"):
            child = os.fork()
        if child == 0:
            os._exit(0)
        with suppress(ChildProcessError):
            os.waitpid(child, 0)
    return psutil.Process().num_threads() == 1


def _serve(connection: Connection, packed_boxes: bytes, parent: int) -> None:
    # Ctrl-C is the parent's to handle. Unlike SIG_IGN, a handler is not passed on to programs.
    signal.signal(signal.SIGINT, lambda *_: None)
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    if sys.platform != "win32":
        signal.pthread_sigmask(signal.SIG_UNBLOCK, _ENDING_SIGNALS)
    threading.Thread(target=_end_with_parent, args=(parent,), daemon=True).start()
    np.random.seed()  # noqa: NPY002  # forked workers would all draw the same noise
    try:
        black_boxes = unpack_boxes(packed_boxes)
    except UsageError as error:
        connection.send(error)
        return
    never = threading.Event()
    with suppress(EOFError, ConnectionError):
        connection.send(None)
        while (request := connection.recv()) is not None:
            index, x = request
            try:
                outcome = attempt(black_boxes[index], x, never)
            except KeyboardInterrupt as interrupt:
                outcome = Outcome(error=interrupt)
            _flush_streams()
            connection.send(outcome)


def _flush_streams() -> None:
    for stream in (sys.stdout, sys.stderr):
        with suppress(AttributeError, OSError, ValueError):
            stream.flush()


def _end_with_parent(parent: int) -> None:
    """Leave nothing running after a `kill -9` of the parent."""
    wait_until_orphaned(parent)
    kill_all(family(os.getpid())[1:])
    os.kill(os.getpid(), signal.SIGTERM)
    time.sleep(GRACE_SECONDS)
    os._exit(1)
