"""Quadratic programs over a curved set, by a conic solver."""

from collections.abc import Sequence

import numpy as np

from lovomodel._lowder.geometry.convex.probe import Probe
from lovomodel._lowder.geometry.programs import Program, Solution
from lovomodel._sets.cones import Cone
from lovomodel._sets.matrices import to_dense
from lovomodel._sets.program import Infeasible
from lovomodel._sets.solver import interior_point, polish

# These were set by hand, with the CX suite in view.
# Convex solves in one step. Only the cutting planes of a user's projector come near this.
_SOLVES = 30
# The curvature that keeps a set's auxiliary variables from wandering; too small to change the step.
_DAMPING = 1e-9
# The solver leaves multipliers of up to this size on rows that do not bind.
_SPURIOUS = 1e-7


def solve_in_cones(
    program: Program, cones: Sequence[Cone], probes: Sequence[Probe], size: int
) -> Solution | None:
    """A `normalised` program, whose step is the first entries of a vector u of this size."""
    hessian, gradient, (matrix, lower, upper) = program.epigraph()
    n, extra = len(program.centre), len(gradient) - len(program.centre)
    places = np.r_[:n, size : size + extra]
    whole, slope = _DAMPING * np.eye(size + extra), np.zeros(size + extra)
    rows, ball = np.zeros((len(matrix), size + extra)), np.eye(n + 1, size + extra, -1)
    whole[np.ix_(places, places)], slope[places], rows[:, places] = hessian, gradient, matrix
    is_equal = lower == upper
    below, above = np.isfinite(upper) & ~is_equal, np.isfinite(lower) & ~is_equal
    own = [
        Cone("zero", -rows[is_equal], upper[is_equal]),
        Cone("nonnegative", -rows[below], upper[below]),
        Cone("nonnegative", rows[above], -lower[above]),
        Cone("soc", ball, np.eye(1, n + 1)[0]),
        *(_widened(cone, size, extra) for cone in cones),
    ]
    for _ in range(_SOLVES):
        cuts = [_widened(probe.halfspaces(), size, extra) for probe in probes]
        try:
            u, duals = interior_point(whole, slope, own + cuts)
        except Infeasible:
            return None
        if not np.isfinite(u).all():
            return None
        if not sum(probe.cut(u[:size]) for probe in probes):
            break
    if not probes:
        used = [(cone, dual) for cone, dual in zip(own, duals, strict=True) if dual.size]
        exact = polish(whole, slope, [cone for cone, _ in used], (u, [dual for _, dual in used]))
        u = u if exact is None else exact
    multipliers = np.zeros(len(matrix))
    multipliers[is_equal] = duals[0]
    multipliers[below] += duals[1]
    multipliers[above] -= duals[2]
    multipliers[np.abs(multipliers) < _SPURIOUS] = 0.0
    return program.solution(u[places], multipliers)


def _widened(cone: Cone, size: int, extra: int) -> Cone:
    matrix = np.zeros((len(cone.offset), size + extra))
    matrix[:, slice(size) if cone.columns is None else cone.columns] = to_dense(cone.matrix)
    return Cone(cone.kind, matrix, cone.offset, cone.power)
