"""Sequential quadratic programming on the models, which costs no call."""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from lovomodel._arrays import Array, norm
from lovomodel._lowder.geometry.coordinates import ScaledCoordinates
from lovomodel._lowder.geometry.programs import Program, Rows, Solution
from lovomodel._lowder.models.quadratics import Quadratics

# These were set by hand, with the HSC suite in view.
# The most passes. They end once one moves by this share of the step, or adds that to the decrease.
_PASSES, _WORTHWHILE = 12, 1e-3
# Damping is at first this many times the curvature along the move, and grows or falls by a factor.
_FIRST_DAMPING, _MORE_DAMPING = 3.0, 4.0
# A move that gains less than this share of what it promised gets a second-order correction.
_POOR = 0.1
# Unit normals with a singular value below this are dependent.
_DEPENDENT = 1e-6
# A share of f that is a few roundings.
_ROUNDING = 1e-15


class SmoothProblem(NamedTuple):
    """Minimise the largest of `terms`, with lower ≤ `limits` ≤ upper, over offsets from x."""

    coordinates: ScaledCoordinates
    x: Array
    terms: Quadratics
    limits: Quadratics
    lower: Array
    upper: Array

    def solve(self, program: Program, radius: float) -> Solution | None:
        return self.coordinates.solve(self.x, program, radius)

    def excess(self, step: Array) -> float:
        values = self.limits.at(step)
        return norm(values - values.clip(self.lower, self.upper))

    def relaxed(self, step: Array) -> "SmoothProblem":
        """With the limits widened just enough for this step to meet them."""
        values = self.limits.at(step)
        return self._replace(
            lower=np.minimum(self.lower, values), upper=np.maximum(self.upper, values)
        )


def minimise(problem: SmoothProblem, start: Solution, radius: float) -> Solution:
    """A local minimiser within the radius, from multipliers and a step that meets the limits."""
    best, damping, penalty = start, 0.0, 0.0
    first = float(problem.terms.at(start.step).max())

    def merit(step: Array) -> float:
        return float(problem.terms.at(step).max()) + penalty * problem.excess(step)

    for _ in range(_PASSES):
        program = linearised(problem, best, damping)
        if (found := problem.solve(program, radius)) is None:
            break
        penalty = max(penalty, 2 * norm(found.multipliers))
        level, move = merit(best.step), found.step - best.step
        hope = level - float((program.values + program.slopes @ found.step).max())
        if merit(found.step) > level - _POOR * hope:
            found = _corrected(problem, program, found, radius) or found
        gain = level - merit(found.step)
        is_last = norm(move) <= _WORTHWHILE * norm(found.step) or hope <= _ROUNDING * abs(first)
        if gain > 0:
            best, damping = found, damping / _MORE_DAMPING
        else:
            best = found._replace(step=best.step)
            damping = max(
                _MORE_DAMPING * damping, _FIRST_DAMPING * hope / (float(move @ move) or math.inf)
            )
        if is_last or max(gain, hope if gain <= 0 else 0.0) <= _WORTHWHILE * abs(first - level):
            break
    return best


def linearised(problem: SmoothProblem, at: Solution, damping: float = 0.0) -> Program:
    """The quadratic program at a step, with the Hessian of the Lagrangian made convex."""
    step = at.step
    terms, limits = problem.terms.around(step), problem.limits.around(step)
    hessian = terms.curvature(at.weights) + limits.curvature(at.multipliers)
    shift, n = limits.values - limits.slopes @ step, len(step)
    if hessian.any() and lapack.dpotrf(hessian)[1]:
        ties = terms.slopes[at.weights > 0] - at.weights @ terms.slopes
        normals = np.vstack([limits.slopes[at.multipliers != 0], ties])
        normals /= np.linalg.norm(normals, axis=1, keepdims=True).clip(np.finfo(float).tiny)
        hessian = _convex(hessian, normals)
    rows = Rows(limits.slopes, problem.lower - shift, problem.upper - shift)
    values = terms.values - terms.slopes @ step
    return Program(values, terms.slopes, hessian + damping * np.eye(n), step, rows)


def _convex(hessian: Array, normals: Array) -> Array:
    """It keeps its curvature along the limits that bind, as far as that is positive."""
    _, singular, axes = np.linalg.svd(normals)
    rank = int((singular > _DEPENDENT).sum())
    turned = axes @ hessian @ axes.T
    turned[:rank, rank:] = turned[rank:, :rank] = 0.0
    curvatures, vectors = np.linalg.eigh(turned)
    vectors = axes.T @ vectors
    convex: Array = (vectors * curvatures.clip(0.0)) @ vectors.T
    return convex


def _corrected(
    problem: SmoothProblem, program: Program, found: Solution, radius: float
) -> Solution | None:
    """The second-order correction: the same program, with what the tangents missed at that step."""
    step, rows = found.step, program.rows
    shift = problem.limits.at(step) - rows.matrix @ step
    values = problem.terms.at(step) - program.slopes @ step
    rows = Rows(rows.matrix, problem.lower - shift, problem.upper - shift)
    return problem.solve(program._replace(values=values, rows=rows), radius)
