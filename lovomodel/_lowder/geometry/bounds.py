"""The chart of a box."""

import numpy as np

from lovomodel._arrays import EPS, Array, Indices, norm
from lovomodel._lowder.geometry.subproblems import bounded_step


class BoundCoordinates:
    """The entries that are free and in `support`, each divided by its scale."""

    def __init__(self, lower: Array, upper: Array, scale: Array, support: Indices | None) -> None:
        # An interval of a few floating-point numbers is too narrow to sample.
        is_free = upper / 2 - lower / 2 > 8 * EPS * np.abs(np.clip(0.0, lower, upper))
        entries = np.arange(len(lower)) if support is None else support
        self._entries = entries[is_free[entries]]
        self._lower, self._upper = lower[self._entries], upper[self._entries]
        self._scale = scale[self._entries]

    @property
    def dimension(self) -> int:
        return len(self._entries)

    def offset(self, difference: Array) -> Array:
        offset: Array = difference.take(self._entries, axis=-1) / self._scale
        return offset

    def step(self, x: Array, gradient: Array, hessian: Array | None, radius: float) -> Array:
        low, high = self._room(x)
        d = bounded_step(gradient, hessian, radius, low, high)
        moved = np.minimum(np.maximum(x[self._entries] + d * self._scale, self._lower), self._upper)
        point = x.copy()
        point[self._entries] = np.where(
            d <= low, self._lower, np.where(d >= high, self._upper, moved)
        )
        return point

    def stationarity(self, x: Array, gradient: Array) -> float:
        return norm((-gradient).clip(*self._room(x)))

    def _room(self, x: Array) -> tuple[Array, Array]:
        here = x[self._entries]
        return (self._lower - here) / self._scale, (self._upper - here) / self._scale
