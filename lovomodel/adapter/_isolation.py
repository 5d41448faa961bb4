"""Running a package in a child process, while the black boxes stay in this one.

The child sends `(quantity, points)` and gets the answers, until it sends `(None, outcome)`.
Whatever the package prints, seeds, starts or crashes goes with the child.
"""

import ctypes
import dataclasses
import faulthandler
import gc
import importlib
import locale
import os
import pickle
import random
import select
import signal
import subprocess
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import IO, Any, NoReturn, TypeVar

import numpy as np

from lovomodel._arrays import Array
from lovomodel.adapter._hosting import random_state_kept
from lovomodel.adapter._task import Quantity, Task

T = TypeVar("T")

_BOOT = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"
_POLL_SECONDS = 0.2
_PR_SET_PDEATHSIG = 1
# A new interpreter may print as it starts. All that it writes after this is a message.
_READY = b"\0lovomodel is ready\0"


class ChildDiedError(Exception):
    """The package took its process down."""


class _Channel:
    def __init__(self, reader: IO[bytes], writer: IO[bytes]) -> None:
        self.reader, self.writer = reader, writer

    def send(self, message: object) -> None:
        try:
            self.writer.write(pickle.dumps(message))
            self.writer.flush()
        except OSError:
            raise ChildDiedError("its process ended unexpectedly") from None

    def receive(self) -> Any:
        try:
            return pickle.load(self.reader)
        except (EOFError, pickle.UnpicklingError):
            raise ChildDiedError("its process ended unexpectedly") from None

    def is_ready(self) -> bool:
        """Wait briefly for a message. Windows cannot poll a pipe, and blocks in `receive`."""
        if sys.platform == "win32":
            return True
        poll = select.poll()
        poll.register(self.reader, select.POLLIN)
        return bool(poll.poll(1000 * _POLL_SECONDS))

    def skip_banner(self, wait: Callable[[], object]) -> None:
        """Read up to `_READY`. The child then waits for its order, so no message is read too."""
        tail = b""
        while _READY not in tail:
            while not self.is_ready():
                wait()
            if not (chunk := os.read(self.reader.fileno(), 4096)):
                raise ChildDiedError("its process ended as it started")
            tail = tail[-len(_READY) :] + chunk

    def close(self) -> None:
        self.reader.close()
        with suppress(OSError):
            self.writer.close()


def run_isolated(job: Callable[[Task], T], task: Task, module: str | None) -> T:
    """`job(task)` in a child process, which is gone by the time this returns or raises."""
    # A fork saves importing `module` anew, but could copy a lock that another thread holds.
    can_fork = sys.platform == "linux" and threading.active_count() == 1
    if can_fork and module:
        with random_state_kept():
            importlib.import_module(module)
    with _forked(job, task) if can_fork else _spawned(job, task) as channel:
        while True:
            while not channel.is_ready():
                task._ask("objective", [])  # the time limit holds while the solver thinks
            quantity, content = channel.receive()
            if quantity is None:
                outcome: T = content
                return outcome
            channel.send(task._ask(quantity, content))


@contextmanager
def _forked(job: Callable[[Task], object], task: Task) -> Iterator[_Channel]:
    down, up = os.pipe(), os.pipe()
    ours = _Channel(os.fdopen(up[0], "rb"), os.fdopen(down[1], "wb"))
    theirs = _Channel(os.fdopen(down[0], "rb"), os.fdopen(up[1], "wb"))
    pid = os.fork()
    if pid == 0:
        try:
            os.setsid()  # Ctrl-C is for the parent alone
            gc.freeze()  # so are the finalisers of its objects
            ours.close()
            _work(job, task, theirs)
        finally:
            os._exit(1)
    try:
        theirs.close()
        yield ours
    finally:
        with suppress(ProcessLookupError, ChildProcessError):
            os.kill(pid, signal.SIGKILL)
            os.waitpid(pid, 0)
        ours.close()


@contextmanager
def _spawned(job: Callable[[Task], object], task: Task) -> Iterator[_Channel]:
    import cloudpickle  # it also carries an adapter that a script or notebook defines

    order = cloudpickle.dumps((job, dataclasses.replace(task, _ask=_unconnected)))
    process = subprocess.Popen(
        [sys.executable, "-c", _BOOT, *map(str, sys.path)],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    )
    assert process.stdout is not None
    assert process.stdin is not None
    channel = _Channel(process.stdout, process.stdin)
    try:
        channel.skip_banner(lambda: task._ask("objective", []))
        channel.send(order)
        yield channel
    finally:
        process.kill()
        process.wait()
        channel.close()


def _unconnected(quantity: Quantity, points: list[Array]) -> NoReturn:
    raise AssertionError("a task is connected to its parent before use")


def serve() -> NoReturn:
    """The main function of a spawned child."""
    channel = _Channel(os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb"))
    _silence()
    channel.writer.write(_READY)
    channel.writer.flush()
    job, task = pickle.loads(channel.receive())
    _work(job, task, channel)


def _work(job: Callable[[Task], object], task: Task, channel: _Channel) -> NoReturn:
    lock = threading.Lock()

    def ask(quantity: Quantity, points: list[Array]) -> list[Array]:
        with lock:
            try:
                channel.send((quantity, points))
                answers: list[Array] = channel.receive()
            except ChildDiedError:
                os._exit(1)  # the parent is gone, and the package might swallow an exception
        return answers

    if sys.platform == "linux":
        # If the parent is killed, a busy child must not live on, holding the journal's lock.
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    _silence()
    # NOMAD reads its numbers with the locale's decimal mark.
    locale.setlocale(locale.LC_NUMERIC, "C")
    random.seed(task.seed)
    np.random.seed(task.seed)  # noqa: NPY002
    channel.send((None, job(dataclasses.replace(task, _ask=ask))))
    os._exit(0)


def _silence() -> None:
    null = os.open(os.devnull, os.O_RDWR)
    for descriptor in (0, 1, 2):
        os.dup2(null, descriptor)
    sys.stdout = sys.stderr = os.fdopen(null, "w", errors="ignore", closefd=False)
    faulthandler.disable()
    warnings.simplefilter("ignore")
    np.seterr(all="ignore")
