"""The best point of a journal, read without disturbing the run that writes it."""

import os
from collections.abc import Iterator

import numpy as np

from lovomodel._arrays import Array
from lovomodel._declaration import expand_home
from lovomodel._errors import JournalError, UsageError
from lovomodel._evaluation.journal.format import Entry, Reader
from lovomodel._problem.objective.lowest import LowestSum
from lovomodel._problem.objective.values import Values
from lovomodel._problem.transform import Transform
from lovomodel._solving.result import Snapshot


def read_journal(path: str | os.PathLike[str], *, keep: int | None = None) -> Snapshot | None:
    """The best point in a journal, even while its run goes on. No black box is called.

    Args:
        path: The file that `solve(journal=...)` writes.
        keep: How many components to sum. By default as many as in the last call's run.

    Returns:
        The best point, with the number of calls in the journal; `None` before the first call.

    Raises:
        JournalError: The file is missing, damaged, of a newer format, or no journal.
    """
    path = expand_home(path)
    if not path.is_file():
        raise JournalError(f"There is no journal file at {path}.")
    try:
        with path.open("rb") as file:
            return _best(Reader(file, path), keep)
    except OSError as error:
        raise JournalError(f"The journal {path} cannot be read: {error}") from error


def _best(reader: Reader, keep: int | None) -> Snapshot | None:
    positions: dict[tuple[int, bytes], int] = {}
    # Each point, with the lowest single value found there.
    points: dict[bytes, tuple[float, Array]] = {}
    last = None
    for position, last in reader.entries():
        positions[last.black_box, reader.black_boxes[last.black_box].key(last.x)] = position
        lowest, _ = points.get(last.x.tobytes(), (np.inf, None))
        points[last.x.tobytes()] = min(lowest, float(_values(reader, last).min())), last.x
    if last is None:
        return None
    keep = last.keep if keep is None else keep
    count = reader.black_boxes[-1].components.stop
    if not isinstance(keep, int | np.integer) or not 1 <= keep <= count:
        raise UsageError(f"keep={keep!r} must be an integer from 1 to {count}")
    candidates = points.values() if keep == 1 else _bounds(reader, positions, points, keep)
    fun, x = min(candidates, key=lambda candidate: candidate[0])
    variables = {name: slot.take(x) for name, slot in reader.slots.items()}
    return Snapshot(x, variables, Transform(reader.maximize).signed(fun), len(positions))


def _bounds(
    reader: Reader,
    positions: dict[tuple[int, bytes], int],
    points: dict[bytes, tuple[float, Array]],
    keep: int,
) -> Iterator[tuple[float, Array]]:
    objective = LowestSum(Values.of(reader.black_boxes), keep)
    for _, x in points.values():
        values = np.full(len(objective.reads), np.nan)
        for index, black_box in enumerate(reader.black_boxes):
            position = positions.get((index, black_box.key(x)))
            if position is not None:
                values[black_box.components] = _values(reader, reader.entry_at(position))
        yield objective.value(values), x


def _values(reader: Reader, entry: Entry) -> Array:
    """The components as they are minimised."""
    black_box, output = reader.black_boxes[entry.black_box], entry.outcome.output
    output = black_box.failure() if output is None else output
    return black_box.values(Transform(reader.maximize).signed(output))
