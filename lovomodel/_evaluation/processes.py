"""What workers and external programs share: ending a process with all that it started."""

import os
import sys
import time
from collections.abc import Iterable
from contextlib import suppress

import psutil

_PARENT_POLL_SECONDS = 0.1


def family(pid: int) -> list[psutil.Process]:
    """A process, then its descendants. Ask while it lives: afterwards they have another parent."""
    try:
        process = psutil.Process(pid)
        return [process, *process.children(recursive=True)]
    except psutil.Error:
        return []


def kill_all(processes: Iterable[psutil.Process]) -> None:
    for process in processes:
        with suppress(psutil.Error):
            process.kill()


def describe_exit(code: int | None) -> str:
    return f"signal {-code}" if code is not None and code < 0 else f"exit code {code}"


def wait_until_orphaned(parent: int) -> None:
    """Return once the parent of this process has ended. Windows keeps its old parent's number."""
    while psutil.pid_exists(parent) and (sys.platform == "win32" or os.getppid() == parent):
        time.sleep(_PARENT_POLL_SECONDS)
