"""The lowest value of each component, and where it had it."""

import copy
from typing import Self

import numpy as np

from lovomodel._arrays import Array


class LowestPoints:
    """Components share their points, as a fit may have a million of them.

    Attributes:
        values: The lowest value of each component; +inf until it has given a finite one.
    """

    def __init__(self, components: int) -> None:
        self.values = np.full(components, np.inf)
        self._points: list[Array | None] = [None]
        self._positions = np.zeros(components, dtype=np.intp)

    def update(self, components: slice, values: Array, x: Array) -> None:
        """Take in the values of these components at x."""
        lowest = self.values[components]
        if (is_lower := values < lowest).any():
            self._positions[components][is_lower] = len(self._points)
            self._points.append(x.copy())
        np.minimum(lowest, values, out=lowest)

    def forget(self, components: slice) -> None:
        self.values[components], self._positions[components] = np.inf, 0

    def copy(self) -> Self:
        other = copy.copy(self)
        other.values, other._positions = self.values.copy(), self._positions.copy()
        other._points = list(self._points)
        return other

    def __getitem__(self, component: int) -> Array | None:
        """`None` for one that never gave a finite value."""
        return self._points[int(self._positions[component])]
