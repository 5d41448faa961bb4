"""A quadratic around a point, which both a model and a measurement can give."""

from typing import NamedTuple

import numpy as np

from lovomodel._arrays import Array
from lovomodel._lowder.geometry.coordinates import ScaledCoordinates


class Expansion(NamedTuple):
    """f(x + d) ≈ fun + gradient·d + ½ d·hessian·d, for offsets d in `coordinates`.

    Attributes:
        squares: How many residuals f is the sum of squares of; 0 if it is a plain value.
    """

    coordinates: ScaledCoordinates
    x: Array
    fun: float
    gradient: Array
    hessian: Array
    squares: int = 0

    def minimise(self, radius: float) -> tuple[Array, float]:
        """The lowest point of the region within `radius`, and how much lower than x it is."""
        if not (self.gradient.any() or self.hessian.any()):
            return self.x, 0.0
        point = self.coordinates.step(self.x, self.gradient, self.hessian, radius)
        d = self.coordinates.offset(point - self.x)
        return point, max(-float(d @ (self.gradient + 0.5 * self.hessian @ d)), 0.0)

    def changes(self, moves: Array) -> tuple[Array, Array]:
        """How much slope and curvature each change f, when one entry of x alone moves so far."""
        offsets = self.coordinates.offset(np.diag(moves))
        curved = np.einsum("ij,ij->i", offsets @ self.hessian, offsets) / 2
        return np.abs(offsets @ self.gradient), np.abs(curved)
