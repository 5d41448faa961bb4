"""Ending a program when this process dies without the chance to do so.

A program has a session of its own, so SIGTERM and SIGHUP to our group miss it. A signal handler
would change the host process, and work in its main thread only. So a shell waits on a pipe that
the system closes when we die, however that happens.
"""

import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

_SCRIPT = 'trap "" HUP INT TERM; read group || exit; read nothing; kill -s KILL -- "-$group"'


@contextmanager
def watchdog() -> Iterator[Callable[[int], None]]:
    """Gives a function that takes the process group to watch. It does nothing without a shell."""
    shell = None
    if sys.platform != "win32":
        with suppress(FileNotFoundError):
            shell = subprocess.Popen(
                ["/bin/sh", "-c", _SCRIPT],
                bufsize=0,
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                start_new_session=True,
            )
    if shell is None:
        yield lambda group: None
        return

    def watch(group: int) -> None:
        assert shell.stdin is not None
        with suppress(BrokenPipeError):
            shell.stdin.write(b"%d\n" % group)

    with shell:
        try:
            yield watch
        finally:
            shell.kill()
