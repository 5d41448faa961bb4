"""The folder in which one call runs."""

import logging
import os
import shlex
import shutil
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO

from lovomodel._problem.program_files import SCRATCH_PREFIX, KeepFolders

_log = logging.getLogger("lovomodel")


@dataclass
class Scratch:
    """A fresh folder, and files for the program's standard streams.

    They are files rather than pipes, which a child left in the background would hold open.
    """

    path: Path
    stdout: IO[bytes]
    stderr: IO[bytes]
    argv: Sequence[str] = ()
    is_kept: bool = False

    def keep(self, has_failed: bool) -> None:
        """Leave the folder, with the command line and what the program printed."""
        self.is_kept = True
        with suppress(OSError):  # the program may have removed it, or filled the disk
            line = f"{shlex.join(self.argv)}\n".encode(errors="surrogateescape")
            (self.path / "lovomodel-command.txt").write_bytes(line)
            for name, stream in ("stdout", self.stdout), ("stderr", self.stderr):
                stream.seek(0)
                with (self.path / f"lovomodel-{name}.txt").open("wb") as copy:
                    shutil.copyfileobj(stream, copy)
        if has_failed:
            _log.warning("the folder of a failed call is kept: %s", self.path)
        else:
            _log.info("the folder of a call is kept: %s", self.path)


@contextmanager
def scratch_folder(keep_folders: KeepFolders | None) -> Iterator[Scratch]:
    # With the time in their names, kept folders list in the order of the calls.
    prefix = SCRATCH_PREFIX + (time.strftime("%Y%m%d-%H%M%S-") if keep_folders else "")
    with tempfile.TemporaryFile() as stdout, tempfile.TemporaryFile() as stderr:
        scratch = Scratch(Path(tempfile.mkdtemp(prefix=prefix)), stdout, stderr)
        try:
            yield scratch
        finally:
            if not scratch.is_kept:
                _remove(scratch.path)


def _remove(folder: Path) -> None:
    shutil.rmtree(folder, ignore_errors=True)
    if not folder.exists():
        return
    # Read-only folders resist, and on Windows files too. A link may lead outside.
    with suppress(OSError):
        folder.chmod(0o700)
        for path in folder.rglob("*"):
            if not path.is_symlink() and (path.is_dir() or os.name == "nt"):
                path.chmod(0o700)
    shutil.rmtree(folder, ignore_errors=True)
