"""Which calls of another run's journal hold for today's problem, matched by name."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from lovomodel._arrays import Array, Indices
from lovomodel._errors import JournalError
from lovomodel._evaluation.journal.agreement import Change, check_sign, first_change, other_form
from lovomodel._evaluation.journal.format import Entry, Reader
from lovomodel._evaluation.journal.header import digests_of
from lovomodel._problem.black_box import BlackBox
from lovomodel._problem.flat_problem import FlatProblem

_MOVED = "it has no name, and the list of components has changed (declare it with that name)"


class PositionName(str):
    """The name of a component that was given none. It says only where that stands in the list."""

    __slots__ = ()


class Matching:
    """Takes a journal's calls to today's black boxes and variables.

    A variable is the same if its name and shape are. A call holds if its black box read, and
    reads, only such variables. The others then take their values from today's start.

    Attributes:
        skipped: By their indices in the journal, why the calls of some black boxes do not hold.

    Raises:
        JournalError: None would hold.
    """

    def __init__(self, reader: Reader, problem: FlatProblem, path: Path) -> None:
        self._reader, self._problem = reader, problem
        self._start = problem.transform.user_point(problem.start)
        # For each entry of today's x, its place in the journal's, or -1.
        self._places = np.full(problem.n, -1)
        self._is_kept = np.zeros(max(slot.entries.stop for slot in reader.slots.values()), bool)
        for name, slot in problem.slots.items():
            if (old := reader.slots.get(name)) is not None and old.shape == slot.shape:
                self._places[slot.entries], self._is_kept[old.entries] = np.r_[old.entries], True
        self._is_same_layout = bool(self._is_kept.all()) and np.array_equal(
            self._places, np.arange(problem.n)
        )
        indices = {box.name: index for index, box in enumerate(problem.black_boxes)}
        self._indices = [indices.get(box.name) for box in reader.black_boxes]
        self.skipped: dict[int, str] = {}
        changes = self._match()
        if len(self.skipped) == len(reader.black_boxes):
            raise changes[0].refusal(path) if changes else self._refusal(path)
        if reader.maximize != problem.transform.maximize:
            self._skip_plain_values()
        if len(self.skipped) == len(reader.black_boxes):
            check_sign(reader, problem, path)

    def translate(self, entry: Entry) -> Entry | None:
        if (index := self._indices[entry.black_box]) is None or entry.black_box in self.skipped:
            return None
        return entry._replace(black_box=index, x=self._point(entry.x))

    def _point(self, x: Array) -> Array:
        if self._is_same_layout:
            return x
        return np.where(self._places < 0, self._start, x[self._places])

    def _match(self) -> list[Change]:
        """Fill in `skipped`, and return the changes of arguments among the causes."""
        boxes, changes, has_moved = self._problem.black_boxes, [], self._has_moved()
        digests = digests_of(boxes)
        for old, index in enumerate(self._indices):
            then = self._reader.black_boxes[old]
            if index is None:
                self.skipped[old] = "this problem has no such component"
            elif has_moved and isinstance(boxes[index].name, PositionName):
                self.skipped[old] = _MOVED
            elif cause := self._difference(then, boxes[index]):
                self.skipped[old] = cause
            elif change := first_change(then.name, self._reader.digests[old], digests[index]):
                self.skipped[old] = f"{change.what} changed"
                changes.append(change)
        return changes

    def _skip_plain_values(self) -> None:
        for old, then in enumerate(self._reader.black_boxes):
            if then.specification is None:
                self.skipped.setdefault(
                    old, f"its plain values had maximize={self._reader.maximize}"
                )

    def _has_moved(self) -> bool:
        """Whether a component without a name may now have the place of another."""
        then = {box.name for i, box in enumerate(self._reader.black_boxes) if box.name == f"f{i}"}
        now = {b.name for i, b in enumerate(self._problem.black_boxes) if b.name == f"f{i}"}
        return then != now

    def _difference(self, then: BlackBox, now: BlackBox) -> str | None:
        if (then.kind, then.size) != (now.kind, now.size):
            return f"it was {then.kind} of size {then.size}, and is {now.kind} of size {now.size}"
        if cause := other_form(then, now):
            return cause
        if self._is_same_layout:
            return None
        if name := _first_read(self._reader, then.support, ~self._is_kept):
            change = "has another shape" if name in self._problem.slots else "is gone"
            return f"it read the variable {name!r}, which {change}"
        if name := _first_read(self._problem, now.support, self._places < 0):
            return f"it reads the new variable {name!r} (if not, declare its inputs)"
        return None

    def _refusal(self, path: Path) -> JournalError:
        old = next((i for i, index in enumerate(self._indices) if index is not None), 0)
        return JournalError(
            f"The journal {path} belongs to another problem: none of its calls can be used. "
            f"As for {self._reader.black_boxes[old].name!r}, {self.skipped[old]}."
        )


def _first_read(
    side: Reader | FlatProblem, support: Indices | None, is_odd: NDArray[np.bool_]
) -> str | None:
    """The name of a variable with such entries that a black box reads."""
    odd = np.flatnonzero(is_odd) if support is None else support[is_odd[support]]
    if not odd.size:
        return None
    return next(name for name, slot in side.slots.items() if odd[0] < slot.entries.stop)
