"""Where each component had its lowest value."""

import numpy as np
from numpy.typing import NDArray

from lovomodel._arrays import Array


class LowestPoints:
    """Components share their points, as a fit may have a million of them."""

    def __init__(self, components: int) -> None:
        self._points: list[Array | None] = [None]
        self._positions = np.zeros(components, dtype=np.intp)

    def move(self, components: slice, is_lower: NDArray[np.bool_], x: Array) -> None:
        if is_lower.any():
            self._positions[components][is_lower] = len(self._points)
            self._points.append(x.copy())

    def copy(self) -> "LowestPoints":
        twin = LowestPoints(0)
        twin._points, twin._positions = list(self._points), self._positions.copy()
        return twin

    def __getitem__(self, component: int) -> Array | None:
        """`None` for one that never gave a finite value."""
        return self._points[int(self._positions[component])]
