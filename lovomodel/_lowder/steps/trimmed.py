"""The step on a model of residuals: concentration steps, within the region."""

import numpy as np
from scipy.linalg import lapack

from lovomodel._arrays import Array, norm
from lovomodel._lowder.geometry.coordinates import ScaledCoordinates
from lovomodel._lowder.models.model import AT_RADIUS, Trial
from lovomodel._lowder.models.residual import ResidualModel
from lovomodel._problem.objective.squares import squares

# Shares of the value and of the curvature that are a few roundings.
_ROUNDING, _RIDGE = 1e-15, 1e-14
# The rest were set with NIST's regressions and seeds 0 and 1 of TRIM in view.
# The most passes, and the most dampings of one.
_PASSES, _RETRIES = 30, 12
# Passes end once one adds less than this share to the decrease, or the second if it was damped.
_WORTHWHILE, _WORTHWHILE_IF_DAMPED = 1e-3, 1e-4
# A pass is damped unless it gains this share of what its slope promises.
_SUFFICIENT = 0.1
# Damping is at first this many times the curvature along the move. It grows by the second factor
# at each retry, and falls by the third after a pass.
_FIRST_DAMPING, _MORE_DAMPING, _LESS_DAMPING = 3.0, 4.0, 5.0
# A model whose latest error is below this share would bear a longer step.
_ACCURATE = 0.1


def trimmed_step(model: ResidualModel, radius: float) -> Trial:
    """A point that is locally lowest on the model, which may keep other rows than x does."""
    if model.coordinates.dimension and not model.is_erratic:
        point, decrease = _concentrate(model, radius)
        length = norm(model.coordinates.offset(point - model.x))
        if length > model.resolution and decrease > 0:
            may_grow = model.relative_error < _ACCURATE or not model.has_called
            is_held_back = may_grow and length > AT_RADIUS * radius
            return Trial(point, length, decrease, length, radius, is_held_back)
    return Trial(model.x, 0.0, 0.0, 0.0, radius)


def _concentrate(model: ResidualModel, radius: float) -> tuple[Array, float]:
    """Each pass keeps the rows that the model now fits best, and takes a Newton step on them."""
    surrogate, objective, coordinates = model.surrogate, model.objective, model.coordinates
    point, step, rows = model.x, np.zeros(coordinates.dimension), surrogate.rows
    value, weights, damping = model.fun, model.weights, 0.0
    for _ in range(_PASSES):
        gradient, hessian, curvature = surrogate.expansion(step, rows, weights)
        if not lapack.dpotrf(hessian + curvature)[1]:
            hessian = hessian + curvature
        least = max(_ROUNDING * value, _WORTHWHILE_IF_DAMPED * (model.fun - value))
        for _ in range(_RETRIES):
            damped = hessian + damping * np.eye(len(step))
            candidate = convex_step(coordinates, model.x, gradient - damped @ step, damped, radius)
            offset = coordinates.offset(candidate - model.x)
            move, predicted = offset - step, surrogate.at(offset)
            values = squares(predicted)
            gain, hope = value - objective.value(values), -float(gradient @ move)
            if gain > _SUFFICIENT * hope or not hope > least:
                break
            # Levenberg and Marquardt's damping, enough to make the move a few times shorter.
            damping = max(_MORE_DAMPING * damping, _FIRST_DAMPING * hope / float(move @ move))
        if not gain > 0:
            break
        point, step, rows, value = candidate, offset, predicted, value - gain
        if gain < (_WORTHWHILE_IF_DAMPED if damping else _WORTHWHILE) * (model.fun - value):
            break
        weights, damping = objective.weights(values), damping / _LESS_DAMPING
    return point, model.fun - value


def convex_step(
    coordinates: ScaledCoordinates, x: Array, gradient: Array, hessian: Array, radius: float
) -> Array:
    """A trust-region step on a convex model. Of equally good steps it takes the shortest."""
    size = float(hessian.diagonal().max())
    if not (0 < size < np.inf and np.isfinite(gradient).all()):
        return x
    ridge = _RIDGE * np.eye(len(gradient))
    return coordinates.step(x, gradient / size, hessian / size + ridge, radius)
