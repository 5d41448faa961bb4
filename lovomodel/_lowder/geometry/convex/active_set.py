"""Trust-region steps in a polytope, by a primal-dual active-set method.

Each pass solves the subproblem on one face exactly, then releases the rows whose multipliers are
negative and adds those that are violated. It ends in a few passes, but may cycle or meet dependent
rows. So an answer comes only once the KKT conditions hold, and else `None`.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import TypeAlias

import numpy as np
from scipy.linalg import lapack, qr, solve_triangular

from lovomodel._arrays import TINY, Array, Indices, norm
from lovomodel._lowder.geometry.programs import Rows
from lovomodel._lowder.geometry.subproblems import BALL_TOLERANCE, HALVINGS, ball_step
from lovomodel._sets.cones import Cone
from lovomodel._sets.interruption import checkpoint

# Where no other reason is given, these were set by hand, with the CX suite in view.

# Bowls on a simplex of 200 need up to about half as many passes.
_PASSES = 25
# The violation, as a share of the radius, that is rounding.
_ROUNDING = 1e-14
# A row this near the span of the others would leave too few digits.
_DEPENDENT = 1e-6
# A linear model gets a curvature of its slope over this many radii, which picks the shortest step.
_LONGEST = 1e6
# Rounding may leave a step short by this share: of the Cauchy decrease, or of the squared radius.
_SHORTFALL = 1e-6

# From a face's rows and slacks, its minimiser in the unit ball and the rows' multipliers.
_Face: TypeAlias = Callable[[Array, Array], tuple[Array, Array] | None]


class Polytope:
    """The offsets d for which `x + moves @ d` satisfies some linear inequalities."""

    def __init__(self, cone: Cone, *, moves: Array) -> None:
        rows = cone.matrix @ moves
        self._cone, self._lengths = cone, np.linalg.norm(rows, axis=1).clip(TINY)
        self._rows = rows / self._lengths[:, None]

    def facets(self, x: Array) -> Rows:
        slack = self._slack(x, 1.0)
        return Rows(self._rows, -slack, np.full(len(slack), np.inf))

    def isotropic_step(
        self, x: Array, gradient: Array, curvature: float, radius: float
    ) -> Array | None:
        """The minimiser of g·d + ½ curvature·‖d‖² within the radius."""
        largest = float(np.abs(gradient).max())
        slope = largest * norm(gradient / largest)
        reach = slope / (curvature * radius) if curvature else _LONGEST
        descent = -gradient / slope
        return self._solve(
            x, radius, partial(_isotropic_face, descent, reach), min(reach, 1) * descent
        )

    def step(
        self, x: Array, gradient: Array, hessian: Array, radius: float, free: Array
    ) -> Array | None:
        """A local minimiser of g·d + ½ d·Hd within the radius, no worse than a Cauchy point.

        `free` is the minimiser without the inequalities.
        """
        if (
            not gradient.any()
            or (steepest := self.isotropic_step(x, gradient, 0.0, radius)) is None
        ):
            return None
        size = max(float(np.abs(gradient).max()), radius * float(np.abs(hessian).max()))
        g, h = gradient / size, hessian / size * radius
        # Near the answer, the rows that hold both x and the steepest step mostly stay active.
        slack = self._slack(x, radius)
        held = np.flatnonzero(np.maximum(slack, self._rows @ steepest / radius) <= _DEPENDENT)
        d = self._solve(x, radius, partial(_quadratic_face, g, h), free / radius, held)
        if d is None:
            return None
        trials = np.vstack([d, HALVINGS[:, None] * steepest]) / radius
        values = ((0.5 * trials @ h + g) * trials).sum(axis=1)
        return d if values[0] <= (1 - _SHORTFALL) * min(values.min(), 0.0) else None

    def _slack(self, x: Array, radius: float) -> Array:
        slack: Array = np.maximum(self._cone.slack(x), 0.0) / self._lengths / radius
        return slack

    def _solve(
        self, x: Array, radius: float, face: _Face, d: Array, guess: Indices | None = None
    ) -> Array | None:
        """From the face of the rows in `guess`, or else from the unconstrained minimiser d."""
        slack, tried = self._slack(x, radius), set()
        active, multipliers = np.empty(0, dtype=np.intp), np.empty(0)
        if (
            guess is not None
            and 0 < guess.size <= d.size
            and (answer := face(self._rows[guess], slack[guess]))
        ):
            active, (d, multipliers) = guess, answer
        for _ in range(_PASSES):
            checkpoint()
            room = self._rows @ d + slack
            if np.abs(room[active]).max(initial=0.0) > _ROUNDING * max(norm(d), 1.0):
                return None
            room[active] = 0.0
            violated = np.flatnonzero(room < -_ROUNDING)
            kept = active[multipliers >= -_ROUNDING * np.abs(multipliers).max(initial=0.0)]
            if not violated.size and kept.size == active.size:
                return radius * d if norm(d) <= 1 + BALL_TOLERANCE else None
            worst = violated[np.argsort(room[violated])[: d.size - kept.size]]
            active = np.sort(np.concatenate([kept, worst]))
            if not active.size or active.tobytes() in tried:
                return None
            tried.add(active.tobytes())
            if (answer := face(self._rows[active], slack[active])) is None:
                return None
            d, multipliers = answer
        return None


def _isotropic_face(
    descent: Array, reach: float, rows: Array, slack: Array
) -> tuple[Array, Array] | None:
    """The projection of t·descent onto the face, for the largest t ≤ reach within the ball."""
    factor, failed = lapack.dpotrf(rows @ rows.T)
    if failed or factor.diagonal().min() < _DEPENDENT:
        return None
    weights = -lapack.dpotrs(factor, np.column_stack([slack, rows @ descent]))[0].T
    foot, along = weights @ rows
    along = along + descent
    t = min(reach, math.sqrt(max(1 - foot @ foot, 0.0)) / max(norm(along), TINY))
    d = foot + t * along
    # The Gram matrix squares the condition number, and a second solve wins the digits back.
    return d - lapack.dpotrs(factor, rows @ d + slack)[0] @ rows, weights[0] + t * weights[1]


def _quadratic_face(g: Array, h: Array, rows: Array, slack: Array) -> tuple[Array, Array] | None:
    basis, triangle = qr(rows.T, check_finite=False)
    across, along, triangle = basis[:, : slack.size], basis[:, slack.size :], triangle[: slack.size]
    if np.abs(triangle.diagonal()).min() < _DEPENDENT:
        return None
    d, ball = across @ solve_triangular(triangle, -slack, trans="T", check_finite=False), 0.0
    if along.size and (room := 1 - d @ d) > 0:
        move = along @ ball_step((g + h @ d) @ along, along.T @ h @ along, math.sqrt(room))
        d = d + move
        if move @ move > (1 - _SHORTFALL) * room:
            ball = max(-float((g + h @ d) @ move) / float(move @ move), 0.0)
    return d, solve_triangular(triangle, (g + h @ d + ball * d) @ across, check_finite=False)
