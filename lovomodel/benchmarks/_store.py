"""A folder of runs: one JSON file each, so that several commands can add to it at once."""

import hashlib
import json
import re
import uuid
from pathlib import Path

from pydantic import ValidationError

from lovomodel._errors import LovoError
from lovomodel.benchmarks._run import FORMAT_VERSION, Run

_SUFFIX = ".run.json"


def digest(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:12]


def locate(
    folder: Path, suite: str, seed: int, disguised: bool, solver: str, case: str, *changes: object
) -> Path:
    """The names are only a guide for people; the digest is what keeps runs apart."""
    name = f"{_slug(case)}-{digest(suite, seed, disguised, solver, case, *changes)}{_SUFFIX}"
    return folder / _slug(suite) / _slug(solver) / name


def _slug(name: str) -> str:
    return re.sub(r"[^A-Za-z0-9_-]", "_", name)[:40] or "_"


def write(path: Path, run: Run) -> None:
    """Replace the file at one stroke, so that a kill leaves a whole run or none."""
    draft = path.with_name(f"{uuid.uuid4().hex}.tmp")
    try:
        draft.write_text(run.model_dump_json() + "\n", encoding="utf-8")
        draft.replace(path)
    except OSError as error:
        raise LovoError(f"cannot save a run in {path.parent}: {error}") from error


def read(path: Path) -> Run:
    try:
        fields = json.loads(path.read_bytes())
        if fields["format_version"] > FORMAT_VERSION:
            raise LovoError(
                f"{path} has format {fields['format_version']}, and this lovomodel reads up to "
                f"{FORMAT_VERSION}; upgrade lovomodel"
            )
        return Run.model_validate(fields)
    except OSError as error:
        raise LovoError(f"cannot read {path}: {error}") from error
    except (ValidationError, ValueError, KeyError, TypeError) as error:
        raise LovoError(f"{path} is not a whole run; delete it to have it made again") from error


def read_all(folder: Path) -> list[Run]:
    return [read(path) for path in sorted(folder.rglob(f"*{_SUFFIX}"))]
