"""Coordinates in a region that has bounds alone."""

import copy

import numpy as np

from lovomodel._arrays import EPS, Array, Indices, norm
from lovomodel._lowder.geometry.convex.coordinates import ConvexCoordinates
from lovomodel._lowder.geometry.coordinates import ScaledCoordinates
from lovomodel._lowder.geometry.programs import Program, Rows, Solution, solve_in_polytope
from lovomodel._lowder.geometry.subproblems import bounded_step
from lovomodel._sets.region import Region

# An interval of a few floating-point numbers is too narrow to sample. This is its relative radius.
_NARROWEST = 8 * EPS
# A program holds its bounds to within this share of the radius, as its least damping allows.
_HELD = 1e-10


class BoundCoordinates:
    """The entries that are free and in `support`, each divided by its unit."""

    is_polyhedral = True

    def __init__(self, lower: Array, upper: Array, units: Array, support: Indices | None) -> None:
        is_free = upper / 2 - lower / 2 > _NARROWEST * np.abs(np.clip(0.0, lower, upper))
        entries = np.arange(len(lower)) if support is None else support
        self._region, self._entries = Region(lower, upper), entries[is_free[entries]]
        self._lower, self._upper = lower[self._entries], upper[self._entries]
        self._units = units[self._entries]

    @property
    def dimension(self) -> int:
        return len(self._entries)

    @property
    def moves(self) -> Array:
        moves = np.zeros((self.dimension, len(self._region.lower)))
        moves[np.arange(self.dimension), self._entries] = self._units
        return moves

    def offset(self, difference: Array) -> Array:
        offset: Array = difference.take(self._entries, axis=-1) / self._units
        return offset

    def nearest(self, x: Array, offset: Array) -> Array:
        return self._moved(x, offset, *self._room(x))

    def step(self, x: Array, gradient: Array, hessian: Array | None, radius: float) -> Array:
        low, high = self._room(x)
        return self._moved(x, bounded_step(gradient, hessian, radius, low, high), low, high)

    def solve(self, x: Array, program: Program, radius: float) -> Solution | None:
        low, high = self._room(x)
        found = solve_in_polytope(program, Rows(np.eye(self.dimension), low, high), radius)
        if found is None:
            return None
        # A bound that binds is met exactly.
        near = _HELD * radius
        step = np.where(found.step <= low + near, low, found.step)
        return found._replace(step=np.where(step >= high - near, high, step))

    def stationarity(self, x: Array, gradient: Array) -> float:
        return norm((-gradient).clip(*self._room(x)))

    def along(self, axes: Array) -> ScaledCoordinates:
        if np.count_nonzero(axes) > np.count_nonzero(axes.diagonal()):
            # Along oblique axes the bounds are a general polytope.
            units = np.where(self.moves.any(axis=0), self.moves.sum(axis=0), 1.0)
            return ConvexCoordinates(self._region, units, units, self._entries).along(axes)
        twin = copy.copy(self)
        twin._units = self._units * axes.diagonal()
        return twin

    def _room(self, x: Array) -> tuple[Array, Array]:
        here = x[self._entries]
        ends = (self._lower - here) / self._units, (self._upper - here) / self._units
        return np.minimum(*ends), np.maximum(*ends)

    def _moved(self, x: Array, d: Array, low: Array, high: Array) -> Array:
        """A bound that the offset reaches is met exactly."""
        is_reached = ((d <= low) | (d >= high)) & (d != 0)
        move = np.where(is_reached, np.copysign(np.inf, d), d) * self._units
        point = x.copy()
        point[self._entries] = (x[self._entries] + move).clip(self._lower, self._upper)
        return point
