"""Sliding along the edge of a region in which calls fail."""

import numpy as np

from lovomodel._arrays import Array, norm

# Where no other reason is given, these were set by hand.

# Each call fades the memory of earlier failures by this factor.
_FADE = 0.8
# Two failures in a row raise the suspicion, and a run of about ten good calls lifts it.
_RAISED, _LIFTED = 1.7, 0.2

# Points within this many radii show where its boundary is.
REACH = 8
# The share of a slide's gain that is spent on leaning away, and the share of the gain from closing
# in that a slide must beat. Chosen on 30 bowls that a plane cuts off, which all end within 0.01%.
_LEAN, _WORTH = 0.5, 0.3
# The boundary is put at this share of the way from the good points to the failed ones.
_INTO_GAP = 0.3
# A penalty that stands in for an equality weighs so many times the other terms.
_PENALTY_WEIGHT = 1e3
# Hulls within so many radii touch, up to the rounding of the least-squares solve.
_TOUCHING = 1e-9


class HiddenConstraint:
    """Takes frequent failures for a hidden constraint, and keeps steps on its good side."""

    def __init__(self) -> None:
        self.is_suspected = False
        self._failures = 0.0

    def observe(self, failed: bool) -> None:
        self._failures = _FADE * self._failures + failed
        self.is_suspected = self._failures > (_LIFTED if self.is_suspected else _RAISED)

    def turn(
        self, step: Array, good: Array, bad: Array, gradient: Array, hessian: Array, radius: float
    ) -> tuple[Array, Array] | None:
        """The model with a penalty that holds it to the boundary, if `step` would cross that."""
        good = good[np.linalg.norm(good, axis=1) <= REACH * radius]
        good = np.vstack([np.zeros(len(step)), good])
        normal = separating_normal(good / radius, bad / radius) if len(bad) > 1 else None
        if normal is None:
            return None
        inner, outer = (good @ normal).max(), (bad @ normal).min()
        level = inner + _INTO_GAP * (outer - inner)
        if step @ normal <= level:
            return None
        # The normal is only a guess. So where sliding gains more than closing in would, part of
        # that gain is spent on leaning away, which lets long steps succeed.
        pressure = -float(gradient @ normal)
        tangent = gradient + pressure * normal
        curvature = max(float(tangent @ hessian @ tangent), 0.0) / (tangent @ tangent or 1.0)
        length = min(radius, norm(tangent) / curvature) if curvature else radius
        gain = length * (norm(tangent) - curvature * length / 2)
        if gain > _WORTH * pressure * level > 0:
            level = -min(_LEAN * gain / pressure, _LEAN * length)
        weight = _PENALTY_WEIGHT * (np.abs(gradient).max() / radius + np.abs(hessian).max())
        return gradient - weight * level * normal, hessian + weight * np.outer(normal, normal)


def separating_normal(good: Array, bad: Array) -> Array | None:
    """The unit normal of the widest slab between two sets of points, if there is one.

    It joins the nearest points of their convex hulls; heavy rows make each set's weights sum to 1.
    """
    from scipy.optimize import nnls  # slow to import, and most runs have no failures

    points = np.vstack([bad, -good]).T
    is_bad = np.arange(points.shape[1]) < len(bad)
    heavy = _PENALTY_WEIGHT
    matrix = np.vstack([points, heavy * is_bad, heavy * ~is_bad])
    try:
        weights, _ = nnls(matrix, np.append(np.zeros(len(points)), [heavy, heavy]))
    except RuntimeError:  # out of iterations, as when the hulls all but touch
        return None
    gap: Array = points @ weights
    is_separated = norm(gap) > _TOUCHING and (bad @ gap).min() > (good @ gap).max()
    return gap / norm(gap) if is_separated else None
