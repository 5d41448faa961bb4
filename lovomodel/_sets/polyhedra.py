"""Projection onto polyhedra, alone or cut by a ball, with the active-set solver DAQP."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from lovomodel._arrays import EPS, Array, norm
from lovomodel._sets.balance import Units
from lovomodel._sets.cones import ROUNDING, Cone
from lovomodel._sets.conic import ConicProjector
from lovomodel._sets.graded import graded_nearest
from lovomodel._sets.matrices import dense_identity, nonzeros
from lovomodel._sets.program import Infeasible, Program, between, intersect
from lovomodel._sets.shapes import BallShape, Shape

# From far away, an answer carries the rounding of y. Each further solve gains about 13 digits.
_ROUNDS = 5


@dataclass(eq=False)
class Polyhedron(Shape):
    """A program of linear constraints and no auxiliaries.

    Attributes:
        units: Those of its block, if they are not plain.
    """

    constraints: Program
    units: Units | None = None

    def __post_init__(self) -> None:
        self._units = self.units or Units.of(np.ones(self.size))
        whole = intersect(self.size, [(self.constraints, np.arange(self.size))])
        self.constraints = whole.with_floors(self._units.floors)
        (equal, level), (sides, offset) = map(self.constraints.rows, ("zero", "nonnegative"))
        matrix = np.vstack([equal, sides])
        offsets = np.concatenate([level, offset])
        self._rows = Cone("nonnegative", matrix, offsets, floors=self._units.floors)
        self._equalities = level.size
        lengths = np.linalg.norm(matrix, axis=1)
        lengths[lengths == 0] = 1.0
        self._matrix: Array = matrix / lengths[:, None]
        self._lower = -offsets / lengths
        self._upper = np.concatenate([-level, np.full(offset.size, np.inf)]) / lengths
        self._is_affine = not offset.size
        self._is_slab = len(matrix) == 1 or (
            len(sides) == len(matrix) == 2 and bool((matrix[0] == -matrix[1]).all())
        )
        self.states_hull = self._is_affine
        self.method = "closed form" if self._is_affine or self._is_slab else "quadratic program"

    @classmethod
    def between(cls, matrix: Array, lower: Array, upper: Array) -> "Polyhedron":
        return cls(matrix.shape[1], between(matrix, lower, upper))

    def program(self) -> Program:
        return self.constraints

    def holds(self, x: Array) -> bool:
        return self.constraints.holds(x)

    def bounds(self) -> tuple[Array, Array]:
        return simple_bounds(self.constraints)

    def without_rounding(self, sizes: Array) -> "Polyhedron":
        """Without the coefficients that are lost in their row, for x of these sizes."""
        cones, is_changed = [], False
        for cone in self.constraints.cones:
            terms = np.abs(cone.matrix) * sizes
            is_lost = terms < ROUNDING * terms.max(axis=1, keepdims=True)
            is_changed |= bool(terms[is_lost].any())
            cones.append(replace(cone, matrix=np.where(is_lost, 0.0, cone.matrix)))
        return Polyhedron(self.size, Program(self.size, tuple(cones))) if is_changed else self

    def nearest(self, y: Array) -> Array:
        x = None if self._units.is_mixed else self._refined(self._solve, y)
        if x is None:
            x = self._refined(partial(graded_nearest, self._rows, self._equalities), y)
        sizes = self._units.sizes
        return sizes * self._conic.nearest(y / sizes) if x is None else x

    def _refined(self, solve: Callable[[Array], Array | None], y: Array) -> Array | None:
        for _ in range(_ROUNDS):
            if (x := solve(y)) is None or self.holds(x):
                return x
            y = x
        return None

    def _solve(self, y: Array) -> Array | None:
        values = self._matrix @ y
        lower, upper = self._lower - values, self._upper - values
        shortfall: Array = np.maximum(lower, 0) + np.minimum(upper, 0)
        if not shortfall.any():
            return y
        if self._is_slab:
            return y + shortfall @ self._matrix
        if self._is_affine:
            return y + self._inverse @ shortfall
        import daqp

        unit = float(np.abs(shortfall).max())
        sizes = np.maximum(np.abs(y), self._units.floors)
        noise = ROUNDING / 16 * (np.abs(self._matrix) @ sizes).min()
        move, _, flag, info = daqp.solve(
            dense_identity(self.size),
            np.zeros(self.size),
            self._matrix,
            np.minimum(upper / unit, 1e30),
            np.maximum(lower / unit, -1e30),
            np.zeros(lower.size, dtype=np.intc),
            primal_tol=max(noise / unit, 16 * EPS),
        )
        if flag != 1:
            return None
        # DAQP factors the Gram matrix of the active rows, which loses digits in a thin wedge.
        x, active = y + unit * np.asarray(move), np.asarray(info["lam"]) != 0
        rows = self._matrix[active]
        correction = np.linalg.lstsq(rows, self._lower[active] - rows @ x)[0]
        return np.asarray(x + correction, dtype=float)

    @cached_property
    def _inverse(self) -> Array:
        return np.asarray(np.linalg.pinv(self._matrix, rtol=1e-13), dtype=float)

    @cached_property
    def _conic(self) -> ConicProjector:
        """Decides the cases that the active-set methods leave open."""
        sizes, floors = self._units.sizes, self._units.floors
        return ConicProjector(self.constraints.divided(sizes).with_floors(floors / sizes))


def simple_bounds(program: Program) -> tuple[Array, Array]:
    """The rows of a program that bound one entry of x, where the bound is free of rounding."""
    lower, upper = np.full(program.width, -np.inf), np.full(program.width, np.inf)
    for kind in "zero", "nonnegative":
        matrix, offset = program.rows(kind)
        rows, entries, slopes = nonzeros(matrix)
        is_alone, offset = np.bincount(rows)[rows] == 1, offset[rows]
        simple = is_alone & ((np.abs(slopes) == 1) | (offset == 0))
        levels = 0.0 - offset * np.sign(slopes)
        above, below = (simple & (side | (kind == "zero")) for side in (slopes > 0, slopes < 0))
        np.maximum.at(lower, entries[above], levels[above])
        np.minimum.at(upper, entries[below], levels[below])
    return lower[: program.size], upper[: program.size]


def nearest_with_ball(polyhedron: Shape, ball: BallShape, y: Array) -> Array:
    """Project onto a polyhedron and a ball of the same variables.

    With the ball's multiplier in the objective, the answer is the polyhedron's point nearest to
    c + t·(y − c) for some t in [0, 1], and its distance from the centre c grows with t.
    """
    from scipy.optimize import brentq

    def point(t: float) -> Array:
        return polyhedron.nearest(ball.center + t * (y - ball.center))

    def excess(t: float) -> float:
        return norm(point(t) - ball.center) - ball.radius

    if excess(1.0) <= 0:
        return point(1.0)
    if excess(0.0) >= -4 * EPS * ball.radius:  # They touch in one point, or not at all.
        if not ball.holds(point(0.0)):
            raise Infeasible
        return point(0.0)
    return point(brentq(excess, 0.0, 1.0, xtol=1e-300, rtol=4 * EPS, maxiter=200, disp=False))
