"""Steps on one smooth piece."""

import math

import numpy as np

from lovomodel._arrays import Array, norm
from lovomodel._lowder.geometry.hidden_constraint import REACH
from lovomodel._lowder.models.linear import LinearModel
from lovomodel._lowder.models.model import Trial
from lovomodel._lowder.models.quadratic import QuadraticModel
from lovomodel._lowder.models.response_surface import SIGNIFICANT, ResponseSurface

# Where no curvature has shown, π is so many radii. This only keeps it finite.
_FARTHEST = 1e3
# A decrease below this share of the noise is not worth a step. Chosen on seed 0 of MIX.
_WORTHWHILE = 1 / 3


def linear_step(model: LinearModel, radius: float) -> Trial:
    """The paper's step. Dividing g by a curvature makes π a length, in any units of f."""
    coordinates, gradient = model.coordinates, model.gradient
    if not gradient.any():
        return Trial(model.x, 0.0, 0.0, 0.0, radius)
    x = coordinates.step(model.x, gradient, None, radius)
    d = coordinates.offset(x - model.x)
    curvature = max(model.curvature, float(np.abs(gradient).max()) / (_FARTHEST * max(radius, 1)))
    stationarity = coordinates.stationarity(model.x, gradient / curvature)
    return Trial(x, norm(d), -float(gradient @ d), stationarity, radius)


def quadratic_step(model: QuadraticModel, radius: float) -> Trial:
    """The model's minimiser within the radius, on the good side of any hidden constraint."""
    at = model.expansion()
    x = _turned(model, at.minimise(radius)[0], radius)
    d = at.coordinates.offset(x - at.x)
    # ‖d‖ is π in the model's own metric, where the projected gradient step is Newton's.
    return Trial(x, norm(d), -at.change(d), norm(d), radius)


def significant_step(model: ResponseSurface, radius: float) -> Trial:
    """A decrease that chance would explain counts as none, which calls for more samples."""
    for length in (radius, 1.0) if radius > 1 else (radius,):
        point, decrease = model.expansion().minimise(length)
        offset = model.coordinates.offset(point - model.x)
        doubt = SIGNIFICANT * model.regression.error(offset, is_change=True)
        if is_clear := decrease > max(doubt, _WORTHWHILE * model.noise):
            break
    return Trial(point, norm(offset), decrease, math.inf if is_clear else 0.0, radius)


def _turned(model: QuadraticModel, x: Array, radius: float) -> Array:
    if x is model.x or not model.hidden.is_suspected:
        return x
    d, failures = model.coordinates.offset(x - model.x), model.failures_within(REACH * radius)
    turned = model.hidden.turn(d, model.offsets(), failures, model.gradient, model.hessian, radius)
    return x if turned is None else model.coordinates.step(model.x, *turned, radius)
