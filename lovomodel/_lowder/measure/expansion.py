"""A quadratic around a point, which both a model and a measurement can give."""

import math
from typing import NamedTuple

import numpy as np

from lovomodel._arrays import EPS, TINY, Array
from lovomodel._lowder.geometry.coordinates import ScaledCoordinates
from lovomodel._problem.objective.base import Piece


class Expansion(NamedTuple):
    """f(x + d) ≈ fun + gradient·d + ½ d·hessian·d, for offsets d in `coordinates`.

    Attributes:
        evenness: For a sum of squares, below 1 if it owes its fall to a few terms, as to rows with
            a huge weight.
    """

    piece: Piece
    coordinates: ScaledCoordinates
    x: Array
    fun: float
    gradient: Array
    hessian: Array
    evenness: float = 1.0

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

    def newton_decrease(self) -> float:
        """How far it falls if nothing limits the step, with each curvature taken as positive."""
        roots = np.sqrt(np.abs(self.hessian.diagonal()))
        if (self.gradient[roots == 0] != 0).any() or not np.isfinite(self.hessian).all():
            return math.inf
        roots[roots == 0] = 1.0
        curvatures, axes = np.linalg.eigh((self.hessian / roots / roots[:, None]).clip(-1, 1))
        slopes = (self.gradient / roots) @ axes
        return float((slopes * (slopes / np.abs(curvatures).clip(EPS))).sum()) / 2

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
        curved = np.abs(np.einsum("ij,ij->i", offsets @ self.hessian, offsets)) / 2
        # Along oblique axes huge terms may cancel, and then leave only their rounding.
        terms = np.einsum("ij,ij->i", np.abs(offsets) @ np.abs(self.hessian), np.abs(offsets))
        curved = np.where(curved < len(self.gradient) * EPS * terms, TINY, curved)
        return np.abs(offsets @ self.gradient), curved
