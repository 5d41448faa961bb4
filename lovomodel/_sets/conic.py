"""Projection onto a conic program: solve, verify, and solve again at the scale of the error."""

from functools import cached_property

import numpy as np

from lovomodel._arrays import Array, norm
from lovomodel._errors import ProjectionError
from lovomodel._sets.cones import Cone
from lovomodel._sets.local import localise, without_constants
from lovomodel._sets.program import NO_POINT_FOUND, Infeasible, Program, split_space, violation
from lovomodel._sets.solver import interior_point, polish

_ROUNDS = 8


class ConicProjector:
    """Finds nearest points of a program. Points z have the auxiliaries after x."""

    def __init__(self, program: Program) -> None:
        self.program = program
        units = program.units(np.ones(program.size))
        matrix, offset = program.rows("zero")
        self._equalities = Cone("zero", matrix, offset)
        self._inverse = units[:, None] * np.linalg.pinv(matrix * units, rtol=1e-13)
        self._directions = units[:, None] * split_space(matrix * units)[1]
        self._is_osculated = any(cone.kind in ("exp", "power") for cone in program.cones)
        self._cones = without_constants(program.inequalities, self._directions, units)

    @cached_property
    def anchor(self) -> Array:
        """A point of the program, well inside if it has an inside. Raises `Infeasible`."""
        return self._restore(self._on_equalities(np.zeros(self.program.width)))

    def _restore(self, z: Array) -> Array:
        """A point of the program about as near to z as its violation says."""
        radius = self._violation(z) or 1.0
        is_refuted = False
        for _ in range(2 * _ROUNDS):
            try:
                u = self._centre(z, radius)
            except Infeasible:  # The set may only be far away, as the tip of a thin wedge is.
                if is_refuted:
                    raise
                radius, is_refuted = 1e4 * radius, True
                u = self._centre(z, radius)
            z = self._on_equalities(z + radius * (self._directions @ u))
            if self.program.holds(z):
                return z
            if all(cone.holds(z) for cone in self._cones):
                raise Infeasible  # What is violated does not depend on where z is.
            radius = self._violation(z)
        if is_refuted:
            raise Infeasible
        raise ProjectionError(NO_POINT_FOUND)

    def nearest(self, y: Array) -> Array:
        """The point z whose x is nearest to y."""
        size, z = y.size, self.anchor
        moves = self._directions[:size]
        metric, radius, inside = moves.T @ moves, norm(y - z[:size]), None
        for attempt in range(_ROUNDS):
            if radius == 0 or not moves.size:
                return z
            error = z[:size] - y
            weight = norm(error) + radius
            hessian, gradient = metric * (radius / weight), error @ moves / weight
            try:
                u, exact = self._solve(z, radius, hessian, gradient, relax=0.1 * (attempt > 0))
            except Infeasible:
                radius *= 1e2
                continue
            z = self._on_equalities(z + radius * (self._directions @ u))
            magnitude = max(norm(z[:size]), norm(self.anchor[:size]), 1e-6)
            if (repaired := self._repair(z, 1e-14 if exact else 1e-10)) is not None:
                inside = repaired
                # An osculating cone is exact only near the point at which it was fitted.
                enough = 1e-3 * min(magnitude, 1.0) if self._is_osculated else 1e2 * magnitude
                if radius <= max(enough * exact, 1e-7 * magnitude):
                    return inside
            radius = max(1e-4 * radius * max(1.0, norm(u)), self._violation(z), 1e-13 * magnitude)
        if inside is None:
            inside = self._repair(z, 1e-6)
        return self._restore(z) if inside is None else inside

    def _repair(self, z: Array, limit: float) -> Array | None:
        """Move z at most this share of the way to the anchor, until the constraints hold."""
        share = 0.0
        while share <= limit:
            if self.program.holds(moved := z + share * (self.anchor - z)):
                return moved
            share = 10 * share or 1e-13
        return None

    def _centre(self, z: Array, radius: float) -> Array:
        """With next to no objective, an interior-point method stops well inside the set."""
        flat = np.zeros(self._directions.shape[1])
        cones = localise(self._cones, z, radius * self._directions, relax=0.1)
        u = interior_point(1e-9 * np.eye(flat.size), flat, cones)[0] if cones else flat
        return u if norm(u) < 1e30 else flat

    def _solve(
        self, z: Array, radius: float, hessian: Array, gradient: Array, relax: float
    ) -> tuple[Array, bool]:
        """The move from z in units of `radius`, and whether it is exact to rounding."""
        cones = localise(self._cones, z, radius * self._directions, relax=relax)
        u, multipliers = interior_point(hessian, gradient, cones)
        if not norm(u) < 1e30:
            return np.zeros_like(u), False
        exact = polish(hessian, gradient, cones, (u, multipliers))
        return (u, False) if exact is None else (exact, True)

    def _on_equalities(self, z: Array) -> Array:
        for _ in range(2):
            z = z - self._inverse @ self._equalities.slack(z)
        return z

    def _violation(self, z: Array) -> float:
        slopes = (np.linalg.norm(cone.matrix @ self._directions, axis=1) for cone in self._cones)
        return violation(self._cones, slopes, z)
