"""Values for the points where the black boxes give none: failures, and points outside the set."""

import math
from collections.abc import Callable, Iterable

import numpy as np

from lovomodel._arrays import Array

# Solvers square and subtract values, which must not overflow.
_LARGEST = 1e150
# Stands for a failure until some call has succeeded.
_UNKNOWN = 1e20
# Beside a value this many times max(1, all earlier values), a model loses those in rounding.
_HUGE = 1e15
# The weight of the penalty is measured over a step of at least this many scales, and from a change
# of at least this share of the value.
_FAIR_STEP, _REAL_CHANGE = 0.01, 1e-12


class StandIn:
    """Replaces failures by a value just worse than all seen: a huge one would wreck a model.

    For that reason, a value that is huge beside all seen counts as a failure too.
    """

    def __init__(self) -> None:
        self._low: Array = np.array(np.inf)
        self._high: Array = np.array(-np.inf)

    def fill(self, values: Array) -> Array:
        """A finite copy of `values`. Each entry has a range of its own."""
        # Before any value is seen, the limit is infinite.
        is_known = values < _HUGE * np.maximum(np.maximum(-self._low, np.abs(self._high)), 1.0)
        known = np.where(is_known, np.clip(values, -_LARGEST, _LARGEST), np.nan)
        self._low, self._high = np.fmin(self._low, known), np.fmax(self._high, known)
        if is_known.all():
            return known
        is_seen = self._low <= self._high
        if not is_seen.any():
            return np.full(len(values), _UNKNOWN)
        low = np.where(is_seen, self._low, self._low.min())
        high = np.where(is_seen, self._high, self._high.max())
        margin = np.where(high > low, high - low, np.where(high == 0, 1.0, np.abs(high)))
        return np.where(is_known, known, high + margin)


class DistancePenalty:
    """A multiple of the squared distance to the set, which is smooth across an equality.

    The weight is a change in the objective, over the squared step from the start that made it. So
    it follows the objective's units, and ignores a constant offset. It is fixed at its first use,
    since a solver cannot model a function that changes.

    Args:
        probe: Evaluates further points one by one, in case those seen have shown no change.
    """

    def __init__(
        self, start: Array, start_value: float, probe: Callable[[], Iterable[tuple[Array, float]]]
    ) -> None:
        self._first, self._probe = (start, start_value), probe
        self._weight, self._is_fixed = 0.0, False

    def __call__(self, point: Array, nearest: Array, value: float) -> float:
        gap = point - nearest
        if not self._is_fixed:
            self._learn(point, value)
            if np.abs(gap).max() <= _REAL_CHANGE:
                return 0.0
            self._fix()
        return min(self._weight * float(gap @ gap), _LARGEST)

    def _fix(self) -> None:
        probes = iter(self._probe())
        while not self._weight and (probed := next(probes, None)):
            self._learn(*probed)
        self._weight, self._is_fixed = self._weight or 1.0, True

    def _learn(self, point: Array, value: float) -> None:
        first, first_value = self._first
        step, change = point - first, abs(value - first_value)
        if first_value == math.inf:
            self._first = (point, value)
        elif (
            not self._weight and _REAL_CHANGE * abs(value) < change and step @ step >= _FAIR_STEP**2
        ):
            self._weight = min(change / float(step @ step), _LARGEST)
