"""Running one external program to its end, or ending it with all that it started."""

import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import IO, NamedTuple

from lovomodel._evaluation.call import ENCLOSING_CALL
from lovomodel._evaluation.command.text import decode
from lovomodel._evaluation.command.watchdog import watchdog
from lovomodel._evaluation.processes import describe_exit, family, kill_all

_POLL_SECONDS = 0.02
_TAIL_LINES, _TAIL_BYTES = 10, 2000


class Ending(NamedTuple):
    """How a program ended. `fault` is empty if it ended well."""

    fault: str
    stdout: bytes
    stderr_tail: str


def run_program(
    argv: list[str], folder: Path, stdin: bytes, env: Mapping[str, str], timeout: float | None
) -> Ending:
    # Files rather than pipes, which a child left in the background would hold open.
    with (
        tempfile.TemporaryFile() as given,
        tempfile.TemporaryFile() as stdout,
        tempfile.TemporaryFile() as stderr,
        watchdog() as watch,
    ):
        given.write(stdin)
        given.seek(0)
        process = subprocess.Popen(
            argv,
            cwd=folder,
            env={**os.environ, "PWD": str(folder), **env},
            stdin=given,
            stdout=stdout,
            stderr=stderr,
            start_new_session=True,
        )
        try:
            watch(process.pid)
            has_ended = _wait(process, timeout)
        finally:
            _end(process)
        if has_ended and process.returncode == 0:
            stdout.seek(0)
            return Ending("", stdout.read(), _tail(stderr))
        if has_ended:
            return Ending(f"ended with {describe_exit(process.returncode)}", b"", _tail(stderr))
        fault = f"timed out after {timeout:g} s; raise timeout if it needs longer"
        return Ending(fault, b"", _tail(stderr))


def _wait(process: subprocess.Popen[bytes], timeout: float | None) -> bool:
    began, abandoned = time.monotonic(), ENCLOSING_CALL.get()
    while timeout is None or time.monotonic() - began < timeout:
        with suppress(subprocess.TimeoutExpired):
            process.wait(_POLL_SECONDS)
            return True
        if abandoned is not None and abandoned.is_set():
            raise KeyboardInterrupt  # Ctrl-C itself reaches the main thread only
    return process.poll() is not None


def _end(process: subprocess.Popen[bytes]) -> None:
    # The tree misses children whose parent has ended, and the group those that left it.
    if process.poll() is None:
        kill_all(family(process.pid))
    if sys.platform != "win32":
        with suppress(OSError):
            os.killpg(process.pid, signal.SIGKILL)
    process.wait()


def _tail(file: IO[bytes]) -> str:
    size = file.seek(0, os.SEEK_END)
    file.seek(max(0, size - _TAIL_BYTES) // 2 * 2)  # even, in case it is UTF-16
    return "\n".join(decode(file.read()).strip().split("\n")[-_TAIL_LINES:])
