"""The calls of other runs, which a run learns from and never pays for."""

import logging
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from lovomodel._arrays import Array
from lovomodel._errors import JournalError
from lovomodel._evaluation.cache import OutputCache
from lovomodel._evaluation.journal.agreement import check_problem
from lovomodel._evaluation.journal.format import Entry, Reader
from lovomodel._evaluation.lowest_points import LowestPoints
from lovomodel._problem.flat_problem import FlatProblem

_log = logging.getLogger("lovomodel")


class Known:
    """Puts the outputs of some journals into a cache, and finds their points that lie in the set.

    Args:
        keeps_errors: Whether a call that raised counts as failed. If not, it may be made again.

    Attributes:
        problem: The same problem, whose `log` entries now lead back to each known point exactly.
        points: For each black box, the points of the set at which it is known, oldest first.
        starts: The first point of each journal, which is where its run began.
        first: The objective's first finite bound in the journals; -inf if there is none.
    """

    def __init__(
        self, paths: Sequence[Path], problem: FlatProblem, cache: OutputCache, keeps_errors: bool
    ) -> None:
        self._cache = cache
        calls, starts = _load(paths, problem, cache, keeps_errors)
        self._count = len(calls)
        self.problem = problem.through([x for _, x in calls])
        self.starts = [self.problem.transform.searched_point(x) for x in starts]
        self.points: list[list[Array]] = [[] for _ in problem.black_boxes]
        self._outside_lowest = LowestPoints(problem.r)
        self._outside: dict[bytes, Array] = {}
        places: dict[bytes, Array | None] = {}
        for index, x in calls:
            if (key := x.tobytes()) not in places:
                places[key] = self._place(x)
            if (point := places[key]) is None:
                point = self._place_support(index, x)
            if point is None:
                self._note_outside(index, x)
            else:
                self.points[index].append(point)
        bounds = (self._bound(x) for x in {x.tobytes(): x for _, x in calls}.values())
        self.first = next((bound for bound in bounds if bound < np.inf), -np.inf)
        _log.info("%d calls are known, %d in the set", len(calls), sum(map(len, self.points)))

    def __len__(self) -> int:
        return self._count

    def nearest_to_lower(self, component: int, value: float) -> Array | None:
        """The set's nearest point to where a component was lowest outside, if below `value`."""
        x = self._outside_lowest[component]
        is_lower = self._outside_lowest.values[component] < value
        return self._project(x) if x is not None and is_lower else None

    def nearest_to_better(self, value: float) -> Array | None:
        """The set's nearest point to where the objective was lowest outside, if below `value`."""
        if self.problem.keep == 1:
            return self.nearest_to_lower(int(self._outside_lowest.values.argmin()), value)
        x = min(self._outside.values(), key=self._bound, default=None)
        return self._project(x) if x is not None and self._bound(x) < value else None

    def _place(self, x: Array) -> Array | None:
        """A user's point as it is searched, if it lies in the set."""
        transform = self.problem.transform
        point = transform.searched_point(x)
        is_same = np.array_equal(transform.user_point(point), x)
        return point if is_same and self.problem.region.contains(point) else None

    def _place_support(self, index: int, x: Array) -> Array | None:
        """A call may lie outside only in variables that its black box does not read."""
        if (support := self.problem.black_boxes[index].support) is None:
            return None
        moved = self.problem.transform.user_point(self.problem.start).copy()
        moved[support] = x[support]
        return self._place(moved)

    def _note_outside(self, index: int, x: Array) -> None:
        components = self.problem.black_boxes[index].components
        self._outside_lowest.update(components, self._values(index, x), x)
        self._outside[x.tobytes()] = x

    def _project(self, x: Array) -> Array:
        return self.problem.region.project(self.problem.transform.searched_point(x))

    def _bound(self, x: Array) -> float:
        values = [self._values(index, x) for index in range(len(self.points))]
        return self.problem.objective.value(np.concatenate(values))

    def _values(self, index: int, x: Array) -> Array:
        """The components at a user's point; +inf if they are not known there."""
        black_box = self.problem.black_boxes[index]
        output = self._cache.get(index, black_box.user_key(x))
        return black_box.values(black_box.failure() if output is None else output)


def _load(
    paths: Sequence[Path], problem: FlatProblem, cache: OutputCache, keeps_errors: bool
) -> tuple[list[tuple[int, Array]], list[Array]]:
    """Each call once, and each journal's first point, in the user's units.

    The later of two outputs counts, but an error replaces none.
    """
    starts: dict[Path, Array] = {}
    calls: dict[tuple[int, bytes], Array] = {}
    for path, (index, x, outcome, _) in ((p, e) for p in paths for e in _entries(p, problem)):
        starts.setdefault(path, x)
        black_box = problem.black_boxes[index]
        key = black_box.user_key(x)
        if outcome.output is not None:
            cache.put(index, key, problem.transform.signed(outcome.output))
        elif keeps_errors and not outcome.is_lost and (index, key) not in calls:
            cache.put(index, key, black_box.failure())
        else:
            continue
        calls.setdefault((index, key), x)
    return [(index, x) for (index, _), x in calls.items()], list(starts.values())


def _entries(path: Path, problem: FlatProblem) -> Iterator[Entry]:
    if not path.is_file():
        raise JournalError(f"There is no journal file at {path} to learn from.")
    try:
        with path.open("rb") as file:
            reader = Reader(file, path)
            if reader.black_boxes:
                check_problem(reader, problem, path)
            yield from (entry for _, entry in reader.entries())
    except OSError as error:
        raise JournalError(f"The journal {path} cannot be read: {error}") from error
