"""The points that come closest to meeting the limits."""

import math

import numpy as np

from lovomodel._arrays import Array
from lovomodel._evaluation.cache import OutputCache
from lovomodel._problem.flat_problem import FlatProblem


class ClosestPoints:
    """One for each alternative with limits; or one in all, if components are kept together.

    Violations are relative, and a limit of zero gets its size from the calls. So they are not
    stored, but read from the cache when they are compared.
    """

    def __init__(self, problem: FlatProblem, cache: OutputCache) -> None:
        self._problem, self._cache = problem, cache
        self._points: dict[int, Array] = {}

    def __getitem__(self, black_box: int) -> Array | None:
        return self._points.get(self._place(black_box))

    def __setitem__(self, black_box: int, x: Array) -> None:
        self._points[self._place(black_box)] = x.copy()

    def copy(self, cache: OutputCache) -> "ClosestPoints":
        other = ClosestPoints(self._problem, cache)
        other._points = dict(self._points)
        return other

    def offer(self, black_box: int, x: Array) -> bool:
        """Take in a call. Returns whether its point is the closest."""
        if self._problem.keep == 1 and not self._problem.black_boxes[black_box].has_limits:
            return False
        old = self[black_box]
        least = math.inf if old is None else self.violation(black_box, old)
        if is_closer := least > 0 and self.violation(black_box, x) < least:
            self[black_box] = x
        return is_closer

    def least(self) -> tuple[int, Array, float] | None:
        """The black box that comes closest of all, where, and how close."""
        found = ((index, x, self.violation(index, x)) for index, x in self._points.items())
        return min(found, key=lambda entry: entry[2], default=None)

    def violation(self, black_box: int, x: Array) -> float:
        """The largest among the limits that count with this black box; inf if calls failed."""
        problem, worst, values = self._problem, 0.0, []
        for index in [black_box] if problem.keep == 1 else range(len(problem.black_boxes)):
            box = problem.black_boxes[index]
            if (output := self._cache.get(index, box.key(x))) is None:
                return math.inf
            worst = max(worst, box.violation(output))
            values.append(box.raw_values(output))
        return worst if problem.objective.value(np.concatenate(values)) < math.inf else math.inf

    def _place(self, black_box: int) -> int:
        return black_box if self._problem.keep == 1 else 0
