"""Which outputs are modelled by their logarithms."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lovomodel._arrays import TINY, Array


class Logarithms(NamedTuple):
    """An output y with a sign of ±1 is measured as ±log|y|, and one with a sign of 0 as it is.

    A product of powers is then linear in a chart's positions, as in geometric programming.
    """

    signs: Array

    def take(self, index: slice) -> "Logarithms":
        return Logarithms(self.signs[index])

    def without(self, is_dropped: NDArray[np.bool_]) -> "Logarithms":
        return Logarithms(np.where(is_dropped, 0.0, self.signs))

    def have_crossed(self, outputs: Array) -> NDArray[np.bool_]:
        """Which of these have no such logarithm."""
        return np.where(self.signs == 0, False, self.signs * outputs <= 0)

    def rate(self, outputs: Array) -> Array:
        """The change in each output for a unit change in its measure."""
        return np.where(self.signs == 0, 1.0, np.abs(outputs).clip(TINY))

    def change(self, origin: Array, outputs: Array) -> Array:
        """That in the measure between two values. It is infinite across zero."""
        difference = outputs - origin
        if not self.signs.any():
            return difference
        share = np.maximum(difference / origin, -1.0)
        logarithm = np.where(share > -0.5, np.log1p(share), np.log((outputs / origin).clip(0.0)))
        return np.where(self.signs == 0, difference, self.signs * logarithm)

    def moved(self, origin: Array, change: Array) -> Array:
        """The inverse of `change`."""
        if not self.signs.any():
            return origin + change
        return origin + np.where(self.signs == 0, change, origin * np.expm1(self.signs * change))
