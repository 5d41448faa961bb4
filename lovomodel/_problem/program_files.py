"""What a run must know of the files of a black box that is an external program."""

import tempfile
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

KeepFolders: TypeAlias = Literal["failed", "all"]
Formats: TypeAlias = Mapping[str, Mapping[str, NDArray[np.bool_]]]

SCRATCH_PREFIX = "lovomodel-"


def stamp_of(path: Path) -> tuple[int, int]:
    """The time and size by which an edit is noticed."""
    status = path.stat()
    return status.st_mtime_ns, status.st_size


class TemplateFile(NamedTuple):
    """A template as it was when it was read, and its name in the scratch folder."""

    target: str
    path: Path
    stamp: tuple[int, int]
    digest: str

    def is_edited(self) -> bool:
        try:
            return stamp_of(self.path) != self.stamp
        except OSError:
            return False  # what was read is still the latest


@dataclass(frozen=True, eq=False)
class ProgramFiles:
    """The templates of a program, and which of its folders are kept.

    Attributes:
        lacking: By variable, the entries that no placeholder gives to the program.
        formats: By variable and format, the entries that placeholders write in that format.
    """

    keep_folders: KeepFolders | None = None
    templates: tuple[TemplateFile, ...] = ()
    lacking: Mapping[str, NDArray[np.bool_]] = field(default_factory=dict)
    formats: Formats = field(default_factory=dict)


def kept_folders(programs: Iterable[ProgramFiles | None], failures: int) -> list[str]:
    """A sentence that says where folders were kept, if any were."""
    kept = {program.keep_folders for program in programs if program is not None}
    if "all" not in kept and not ("failed" in kept and failures):
        return []
    calls = "calls" if "all" in kept else "failed calls"
    return [
        f"The folders of the {calls} are kept as {Path(tempfile.gettempdir(), SCRATCH_PREFIX)}*."
    ]
