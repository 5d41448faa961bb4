"""The optimality test, on a fresh Jacobian whose accuracy is itself tested."""

import math

import numpy as np

from lovomodel._arrays import Array
from lovomodel._lowder.models.gauss_newton import GaussNewton
from lovomodel._lowder.models.model import Verdict
from lovomodel._lowder.models.samples import Sample, observe
from lovomodel._lowder.piece import Calls
from lovomodel._problem.status import Status

_SPACING = 1e-6
_STATIONARY = 1e-5
# The most by which a further point may miss the plane of the differences, over their size.
_SMOOTH = 1e-3
# A variable is faint if one unit of it changes the residuals by less than this share.
_FAINT = 1e-3

_FLAT = "The kept residuals do not change near x. Check the black boxes, or choose another start."
_FAILING = "Calls next to x fail, so it cannot be tested. Declare bounds or sets that avoid them."
_NOISY = (
    "The kept residuals have noise, rounding or jumps of about {:.1g}, which hide the differences "
    "near this point. It is as good as they can tell; return more accurate values to go further."
)


def inspect(model: GaussNewton) -> Calls[Verdict | None]:
    """Make the Jacobian fit for `judge` with n + 1 calls, or say what prevents that."""
    spacing = _SPACING
    while True:
        samples = yield from model.surround(spacing)
        if any(map(model.has_gaps, samples)):
            return Verdict(Status.STALLED, None, _FAILING)
        differences = np.array([model.change(sample) for sample in samples])
        # Rounded values do not change at all over a short distance.
        if change := max(map(model.measure, differences), default=0.0):
            break
        if (spacing := 30 * spacing) > 1:
            return Verdict(Status.STALLED, None, _FLAT)
    miss = yield from _roughness(model, samples, differences)
    if miss is None:
        return Verdict(Status.STALLED, None, _FAILING)
    if miss > _SMOOTH * max(change, spacing * model.residual_norm):
        typical = miss / math.sqrt(model.weights.sum())
        return Verdict(Status.STALLED, None, _NOISY.format(typical), noise=miss)
    for sample in samples:
        model.add(sample)
    return None


def stretch(model: GaussNewton) -> Calls[None]:
    """Follow each faint variable for as long as it pays, lest too small a unit hide its slope."""
    entries = model.coordinates.offset(np.eye(model.problem.n))
    slopes, column_norms = entries @ model.gradient, model.column_norms
    is_faint = column_norms * model.units < _FAINT * model.residual_norm
    for entry in np.flatnonzero(
        is_faint & (np.abs(slopes) > _FAINT * column_norms * model.residual_norm)
    ):
        move, slope = np.zeros(model.problem.n), slopes[entry]
        move[entry] = -math.copysign(model.units[entry] / 2, slope)
        while abs(move[entry]) * column_norms[entry] ** 2 < abs(slope):
            point, before = model.problem.region.project(model.x + move), model.fun
            promise = -2 * float(slopes @ (point - model.x))
            if not promise > -slope * move[entry]:  # the region is in the way
                break
            (sample,) = yield from observe(model.problem, [point])
            if not before - model.loss.value(sample.squares) > promise / 2:
                break
            model.add(sample)
            model.rescale(np.abs(move))
            move *= 30


def judge(model: GaussNewton) -> Verdict:
    """Test the projected gradient over ‖J‖‖F‖: the cosine between residuals and Jacobian.

    The other two divisors serve where J or F vanishes at the answer.
    """
    residual_norm, jacobian_norm = model.residual_norm, model.jacobian_norm
    size = max(residual_norm * jacobian_norm, residual_norm**2, 1e-3 * jacobian_norm**2)
    measure = model.coordinates.stationarity(model.x, model.gradient / size) if size else 0.0
    return Verdict(Status.CONVERGED if measure <= _STATIONARY else Status.STALLED, measure)


def _roughness(
    model: GaussNewton, samples: list[Sample], differences: Array
) -> Calls[float | None]:
    """How far a point between the samples misses their plane; `None` if such points fail."""
    # Irrational shares keep rounded values from matching by luck.
    shares = np.sqrt(np.arange(len(samples)) + math.pi)
    moves = np.array([sample.x - model.x for sample in samples])
    for total in (0.618, 0.414, 0.732, 0.236):
        shares *= total / shares.sum()
        (probe,) = yield from observe(model.problem, [model.x + shares @ moves])
        if not model.has_gaps(probe):
            return model.measure(model.change(probe) - np.tensordot(shares, differences, 1))
    return None
