"""Projection onto a conic program with many auxiliaries, with no dense algebra."""

import numpy as np

from lovomodel._arrays import Array, norm
from lovomodel._errors import ProjectionError
from lovomodel._sets.cones import FLOOR
from lovomodel._sets.local import localise
from lovomodel._sets.matrices import diagonal, row_norms
from lovomodel._sets.program import NO_POINT_FOUND, Infeasible, Program, violation
from lovomodel._sets.solver import interior_point

_ROUNDS = 10
# Clarabel's tolerance is 1e-9, so a solve leaves an error of less than its square root.
_ZOOM = 1e-4


class SparseProjector:
    """Solves, and solves again at the scale of the error, until the point is inside."""

    def __init__(self, program: Program) -> None:
        self.program = program
        self._units = program.units(np.ones(program.size))
        self._slopes = [row_norms(c.matrix @ diagonal(self._units)) for c in program.cones]

    def nearest(self, y: Array) -> Array:
        """The point z = (x, auxiliaries) whose x is nearest to y. Raises `Infeasible`."""
        program, size = self.program, y.size
        z, inside, refutations = np.pad(y, (0, program.auxiliaries)), None, 0
        radius = self._violation(z) or max(norm(y), FLOOR)
        for _ in range(_ROUNDS):
            if program.holds(unmoved := np.concatenate([y, z[size:]])):
                return unmoved
            try:
                u = self._solve(z, y, radius)
            except Infeasible:  # The set may only be far away.
                if (refutations := refutations + 1) > 1 and inside is None:
                    raise
                radius /= _ZOOM
                continue
            z = z + radius * self._units * u
            magnitude = min(max(norm(z[:size]), FLOOR), 1.0)
            if program.holds(z):
                inside = z
                if radius <= 10 * _ZOOM * max(min(norm(z[:size] - y), magnitude), 1e-5 * magnitude):
                    break
            radius = max(_ZOOM * radius * max(1.0, norm(u[:size])), self._violation(z))
        if inside is not None:
            return inside
        if refutations:
            raise Infeasible
        raise ProjectionError(NO_POINT_FOUND)

    def _solve(self, z: Array, y: Array, radius: float) -> Array:
        """The move from z, in units of `radius`."""
        error, padding = z[: y.size] - y, (0, self.program.auxiliaries)
        weight = norm(error) + radius
        curvatures = np.pad(np.full(y.size, radius / weight), padding)
        cones = localise(self.program.cones, z, diagonal(radius * self._units), relax=0.1)
        u = interior_point(diagonal(curvatures), np.pad(error / weight, padding), cones)[0]
        return u if norm(u) < 1e30 else np.zeros_like(u)

    def _violation(self, z: Array) -> float:
        return violation(self.program.cones, self._slopes, z)
