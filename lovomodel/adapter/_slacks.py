"""The limits on outputs, as one vector of slacks in comparable units."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from lovomodel._arrays import Array
from lovomodel._problem.black_box import BlackBox

# A limit below this share of its output at the start stands for zero, and says nothing of units.
_AS_GOOD_AS_ZERO = 1e-3
# Solvers approach a limit from either side, and to about this many units at best. An inequality
# with a finer tolerance is moved inward by the difference.
_FINEST = 1e-12
# Solvers square and subtract slacks, which must not overflow.
_LARGEST = 1e50


class Slacks:
    """One for each finite side of each limited entry, and one for an equality.

    Each is the room to its limit, over the limit's size. The units are fixed at the start, since a
    solver cannot model a function that changes.

    Args:
        outputs: Those of the black boxes at the start, where the calls must have succeeded.
        probe: Gives a step's length in scales and the outputs there. It is only called for a limit
            of zero, whose unit is the output's size or slope.

    Attributes:
        is_equality: For each slack, whether it must be zero.
        tolerance: By how much each may miss.
    """

    def __init__(
        self,
        black_boxes: Sequence[BlackBox],
        outputs: Sequence[Array],
        probe: Callable[[], tuple[float, Sequence[Array]]],
    ) -> None:
        self._boxes = black_boxes
        specifications = [box.specification for box in black_boxes if box.specification]
        lower = _joined([s.lower for s in specifications])
        upper = _joined([s.upper for s in specifications])
        below, above = np.isfinite(lower), np.isfinite(upper) & (lower < upper)
        self._entries = np.r_[np.flatnonzero(below), np.flatnonzero(above)]
        self._signs = np.repeat([1.0, -1.0], [below.sum(), above.sum()])
        self._levels = np.r_[lower[below], upper[above]]
        self.is_equality: NDArray[np.bool_] = (lower == upper)[self._entries]

        first, self._units = self._room(outputs), np.abs(self._levels)
        if (is_zero := self._units <= _AS_GOOD_AS_ZERO * np.abs(first)).any():
            length, moved = probe()
            size = np.fmax(np.abs(first), np.abs(self._room(moved) - first) / length)
            self._units = np.where(is_zero, np.where(size > 0, size, 1.0), self._units)

        at_lower = _joined([s.tolerance(np.nan_to_num(s.lower, neginf=0)) for s in specifications])
        at_upper = _joined([s.tolerance(np.nan_to_num(s.upper, posinf=0)) for s in specifications])
        tolerance = np.r_[at_lower[below], at_upper[above]] / self._units
        self._inward = np.where(self.is_equality, 0.0, (_FINEST - tolerance).clip(0.0))
        self.tolerance: Array = tolerance + self._inward
        self._worst = first / self._units - self._inward

    def of(self, outputs: Sequence[Array]) -> Array:
        """A failed call gets the worst that each slack has been."""
        with np.errstate(over="ignore"):
            slacks = (self._room(outputs) / self._units - self._inward).clip(-_LARGEST, _LARGEST)
        is_worse = np.where(self.is_equality, abs(slacks) > abs(self._worst), slacks < self._worst)
        self._worst = np.where(is_worse, slacks, self._worst)
        filled: Array = np.where(np.isnan(slacks), self._worst, slacks)
        return filled

    def _room(self, outputs: Sequence[Array]) -> Array:
        """In the outputs' own units, with NaN where a call failed."""
        parts = [
            out[box.size :] if len(out) > box.size else np.full(len(spec.lower), np.nan)
            for box, out in zip(self._boxes, outputs, strict=True)
            if (spec := box.specification)
        ]
        room: Array = self._signs * (_joined(parts)[self._entries] - self._levels)
        return room


def _joined(parts: Sequence[Array]) -> Array:
    return np.concatenate([np.zeros(0), *parts])
