"""Counting a solver's calls from outside it, and recording the best value after each."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from lovomodel._arrays import Array
from lovomodel._comparison.convergence import solved_level
from lovomodel._problem.black_box import BlackBox
from lovomodel._problem.flat_problem import FlatProblem
from lovomodel._problem.transform import IDENTITY, Transform


class Recorder:
    """Stands between a problem's black boxes and whoever calls them.

    With `keep=1` any single value counts as reached, since it bounds the minimum from above.
    With a larger `keep`, only the objective of values that belong to one point counts. A call
    that breaks a limit reaches nothing.

    Attributes:
        problem: The problem to solve in place of the original.
        start_value: The objective at the start, which every run evaluates first. Infinite if
            there are limits: the start may break them, so its value is no measure of progress.
    """

    def __init__(self, problem: FlatProblem) -> None:
        self._original = problem.for_one_run()
        black_boxes = (
            replace(b, function=partial(self._call, i), transform=_left_to_read(b))
            for i, b in enumerate(problem.black_boxes)
        )
        self.problem = replace(problem, black_boxes=tuple(black_boxes), transform=IDENTITY)
        self.nfev = 0
        self.history: list[tuple[int, float]] = []
        self.start_value = math.inf
        self._lowest = math.inf
        self._known: list[dict[bytes, Array]] = [{} for _ in problem.black_boxes]

    def has_solved(self, best: float, tolerance: float) -> bool:
        has_started = self.nfev >= len(self._original.black_boxes)
        return has_started and self._lowest <= solved_level(self.start_value, best, tolerance)

    def _call(self, index: int, x: Array) -> object:
        black_boxes = self._original.black_boxes
        black_box = black_boxes[index]
        self.nfev += 1
        returned = black_box.function(x.copy())
        output, named = black_box.read(returned), black_box.named(returned)
        specification = black_box.specification
        if specification is not None and named and np.isfinite(output).any():
            specification.check_shapes(black_box.name, named)
            specification.observe(output[black_box.size :])
        value = self._bound(index, x, black_box.values(output))
        if value < self._lowest:
            self._lowest = value
            self.history.append((self.nfev, value))
        if self.nfev <= len(black_boxes) and not self._original.has_limits:
            self.start_value = self._lowest
        return output if specification is None else returned

    def _bound(self, index: int, x: Array, values: Array) -> float:
        """The lowest upper bound on the objective at x, given these new values."""
        black_boxes, keep = self._original.black_boxes, self._original.keep
        if keep == 1:
            return float(values.min())
        if len(black_boxes) == 1:
            return self._original.objective.value(values)
        self._known[index][black_boxes[index].key(x)] = values
        known = np.full(self._original.r, np.inf)
        for black_box, seen in zip(black_boxes, self._known, strict=True):
            known[black_box.components] = seen.get(black_box.key(x), np.inf)
        return self._original.objective.value(known)


def _left_to_read(black_box: BlackBox) -> Transform:
    """Named outputs pass through in the user's sign, which `BlackBox.read` then changes."""
    return IDENTITY if black_box.specification is None else replace(black_box.transform, log=None)
