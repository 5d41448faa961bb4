"""The lock that keeps two runs from writing one journal."""

import errno
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from lovomodel._errors import JournalError

# How `flock` fails on Lustre mounted without it, on NFS without its lock daemon, and on some FUSE.
_NO_FLOCK = errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP
# filelock 3 removes a dead process's file on one try, and takes the lock only on the next.
_RETRY_SECONDS = 1.0


def lock_file(journal: Path) -> Path:
    return Path(f"{journal}.lock")


@contextmanager
def locked(journal: Path, shown: Path, wait: float) -> Iterator[None]:
    """Lock the resolved path `journal`, waiting up to `wait` seconds. Raises `OSError`."""
    import filelock

    in_use = f"The journal {shown} is in use by another run"
    with ExitStack() as stack:
        try:
            # filelock's own fallback would take the file that `flock` leaves for a held lock.
            stack.enter_context(
                filelock.FileLock(
                    lock_file(journal), wait, thread_local=False, fallback_to_soft=False
                )
            )
        except filelock.Timeout:
            raise JournalError(
                f"{in_use}. Wait for that run, or choose another path; read_journal shows its "
                "best point meanwhile."
            ) from None
        except OSError as error:
            if error.errno not in _NO_FLOCK:
                raise
            # This file names its process, so the same machine can see that it has died.
            marker, patience = f"{journal}.pid", max(wait, _RETRY_SECONDS)
            try:
                stack.enter_context(filelock.SoftFileLock(marker, patience, thread_local=False))
            except filelock.Timeout:
                raise JournalError(
                    f"{in_use}, or that run was killed on another machine; this file system has "
                    f"no flock to show which. If no run is using it, delete the lock file {marker}"
                ) from None
        yield
