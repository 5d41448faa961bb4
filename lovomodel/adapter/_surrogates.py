"""Values for the points where the black boxes give none: failures, and points outside the set."""

import math

import numpy as np

from lovomodel._arrays import Array

# Solvers square and subtract values, which must not overflow.
_LARGEST = 1e150
# Stands for a failure until some call has succeeded.
_UNKNOWN = 1e20


class StandIn:
    """Replaces failures by a value just worse than all seen: a huge one would wreck a model."""

    def __init__(self) -> None:
        self._low: Array = np.array(np.inf)
        self._high: Array = np.array(-np.inf)

    def fill(self, values: Array) -> Array:
        """A finite copy of `values`. Each entry has a range of its own."""
        is_known = values < np.inf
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

    The weight is the first change seen in the objective, over the squared step that made it.
    So it follows the objective's units, and ignores a constant offset.
    """

    def __init__(self, start: Array, start_value: float) -> None:
        self._first = (start, start_value)
        self._weight = 0.0

    def __call__(self, point: Array, nearest: Array, value: float) -> float:
        if not self._weight and value < math.inf:
            self._calibrate(point, value)
        gap = point - nearest
        return min(self._weight * float(gap @ gap), _LARGEST) if self._weight else 0.0

    def _calibrate(self, point: Array, value: float) -> None:
        first, first_value = self._first
        step, change = point - first, abs(value - first_value)
        if first_value == math.inf:
            self._first = (point, value)
        elif change > 1e-14 * abs(value) and step @ step > 0:
            self._weight = min(change / float(step @ step), _LARGEST)
