"""Convex quadratic programs within a ball: the subproblems of sequential quadratic programming."""

import math
from typing import NamedTuple

import numpy as np

from lovomodel._arrays import TINY, Array, norm
from lovomodel._sets.interruption import checkpoint

# These were set by hand, with the HSC suite in view. They hold in a program that is `normalised`.
# The least damping, which keeps a linear program well conditioned for a dual method.
_LEAST_DAMPING = 1e-6
# The curvature of t. It changes no minimiser, as t only grows with the largest term.
_LEVEL_CURVATURE = 1e-2
# Slopes count as at least this share of the curvature, so that its digits are not all lost.
_LEAST_SLOPE = 1e-8
# Rows hold to within so many radii, which is a few thousand roundings.
_FEASIBLE = 1e-12
# A step reaches the ball if it is within this share of the radius. So many solves look for one.
_ON_SPHERE, _SOLVES = 0.05, 12
# One of them changes the damping by at most this factor.
_LEAP = 1e3
# DAQP's infinity.
_UNBOUNDED = 1e30


class Rows(NamedTuple):
    """lower ≤ matrix·d ≤ upper."""

    matrix: Array
    lower: Array
    upper: Array


class Solution(NamedTuple):
    """A step and the multipliers there.

    Attributes:
        weights: Those of the terms, which add up to 1.
        multipliers: Those of the rows: positive at an upper side, and negative at a lower one.
    """

    step: Array
    weights: Array
    multipliers: Array


class Program(NamedTuple):
    """Minimise max(values + slopes·d) + ½ (d − centre)·H(d − centre) within the rows.

    H is positive semidefinite. Any damping that is added to it is also about `centre`.
    """

    values: Array
    slopes: Array
    hessian: Array
    centre: Array
    rows: Rows

    def normalised(self, radius: float) -> tuple["Program", Array]:
        """The same on the unit ball, with slopes of order one, and each multiplier's factor."""
        slope = radius * float(np.linalg.norm(self.slopes, axis=1).max())
        size = max(slope, _LEAST_SLOPE * radius**2 * float(np.abs(self.hessian).max())) or 1.0
        lengths = np.linalg.norm(self.rows.matrix, axis=1)
        lengths = np.where(lengths > 0, lengths, 1.0)
        sides = (side / (radius * lengths) for side in self.rows[1:])
        program = Program(
            (self.values - self.values.max()) / size,
            self.slopes * (radius / size),
            self.hessian * radius / size * radius,
            self.centre / radius,
            Rows(self.rows.matrix / lengths[:, None], *sides),
        )
        return program, size / (radius * lengths)

    def epigraph(self) -> tuple[Array, Array, Rows]:
        """The Hessian, gradient and rows in (d, t), where the first rows keep the terms below t.

        With one term there is no t, and no row for it.
        """
        (count, n), rows = self.slopes.shape, self.rows
        hessian = self.hessian + _LEAST_DAMPING * np.eye(n)
        gradient = -hessian @ self.centre
        if count == 1:
            return hessian, gradient + self.slopes[0], rows
        hessian = np.pad(hessian, (0, 1))
        hessian[n, n] = _LEVEL_CURVATURE
        matrix = np.zeros((count + len(rows.matrix), n + 1))
        matrix[:count, :n], matrix[:count, n], matrix[count:, :n] = self.slopes, -1.0, rows.matrix
        lower = np.concatenate([np.full(count, -np.inf), rows.lower])
        upper = np.concatenate([-self.values, rows.upper])
        return hessian, np.append(gradient, 1.0), Rows(matrix, lower, upper)

    def solution(self, point: Array, multipliers: Array) -> Solution:
        """From those of the `epigraph`, after which more rows may follow."""
        (count, n), size = self.slopes.shape, len(self.rows.matrix)
        if count == 1:
            return Solution(point[:n], np.ones(1), multipliers[:size])
        total = float(multipliers[:count].sum()) or 1.0
        return Solution(point[:n], multipliers[:count] / total, multipliers[count:][:size] / total)


def solve_in_polytope(program: Program, facets: Rows, radius: float) -> Solution | None:
    """`None` if the rows have no common point.

    The ball is met by damping, as in Levenberg and Marquardt's method. Where the rows leave no
    point in it, the step is cut back to the radius.
    """
    import daqp

    checkpoint()
    unit, factors = program.normalised(radius)
    hessian, gradient, rows = unit.epigraph()
    n, is_near = len(unit.centre), np.minimum(-facets.lower, facets.upper) < 2 * radius
    near = np.pad(facets.matrix[is_near], ((0, 0), (0, len(gradient) - n)))
    matrix = np.ascontiguousarray(np.vstack([rows.matrix, near]))
    lower = np.concatenate([rows.lower, facets.lower[is_near] / radius]).clip(-_UNBOUNDED)
    upper = np.concatenate([rows.upper, facets.upper[is_near] / radius]).clip(max=_UNBOUNDED)
    ball, sense = np.diag(np.arange(len(gradient)) < n), np.zeros(len(lower), dtype=np.intc)
    damping, too_low, too_high, found = 0.0, 0.0, math.inf, None
    for _ in range(_SOLVES):
        terms = hessian + damping * ball, gradient, matrix, upper, lower, sense.copy()
        point, _, flag, info = daqp.solve(*terms, primal_tol=_FEASIBLE)
        length = norm(point[:n]) if flag == 1 else math.inf
        if flag == 1 and np.isfinite(point).all():
            found = unit.solution(np.asarray(point), np.asarray(info["lam"]))
        elif damping >= 1:
            break
        if length <= 1 + _ON_SPHERE and (not damping or length >= 1 - _ON_SPHERE):
            break
        too_low, too_high = (damping, too_high) if length > 1 else (too_low, damping)
        damping = _next_damping(damping, length, too_low, too_high)
    if found is None:
        return None
    length = norm(found.step)
    step = radius * found.step / (length if length > 1 + _ON_SPHERE else 1.0)
    return Solution(step, found.weights, found.multipliers * factors)


def _next_damping(damping: float, length: float, too_low: float, too_high: float) -> float:
    """A slope of one is balanced by a damping of one, and a step shrinks in proportion or less."""
    if not damping:
        return 1.0
    if too_low and too_high < math.inf:
        guess = damping * length
        is_inside = 2 * too_low < guess < too_high / 2
        return guess if is_inside else math.sqrt(too_low * too_high)
    factor = min(max(length**2, 1 / _LEAP, TINY), _LEAP)
    return damping * (max(factor, 2.0) if length > 1 else min(factor, 1 / 2) ** 2)
