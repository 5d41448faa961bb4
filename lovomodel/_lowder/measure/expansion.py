"""A quadratic around a point, which both a model and a measurement can give."""

from typing import NamedTuple

import numpy as np

from lovomodel._arrays import Array
from lovomodel._lowder.geometry.coordinates import ScaledCoordinates
from lovomodel._problem.objective.base import Piece


class Expansion(NamedTuple):
    """f(x + d) ≈ fun + gradient·d + ½ d·hessian·d, for offsets d in `coordinates`."""

    piece: Piece
    coordinates: ScaledCoordinates
    x: Array
    fun: float
    gradient: Array
    hessian: Array

    @classmethod
    def level(
        cls, piece: Piece, coordinates: ScaledCoordinates, x: Array, fun: float
    ) -> "Expansion":
        """One of which nothing is known but the value."""
        n = coordinates.dimension
        return cls(piece, coordinates, x, fun, np.zeros(n), np.zeros((n, n)))

    def tangent(self) -> "Expansion":
        return self._replace(hessian=np.zeros_like(self.hessian))

    def noise(self, deviation: float) -> float:
        """The standard deviation that f has from responses with this one."""
        return self.piece.noise(deviation, self.fun)

    def deviation(self, noise: float) -> float:
        """The inverse of `noise`."""
        return self.piece.deviation(noise, self.fun)

    def minimise(self, radius: float) -> tuple[Array, float]:
        """The lowest point of the region within `radius`, and how much lower than x it is."""
        if not (self.gradient.any() or self.hessian.any()):
            return self.x, 0.0
        point = self.coordinates.step(self.x, self.gradient, self.hessian, radius)
        return point, max(-self.change(self.coordinates.offset(point - self.x)), 0.0)

    def change(self, offset: Array) -> float:
        return float(offset @ (self.gradient + 0.5 * self.hessian @ offset))

    def changes_along_axes(self, length: float) -> Array:
        """About how much f changes over a step of this length along each axis."""
        curved = np.abs(self.hessian.diagonal()) * length**2 / 2
        changes: Array = np.abs(self.gradient) * length + curved
        return changes

    def changes(self, moves: Array) -> tuple[Array, Array]:
        """How much slope and curvature each change f, when one entry of x alone moves so far."""
        offsets = self.coordinates.offset(np.diag(moves))
        curved = np.einsum("ij,ij->i", offsets @ self.hessian, offsets) / 2
        return np.abs(offsets @ self.gradient), np.abs(curved)
