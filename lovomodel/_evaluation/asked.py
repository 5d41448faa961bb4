"""The file beside a journal that lists the asked calls. docs/formats.md describes it."""

import hashlib
import json
import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from lovomodel._arrays import Array
from lovomodel._errors import JournalError
from lovomodel._evaluation.journal.origin import Origin
from lovomodel._problem.flat_problem import FlatProblem

FORMAT = "lovomodel-asked"
FORMAT_VERSION = 2

# Two of a million calls share 64 bits with a chance of 3e-8.
_ID_DIGITS = 16


class Asked(NamedTuple):
    """A call in the user's units, and the run that asked for it."""

    black_box: int
    x: Array
    origin: Origin


class Turns(NamedTuple):
    """With the order of its journal, all that the path of an asynchronous study depends on.

    Attributes:
        stage: That of its `Origin`.
        inherited: How many of the journal's first calls it learnt from as it began.
        under_way: The calls that had been asked by then, and were not told.
        ends: How many calls the journal held each time that the solver went on.
    """

    stage: int
    inherited: int
    under_way: tuple[Asked, ...] = ()
    ends: tuple[int, ...] = ()


def call_id(name: str, key: bytes) -> str:
    """The same in every process. The letter keeps a spreadsheet from reading it as a number."""
    little_endian = np.frombuffer(key).astype("<f8").tobytes()
    return "c" + hashlib.sha256(name.encode() + b"\0" + little_endian).hexdigest()[:_ID_DIGITS]


def read_asked(path: Path, problem: FlatProblem) -> tuple[list[Asked], Turns | None]:
    try:
        record = json.loads(path.read_bytes())
        if record["format"] != FORMAT:
            raise ValueError("it is another kind of file")
        if record["format_version"] > FORMAT_VERSION:
            raise JournalError(
                f"{path} has format {record['format_version']}, which is newer than "
                f"{FORMAT_VERSION}. Upgrade lovomodel to read it."
            )
        calls = _read_calls(record["calls"], problem)
        if (turns := record.get("turns")) is None:
            return calls, None
        under_way, ends = _read_calls(turns["under_way"], problem), map(int, turns["ends"])
        return calls, Turns(int(turns["stage"]), int(turns["inherited"]), (*under_way,), (*ends,))
    except FileNotFoundError:
        return [], None
    except (OSError, ValueError, KeyError, TypeError, OverflowError, RecursionError) as error:
        raise JournalError(
            f"{path} should list the calls that were asked, but cannot be read ({error}). "
            "Move it away, and ask again: the answers are safe in the journal."
        ) from error


def write_asked(
    path: Path, problem: FlatProblem, calls: Iterable[Asked], turns: Turns | None
) -> None:
    """Replace the file in one step, and durably. Raises `OSError`."""
    record = {"format": FORMAT, "format_version": FORMAT_VERSION, "calls": _listed(calls, problem)}
    if turns is not None:
        record["turns"] = turns._asdict() | {"under_way": _listed(turns.under_way, problem)}
    draft = path.with_name(f"{path.name}.new")
    with draft.open("w", encoding="ascii") as file:
        json.dump(record, file)
        file.flush()
        os.fsync(file.fileno())
    draft.replace(path)
    # This saves the names in the folder, a new journal's too. Not every system can.
    with suppress(OSError):
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def _read_calls(listed: Iterable[Any], problem: FlatProblem) -> list[Asked]:
    indices = {black_box.name: index for index, black_box in enumerate(problem.black_boxes)}
    calls = [
        Asked(indices[call["component"]], np.array(call["x"], float), Origin.read(call))
        for call in listed
        if call["component"] in indices
    ]
    # The file may have outlived the journal of another problem.
    return [call for call in calls if call.x.shape == (problem.n,)]


def _listed(calls: Iterable[Asked], problem: FlatProblem) -> list[dict[str, Any]]:
    return [
        {"component": problem.black_boxes[index].name, "x": x.tolist()} | origin.as_keys()
        for index, x, origin in calls
    ]
