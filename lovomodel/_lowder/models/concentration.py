"""The trust-region subproblem: concentration steps on the model, within the region."""

import numpy as np
from scipy.linalg import lapack

from lovomodel._arrays import Array
from lovomodel._lowder.geometry.coordinates import ScaledCoordinates
from lovomodel._lowder.models.losses import Loss
from lovomodel._lowder.models.samples import squares
from lovomodel._lowder.models.surrogate import Surrogate

_PASSES = 30
# Passes end once one adds less than this share to the decrease.
_WORTHWHILE = 0.001
_RETRIES = 12


def concentrate(
    surrogate: Surrogate, loss: Loss, coordinates: ScaledCoordinates, x: Array, radius: float
) -> tuple[Array, float]:
    """A point within `radius` of x that is locally lowest on the model, and the decrease there.

    Each pass keeps the rows that the model now fits best, and takes a Newton step on them.
    """
    point, step, rows = x, np.zeros(coordinates.dimension), surrogate.rows
    value = first = loss.value(squares(rows))
    damping = 0.0
    for _ in range(_PASSES):
        gradient, hessian, curvature = surrogate.expansion(step, rows, loss.weights(squares(rows)))
        if not lapack.dpotrf(hessian + curvature)[1]:
            hessian = hessian + curvature
        for _ in range(_RETRIES):
            damped = hessian + damping * np.eye(len(step))
            candidate = quadratic_step(coordinates, x, gradient - damped @ step, damped, radius)
            offset = coordinates.offset(candidate - x)
            move, predicted = offset - step, surrogate.at(offset)
            gain, hope = value - loss.value(squares(predicted)), -float(gradient @ move)
            if gain > 0.1 * hope or not hope > max(1e-15 * value, 1e-4 * (first - value)):
                break
            # Levenberg and Marquardt's damping, enough to make the move a few times shorter.
            damping = max(4 * damping, 3 * hope / float(move @ move))
        if not gain > 0:
            break
        point, step, rows, value = candidate, offset, predicted, value - gain
        if gain < _WORTHWHILE * (first - value) * (0.1 if damping else 1):
            break
        damping /= 5
    return point, first - value


def quadratic_step(
    coordinates: ScaledCoordinates, x: Array, gradient: Array, hessian: Array, radius: float
) -> Array:
    """A trust-region step on a convex model. Of equally good steps it takes the shortest."""
    size = float(hessian.diagonal().max())
    if not (0 < size < np.inf and np.isfinite(gradient).all()):
        return x
    return coordinates.step(
        x, gradient / size, hessian / size + 1e-14 * np.eye(len(gradient)), radius
    )
