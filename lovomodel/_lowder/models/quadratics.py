"""Several quadratics of one step, which share their arithmetic."""

from typing import NamedTuple

import numpy as np

from lovomodel._arrays import Array, Indices


class Quadratics(NamedTuple):
    """values + slopes·d + ½ d·hessians·d, with a row for each."""

    values: Array
    slopes: Array
    hessians: Array

    @classmethod
    def level(cls, values: Array, n: int) -> "Quadratics":
        return cls(values, np.zeros((len(values), n)), np.zeros((len(values), n, n)))

    @property
    def size(self) -> int:
        return len(self.values)

    def at(self, step: Array) -> Array:
        values: Array = self.values + (self.slopes + self._turn(step) / 2) @ step
        return values

    def around(self, step: Array) -> "Quadratics":
        """The same functions, of a further step from this one."""
        turn = self._turn(step)
        values = self.values + (self.slopes + turn / 2) @ step
        return Quadratics(values, self.slopes + turn, self.hessians)

    def take(self, index: Indices | slice) -> "Quadratics":
        return Quadratics(self.values[index], self.slopes[index], self.hessians[index])

    def times(self, factors: Array) -> "Quadratics":
        column = factors[:, None]
        return Quadratics(
            self.values * factors, self.slopes * column, self.hessians * column[..., None]
        )

    def curvature(self, weights: Array) -> Array:
        """The Hessian of their weighted sum."""
        used = np.flatnonzero(weights)
        hessian: Array = np.tensordot(weights[used], self.hessians[used], 1)
        return hessian

    def summed(self, weights: Array) -> "Quadratics":
        parts = weights @ self.values, weights @ self.slopes, self.curvature(weights)
        return Quadratics(*(np.asarray(part)[None] for part in parts))

    def reach(self, radius: float) -> Array:
        """A bound on how far each changes within the radius."""
        flat = self.hessians.reshape(self.size, self.slopes.shape[1] ** 2)
        curved = np.sqrt(np.einsum("ij,ij->i", flat, flat)) * radius / 2
        reach: Array = (np.linalg.norm(self.slopes, axis=1) + curved) * radius
        return reach

    def in_coordinates(self, change: Array) -> "Quadratics":
        """In those whose unit vectors are the rows of `change`."""
        return Quadratics(self.values, self.slopes @ change.T, change @ self.hessians @ change.T)

    def _turn(self, step: Array) -> Array:
        turn: Array = self.hessians.reshape(self.slopes.size, len(step)) @ step
        return turn.reshape(self.slopes.shape)
