"""The best point of a journal, read without disturbing the run that writes it."""

import os
from dataclasses import replace

import numpy as np

from lovomodel._arrays import Array
from lovomodel._declaration import expand_home
from lovomodel._errors import BlackBoxError, JournalError, UsageError
from lovomodel._evaluation.journal.format import Entry, Reader
from lovomodel._evaluation.journal.restoring import check_shapes, restored
from lovomodel._problem.objective.lowest import LowestSum, LowestWorst
from lovomodel._problem.objective.values import Values
from lovomodel._problem.transform import Transform
from lovomodel._solving.result import Snapshot

# The first calls lie far apart. Those of so many simplex gradients show how an output varies.
_FIRST_GRADIENTS = 4


def read_journal(path: str | os.PathLike[str], *, keep: int | None = None) -> Snapshot | None:
    """The best point in a journal, even while its run goes on. No black box is called.

    Args:
        path: The file that `solve(journal=...)` writes.
        keep: How many components count. By default as many as in the last call's run, whose
            `combine` applies in any case.

    Returns:
        The best point, with the number of calls in the journal; `None` before the first call.
        Under limits it is the best that meets the last run's, or else the closest, with an
        infinite `fun`.

    Raises:
        JournalError: The file is missing, damaged, of a newer format, or no journal.
    """
    path = expand_home(path)
    if not path.is_file():
        raise JournalError(f"There is no journal file at {path}.")
    try:
        with path.open("rb") as file:
            return _best(Reader(file, path), keep)
    except (OSError, BlackBoxError) as error:
        raise JournalError(f"The journal {path} cannot be read: {error}") from error


def _best(reader: Reader, keep: int | None) -> Snapshot | None:
    calls = _Calls(reader)
    if calls.keep is None:
        return None
    keep = calls.keep if keep is None else keep
    count = reader.black_boxes[-1].components.stop
    if not isinstance(keep, int | np.integer) or not 1 <= keep <= count:
        raise UsageError(f"keep={keep!r} must be an integer from 1 to {count}")
    fun, x = calls.lowest() if keep == 1 else calls.lowest_combined(keep)
    variables = {name: slot.take(x) for name, slot in reader.slots.items()}
    return Snapshot(x, variables, Transform(reader.maximize).signed(fun), len(calls))


class _Calls:
    """Ranks points by their value as it is minimised, and then by their violation.

    Attributes:
        keep: That of the last call; `None` if there is none.
    """

    def __init__(self, reader: Reader) -> None:
        self._reader, self.keep, self._is_worst = reader, None, False
        sign = Transform(reader.maximize)
        self._boxes = [replace(box, transform=sign) for box in reader.black_boxes]
        self._positions: dict[tuple[int, bytes], int] = {}
        # Each point, with the best rank of a single component there.
        self._points: dict[bytes, tuple[tuple[float, float], Array]] = {}
        limited: list[int] = []
        first: dict[int, list[Array]] = {}
        for position, entry in reader.entries():
            box, output = self._boxes[entry.black_box], self._output(entry)
            self._positions[entry.black_box, box.key(entry.x)], self.keep = position, entry.keep
            self._is_worst = entry.is_worst
            self._offer(entry, box.failure() if box.has_limits else output)
            if box.specification is not None and len(output) > box.size:
                limited.append(position)
                box.specification.observe(output[box.size :])
                rows = first.setdefault(entry.black_box, [])
                if len(rows) < _FIRST_GRADIENTS * (len(entry.x) + 1):
                    rows.append(output[box.size :])
        for index, rows in first.items():
            if specification := self._boxes[index].specification:
                specification.bound_variation(_usual_variation(np.array(rows)))
        for entry in map(reader.entry_at, limited):  # only now are the tolerances known
            self._offer(entry, self._output(entry))

    def __len__(self) -> int:
        return len(self._positions)

    def lowest(self) -> tuple[float, Array]:
        (fun, _), x = min(self._points.values(), key=lambda point: point[0])
        return fun, x

    def lowest_combined(self, keep: int) -> tuple[float, Array]:
        objective = (LowestWorst if self._is_worst else LowestSum)(Values.of(self._boxes), keep)

        def rank(x: Array) -> tuple[float, float]:
            values, violation = [], 0.0
            for index, box in enumerate(self._boxes):
                at = self._positions.get((index, box.key(x)))
                output = box.failure() if at is None else self._output(self._reader.entry_at(at))
                values.append(box.values(output))
                violation = max(violation, box.violation(output))
            # Under such a keep, a black box with limits is always among those kept.
            return np.inf if violation else objective.value(np.concatenate(values)), violation

        (fun, _), x = min(((rank(x), x) for _, x in self._points.values()), key=lambda p: p[0])
        return fun, x

    def _offer(self, entry: Entry, output: Array) -> None:
        box, key = self._boxes[entry.black_box], entry.x.tobytes()
        value = float(box.values(output).min())
        rank = value, 0.0 if value < np.inf else box.violation(output) or np.inf
        self._points[key] = min(rank, self._points.get(key, (rank,))[0]), entry.x

    def _output(self, entry: Entry) -> Array:
        box = self._boxes[entry.black_box]
        outcome = restored(box, entry.outcome)
        check_shapes(box, outcome)
        return box.failure() if outcome.output is None else outcome.output


def _usual_variation(rows: Array) -> Array:
    """Of each column, whatever huge values mark a few failures. It is 0 for a constant one."""
    distances = np.sort(np.abs(rows - np.median(rows, axis=0)), axis=0)
    middle = ((distances == 0).sum(axis=0) + len(rows) - 1) // 2  # of those above zero
    return np.take_along_axis(distances, middle[None], axis=0).ravel()
