"""Running one external program to its end, or ending it with all that it started."""

import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping
from contextlib import suppress

from lovomodel._evaluation.call import ENCLOSING_CALL
from lovomodel._evaluation.command.scratch import Scratch
from lovomodel._evaluation.command.watchdog import watchdog
from lovomodel._evaluation.processes import describe_exit, family, kill_all

_POLL_SECONDS = 0.02


def run_program(
    scratch: Scratch, stdin: bytes, env: Mapping[str, str], timeout: float | None
) -> str:
    """How the program failed, in words; empty if it ended well."""
    with tempfile.TemporaryFile() as given, watchdog() as watch:
        given.write(stdin)
        given.seek(0)
        process = subprocess.Popen(
            scratch.argv,
            cwd=scratch.path,
            env={**os.environ, "PWD": str(scratch.path), **env},
            stdin=given,
            stdout=scratch.stdout,
            stderr=scratch.stderr,
            start_new_session=True,
        )
        try:
            watch(process.pid)
            has_ended = _wait(process, timeout)
        finally:
            _end(process)
    if not has_ended:
        return f"timed out after {timeout:g} s; raise timeout if it needs longer"
    return f"ended with {describe_exit(process.returncode)}" if process.returncode else ""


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
    # Both are needed: the tree lacks orphans, and the group lacks children that left it.
    if process.poll() is None:
        kill_all(family(process.pid))
    if sys.platform != "win32":
        with suppress(OSError):
            os.killpg(process.pid, signal.SIGKILL)
    process.wait()
