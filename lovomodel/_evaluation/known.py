"""Calls that were paid for before a solver started, which it learns from."""

import logging
from collections.abc import Iterable
from typing import NamedTuple, TypeAlias

import numpy as np

from lovomodel._arrays import Array
from lovomodel._evaluation.cache import OutputCache
from lovomodel._evaluation.journal.format import Entry
from lovomodel._evaluation.journal.restoring import check_shapes
from lovomodel._evaluation.lowest_points import LowestPoints
from lovomodel._problem.flat_problem import FlatProblem

_log = logging.getLogger("lovomodel")

# The restored calls of one journal, each with whether it counts as the run's own.
Source: TypeAlias = Iterable[tuple[Entry, bool]]


class KnownCall(NamedTuple):
    """A call whose output is in the cache.

    Attributes:
        x: Its point in the user's units.
        cause: Why it gave nothing, if so.
        point: Its point as it is searched; `None` if that lies outside the set.
    """

    black_box: int
    x: Array
    is_counted: bool
    cause: str
    point: Array | None = None


class Known:
    """Puts the outputs of some journals into a cache, and finds their points that lie in the set.

    Args:
        keeps_errors: Whether a call that raised counts as failed. If not, it may be made again.

    Attributes:
        problem: The same problem, whose `log` entries now lead back to each known point exactly.
        calls: Each once, oldest first.
        starts: The first point of each journal, which is where its run began.
    """

    def __init__(
        self,
        sources: Iterable[Source],
        problem: FlatProblem,
        cache: OutputCache,
        keeps_errors: bool,
    ) -> None:
        self._cache = cache
        calls, starts = _load(sources, problem, cache, keeps_errors)
        self.problem = problem.through([call.x for call in calls])
        self.starts = [self.problem.transform.searched_point(x) for x in starts]
        self.calls: list[KnownCall] = []
        self._outside_lowest = LowestPoints(problem.r)
        self._outside: dict[bytes, Array] = {}
        places: dict[bytes, Array | None] = {}
        for call in calls:
            if (key := call.x.tobytes()) not in places:
                places[key] = self._place(call.x)
            if (point := places[key]) is None:
                point = self._place_support(call.black_box, call.x)
            if point is not None and not self.problem.black_boxes[call.black_box].admits(point):
                point = None
            if point is None:
                self._note_outside(call.black_box, call.x)
            self.calls.append(call._replace(point=point))
        inside = sum(call.point is not None for call in self.calls)
        _log.info("%d calls are known, %d in the set", len(calls), inside)

    def __len__(self) -> int:
        return len(self.calls)

    def first(self, keep: int) -> float:
        """The first finite bound on the objective with this `keep`; -inf if there is none."""
        points = {call.x.tobytes(): call.x for call in self.calls}.values()
        bounds = (self._bound(x, keep) for x in points)
        return next((bound for bound in bounds if bound < np.inf), -np.inf)

    def lowest_lacking(self) -> Array | None:
        """If a black box has no known call, the point where the others together were lowest."""
        boxes, seen = self.problem.black_boxes, {call.black_box for call in self.calls}
        if self.problem.keep == 1 or len(seen) == len(boxes):
            return None

        def partial_value(call: KnownCall) -> float:
            values = np.concatenate([self._values(index, call.x) for index in sorted(seen)])
            return self._combined(values, min(self.problem.keep, len(values)))

        inside = {call.x.tobytes(): call for call in self.calls if call.point is not None}
        best = min(inside.values(), key=partial_value, default=None)
        return None if best is None else best.point

    def nearest_to_lower(self, component: int, value: float) -> Array | None:
        """The set's nearest point to where a component was lowest outside, if below `value`."""
        x = self._outside_lowest[component]
        is_lower = self._outside_lowest.values[component] < value
        own = self.problem.alternative(int(self.problem.owner[component]))
        return _project(own, x) if x is not None and is_lower else None

    def nearest_to_better(self, value: float) -> Array | None:
        """The set's nearest point to where the objective was lowest outside, if below `value`."""
        if self.problem.keep == 1:
            return self.nearest_to_lower(int(self._outside_lowest.values.argmin()), value)
        keep = self.problem.keep
        x = min(self._outside.values(), key=lambda x: self._bound(x, keep), default=None)
        return _project(self.problem, x) if x is not None and self._bound(x, keep) < value else None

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

    def _bound(self, x: Array, keep: int) -> float:
        values = [self._values(index, x) for index in range(len(self.problem.black_boxes))]
        return self._combined(np.concatenate(values), keep)

    def _combined(self, values: Array, keep: int) -> float:
        objective = self.problem.objective
        return type(objective)(objective.reads, keep).value(values)

    def _values(self, index: int, x: Array) -> Array:
        """The components at a user's point; +inf if they are not known there."""
        black_box = self.problem.black_boxes[index]
        output = self._cache.get(index, black_box.user_key(x))
        return black_box.values(black_box.failure() if output is None else output)


def _project(problem: FlatProblem, x: Array) -> Array:
    return problem.region.project(problem.transform.searched_point(x))


def _load(
    sources: Iterable[Source], problem: FlatProblem, cache: OutputCache, keeps_errors: bool
) -> tuple[list[KnownCall], list[Array]]:
    """Each call once, and each journal's first point, in the user's units.

    The later of two outputs counts, but an error replaces none.
    """
    starts: dict[int, Array] = {}
    calls: dict[tuple[int, bytes], KnownCall] = {}
    for place, source in enumerate(sources):
        for entry, is_counted in source:
            index, x, outcome = entry.black_box, entry.x, entry.outcome
            starts.setdefault(place, x)
            black_box = problem.black_boxes[index]
            key = black_box.user_key(x)
            if outcome.output is not None:
                check_shapes(black_box, outcome)
                cache.put(index, key, outcome.output, outcome.named)
            elif keeps_errors and not outcome.is_lost and (index, key) not in calls:
                cache.put(index, key, black_box.failure())
            else:
                continue
            first = calls.get((index, key), KnownCall(index, x, False, ""))
            calls[index, key] = KnownCall(
                index, first.x, first.is_counted or is_counted, outcome.cause
            )
    return list(calls.values()), list(starts.values())
