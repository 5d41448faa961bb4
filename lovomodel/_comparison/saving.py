"""Writing output to a path of the user's, and testing that path before any call is made."""

import os
import tempfile
from collections.abc import Iterable
from pathlib import Path

from lovomodel._declaration import expand_home
from lovomodel._errors import LovoError, UsageError
from lovomodel._evaluation.journal.format import holds_calls


def check_writable(path: str | os.PathLike[str], inputs: Iterable[Path] = ()) -> None:
    """Refuse a path that `save` would fail on, or that is one of the inputs. It changes nothing."""
    try:
        file = _target(path)
        if any(file.exists() and source.exists() and file.samefile(source) for source in inputs):
            raise UsageError(f"cannot write {str(path)!r}: the problem is read from that file")
        if file.is_fifo():
            return  # to open and close a pipe would end its reader
        # Only an attempt tells: permissions miss a read-only disk, and a name that is too long.
        is_new = not file.exists()
        file.open("ab").close()
        if is_new:
            file.resolve().unlink()
    except UsageError:
        raise
    except (OSError, ValueError) as error:
        raise _failure(path, error) from error


def check_folder(folder: Path) -> None:
    """Make a folder for output, and refuse one in which no file can be made."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise LovoError(f"cannot write in {str(folder)!r}: {error}") from error


def save(text: str, path: str | os.PathLike[str] | None) -> str:
    if path is not None:
        try:
            _target(path).write_text(text, encoding="utf-8")
        except OSError as error:
            raise _failure(path, error) from error
    return text


def _target(path: str | os.PathLike[str]) -> Path:
    file = expand_home(path)
    if file.is_file() and holds_calls(file):
        raise UsageError(f"cannot write {str(path)!r}: it is a journal, whose calls would be lost")
    return file


def _failure(path: str | os.PathLike[str], error: Exception) -> LovoError:
    cause = "its folder does not exist" if isinstance(error, FileNotFoundError) else error
    return LovoError(f"cannot write {str(path)!r}: {cause}")
