"""The sets that have a closed form, as plain arrays of a known dimension."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lovomodel._arrays import EPS, Array, norm
from lovomodel._sets.cones import FLOOR, ROUNDING, Cone, Kind, packing
from lovomodel._sets.matrices import MOST_DENSE_AUXILIARIES, dense_identity, diagonal, stack
from lovomodel._sets.program import Program, between


@dataclass(eq=False)
class Shape(ABC):
    """A closed convex set of vectors with `size` entries."""

    size: int

    method = "closed form"
    # Whether `holds` needs no solver.
    is_explicit = True
    # Whether the equalities of its program are known to give its affine hull.
    states_hull = False

    @abstractmethod
    def nearest(self, y: Array) -> Array:
        """The projection of y, which may be y itself."""

    @abstractmethod
    def program(self) -> Program:
        """The set as conic constraints."""

    def holds(self, x: Array) -> bool:
        """Whether x is inside, up to rounding."""
        nearest = self.nearest(x)
        return nearest is x or norm(nearest - x) <= ROUNDING * max(norm(x), FLOOR)

    def bounds(self) -> tuple[Array, Array]:
        """Bounds that the set implies, and that are to hold exactly."""
        return np.full(self.size, -np.inf), np.full(self.size, np.inf)

    def lift(self, x: Array) -> Array:
        """Values of the program's auxiliaries that go with a point of the set."""
        return np.empty(0)

    def tidy(self, x: Array) -> Array:
        """Remove the rounding that a black box would notice."""
        return x

    def violated(self, x: Array) -> str | None:
        """A constraint as the user wrote it that x violates, although the shape holds x."""
        return None


@dataclass(eq=False)
class BoxShape(Shape):
    lower: Array
    upper: Array

    method = "box"

    def nearest(self, y: Array) -> Array:
        return np.minimum(np.maximum(y, self.lower), self.upper)

    def holds(self, x: Array) -> bool:
        return bool(((self.lower <= x) & (x <= self.upper)).all())

    def bounds(self) -> tuple[Array, Array]:
        return self.lower, self.upper

    def program(self) -> Program:
        return between(dense_identity(self.size), self.lower, self.upper)


@dataclass(eq=False)
class RoundShape(Shape):
    """The points whose `gauge` from the centre is at most the radius."""

    center: Array
    radius: float

    states_hull = True

    @abstractmethod
    def gauge(self, offset: Array) -> float: ...

    @abstractmethod
    def shrink(self, offset: Array) -> Array:
        """Project an offset that is outside."""

    def holds(self, x: Array) -> bool:
        offset = x - self.center
        excess = self.gauge(offset) - self.radius
        return excess <= 0 or excess <= self._spread(ROUNDING * abs(offset) + 2 * EPS * abs(x))

    def _spread(self, errors: Array) -> float:
        """The most that errors of these sizes can add to the gauge."""
        return self.gauge(errors)

    def nearest(self, y: Array) -> Array:
        offset = y - self.center
        if self.gauge(offset) <= self.radius:
            return y
        offset, nudge = self.shrink(offset), EPS
        # End inside as computed too, so that √(r² − ‖x‖²) is real.
        while self.gauge((x := self.center + offset) - self.center) > self.radius:
            offset, nudge = offset * max(1 - nudge, 0.0), 2 * nudge
        return x

    def _program(self, factor: Array) -> Program:
        matrix = np.vstack([np.zeros(self.size), factor])
        offset = np.concatenate([[self.radius], -factor @ self.center])
        return Program(self.size, (Cone("soc", matrix, offset),))


class BallShape(RoundShape):
    def gauge(self, offset: Array) -> float:
        return norm(offset)

    def shrink(self, offset: Array) -> Array:
        return offset * (self.radius / norm(offset))

    def program(self) -> Program:
        return self._program(dense_identity(self.size))


class L1BallShape(RoundShape):
    def gauge(self, offset: Array) -> float:
        return float(np.abs(offset).sum())

    def shrink(self, offset: Array) -> Array:
        return np.sign(offset) * _onto_simplex(np.abs(offset), self.radius)

    def lift(self, x: Array) -> Array:
        return np.abs(x - self.center)

    def program(self) -> Program:
        ones = np.ones((1, self.size))
        eye = diagonal(ones[0]) if self.size > MOST_DENSE_AUXILIARIES else dense_identity(self.size)
        matrix = stack([stack(row, axis=1) for row in ([-eye, eye], [eye, eye], [0 * ones, -ones])])
        offset = np.concatenate([self.center, -self.center, [self.radius]])
        return Program(self.size, (Cone("nonnegative", matrix, offset),), self.size)


@dataclass(eq=False)
class EllipsoidShape(RoundShape):
    factor: Array

    @cached_property
    def _axes(self) -> tuple[Array, Array]:
        _, values, axes = np.linalg.svd(self.factor, full_matrices=False)
        return values, axes

    def gauge(self, offset: Array) -> float:
        return norm(self.factor @ offset)

    def _spread(self, errors: Array) -> float:
        return norm(np.abs(self.factor) @ errors)

    def shrink(self, offset: Array) -> Array:
        values, axes = self._axes
        squares, along, multiplier = values**2, axes @ offset, 0.0
        for _ in range(100):  # Newton's method on 1/gauge rises to the root from below.
            damping = 1 + multiplier * squares
            image = values * along / damping
            gauge = norm(image)
            change = (gauge / self.radius - 1) / float((image / gauge) ** 2 @ (squares / damping))
            if change <= EPS * multiplier:
                break
            multiplier += change
        unbounded = offset - along @ axes if along.size < self.size else 0.0
        shrunk: Array = (along / damping) @ axes + unbounded
        return shrunk

    def program(self) -> Program:
        return self._program(self.factor)


@dataclass(eq=False)
class SimplexShape(Shape):
    total: float

    def __post_init__(self) -> None:
        self.states_hull = self.total > 0

    def nearest(self, y: Array) -> Array:
        return _onto_simplex(y, self.total)

    def holds(self, x: Array) -> bool:
        return bool(x.min() >= 0 and abs(x.sum() - self.total) <= ROUNDING * self.total)

    def bounds(self) -> tuple[Array, Array]:
        return np.zeros(self.size), np.full(self.size, self.total)

    def program(self) -> Program:
        total = Cone("zero", np.ones((1, self.size)), np.array([-self.total]))
        signs = Cone("nonnegative", dense_identity(self.size), np.zeros(self.size))
        return Program(self.size, (total, signs))


def _onto_simplex(y: Array, total: float) -> Array:
    y = y - y.max()  # The entries that stay positive are now small, so little cancels.
    levels = (np.sort(y)[::-1].cumsum() - total) / np.arange(1, y.size + 1)
    x: Array = np.maximum(y - levels.max(), 0.0)
    return x * (total / x.sum()) if x.any() else x


class SecondOrderShape(Shape):
    states_hull = True

    def nearest(self, y: Array) -> Array:
        length = norm(y[1:])
        if length <= abs(y[0]):
            return y if y[0] >= 0 else np.zeros(self.size)
        rest = y[1:] * (0.5 * (y[0] + length) / length)
        return np.concatenate([[norm(rest)], rest])

    def bounds(self) -> tuple[Array, Array]:
        lower, upper = super().bounds()
        lower[0] = 0.0
        return lower, upper

    def program(self) -> Program:
        kind: Kind = "soc" if self.size > 1 else "nonnegative"
        return Program(self.size, (Cone(kind, dense_identity(self.size), np.zeros(self.size)),))


class SemidefiniteShape(Shape):
    states_hull = True

    @property
    def order(self) -> int:
        return math.isqrt(self.size)

    def nearest(self, y: Array) -> Array:
        y = self.tidy(y)
        values, vectors = np.linalg.eigh(y.reshape(self.order, -1))
        if values[0] >= 0:
            return y
        return self.tidy(((vectors * np.maximum(values, 0)) @ vectors.T).ravel())

    def tidy(self, x: Array) -> Array:
        matrix = x.reshape(self.order, -1)
        return (0.5 * (matrix + matrix.T)).ravel()

    def bounds(self) -> tuple[Array, Array]:
        lower, upper = super().bounds()
        lower[:: self.order + 1] = 0.0
        return lower, upper

    def program(self) -> Program:
        entries = dense_identity(self.size).reshape(self.order, self.order, -1)
        pack = packing(self.order)
        skew = (entries - entries.transpose(1, 0, 2))[np.triu_indices(self.order, 1)]
        symmetry = Cone("zero", skew, np.zeros(len(skew)))
        return Program(self.size, (symmetry, Cone("psd", pack, np.zeros(len(pack)))))
