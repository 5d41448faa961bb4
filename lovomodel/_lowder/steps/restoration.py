"""The normal step: it lowers the violation of the models, by as short a move as it can."""

import numpy as np

from lovomodel._arrays import Array, norm
from lovomodel._lowder.geometry.coordinates import ScaledCoordinates
from lovomodel._lowder.models.quadratics import Quadratics
from lovomodel._lowder.steps.trimmed import convex_step

# These were set by hand, with the HSC suite in view.
# The most passes. They end once this share of the violation is left, or one adds the second share
# to the decrease.
_PASSES, _LEFT, _WORTHWHILE = 25, 1e-9, 1e-3
# The shares of a move that are tried.
_SHARES = 0.5 ** np.arange(8)


def normal_step(
    coordinates: ScaledCoordinates,
    x: Array,
    limits: Quadratics,
    sides: tuple[Array, Array],
    radius: float,
) -> Array:
    """An offset that locally minimises the sum of squared excesses.

    Each pass is a Gauss-Newton step on the limits that are broken or just met, as in Han's method
    for linear inequalities. Where that gains little, Newton's step is tried too.
    """

    def excess(values: Array) -> Array:
        return values - np.minimum(np.maximum(values, sides[0]), sides[1])

    step = np.zeros(coordinates.dimension)
    first = violation = norm(excess(limits.values))
    for _ in range(_PASSES if first else 0):
        here = limits.around(step)
        residuals = excess(here.values)
        slack = np.minimum(here.values - sides[0], sides[1] - here.values)
        slopes = here.slopes[slack <= _LEFT * violation]
        gradient, hessian = residuals @ here.slopes, slopes.T @ slopes
        best, least = step, violation
        for is_newton in False, True:
            if is_newton:
                hessian = hessian + limits.curvature(residuals)
                point = coordinates.step(x, gradient - hessian @ step, hessian, radius)
            else:
                point = convex_step(coordinates, x, gradient - hessian @ step, hessian, radius)
            move = coordinates.offset(point - x) - step
            linear = here.slopes @ move
            curved = here.at(move) - here.values - linear
            tried = excess(here.values + np.outer(_SHARES, linear) + np.outer(_SHARES**2, curved))
            if (lengths := np.linalg.norm(tried, axis=1)).min() < least:
                best, least = step + _SHARES[lengths.argmin()] * move, float(lengths.min())
            if least < violation / 2:
                break
        is_slow = least > violation / 2 and violation - least <= _WORTHWHILE * (first - least)
        step, violation = best, least
        if is_slow or violation <= _LEFT * first:
            break
    return step
