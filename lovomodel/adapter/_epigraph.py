"""A worst case as a smooth problem: minimise a level t, where no component exceeds t."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from lovomodel._arrays import Array
from lovomodel.adapter._surrogates import StandIn
from lovomodel.adapter._task import Ask, Quantity, Task

# By how many units a component may exceed the level at the end.
_TOLERANCE = 1e-8
# The level at the start, which sets the first step of a solver that scales f by its size. Of 0,
# 0.25 and 1, SLSQP solved the most of MINIMAX with this.
_START = 0.25


class Epigraph:
    """Adds the level as the last variable, and a slack for each component after those of limits.

    Args:
        ask: Answers in the other variables. Its `"terms"` are the penalty, each component (inf if
            it failed), and the slacks of the limits.
        count: The number of components.
        first: The worst of them at the start.
        unit: The change in the objective for which the level changes by 1.
    """

    def __init__(self, ask: Ask, count: int, first: float, unit: float) -> None:
        self._ask, self._count, self._first, self._unit = ask, count, first, unit
        # A failed component must lie well above any level that the solver has tried to reach.
        self._stand_in = StandIn()
        for value in first, first + unit:
            self._stand_in.fill(np.full(count, value))

    def task(self, plain: Task) -> Task:
        return replace(
            plain,
            start=np.append(plain.start, _START),
            lower=np.append(plain.lower, -np.inf),
            upper=np.append(plain.upper, np.inf),
            scale=np.append(plain.scale, 1.0),
            unit=np.append(plain.unit, 1.0),
            constraints=tuple(map(_lifted, plain.constraints)),
            is_equality=np.pad(plain.is_equality, (0, self._count)),
            tolerance=np.pad(plain.tolerance, (0, self._count), constant_values=_TOLERANCE),
        )

    def ask(self, quantity: Quantity, points: list[Array]) -> list[Array]:
        is_projection = quantity == "projection"
        answers = self._ask(quantity if is_projection else "terms", [z[:-1] for z in points])
        pairs = zip(answers, (z[-1] for z in points), strict=True)
        if is_projection:
            return [np.append(x, level) for x, level in pairs]
        if quantity == "slacks":
            return [self._slacks(terms, level) for terms, level in pairs]
        return [level + terms[:1] / self._unit for terms, level in pairs]

    def _slacks(self, terms: Array, level: float) -> Array:
        values, of_limits = np.split(terms[1:], [self._count])
        heights = (self._stand_in.fill(values) - self._first) / self._unit
        return np.append(of_limits, level - _START - heights)


def _lifted(constraint: Any) -> Any:
    """The same set, with any level."""
    from scipy.optimize import LinearConstraint, NonlinearConstraint

    if isinstance(constraint, LinearConstraint):
        matrix = np.pad(np.asarray(constraint.A), ((0, 0), (0, 1)))
        return LinearConstraint(matrix, constraint.lb, constraint.ub)
    function = partial(_without_level, constraint.fun)
    return NonlinearConstraint(function, constraint.lb, constraint.ub)


def _without_level(function: Callable[[Array], Array], point: Any) -> Array:
    return function(point[:-1])
