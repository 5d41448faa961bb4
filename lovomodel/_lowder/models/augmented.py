"""The smooth function that the optimality test is given, where f has limits or kinks."""

import math

import numpy as np

from lovomodel._arrays import Array, Indices
from lovomodel._lowder.measure.expansion import Expansion
from lovomodel._lowder.models.iterate import Iterate
from lovomodel._lowder.models.quadratics import Quadratics
from lovomodel._problem.objective.lagrangian import Lagrangian

# These were set by hand, with the HSC suite in view.
# A limit or term within so many units binds, even without a multiplier. The test's steps are about
# a third of that.
_NEAR = 1e-3
# The penalty is tried at these multiples of the Lagrangian's curvature.
_PENALTIES = 4.0 ** np.arange(6)
# Curvature of this share of the largest is none.
_FLAT = 1e-8
# A limit that binds may be missed by this share of its tolerance, on either side.
SLACK = 0.01


def augmented_lagrangian(model: Iterate) -> Expansion:
    """At the model's iterate, with its latest multipliers."""
    centre, limits, terms = model.centre, model.limits, model.terms
    values, kept = model.objective.reads.values(centre.rows), terms.kept(centre)
    weights, slope = terms.component_weights(model.weights, centre), model.objective_slope
    is_tied = (kept > 0) & (values >= model.value - _NEAR * slope) & (not terms.is_sum)
    chosen = np.flatnonzero((weights > 0) | is_tied)
    is_near = (limits.distances(centre.limited) > -_NEAR) & limits.kept(centre.limited)
    binding = np.flatnonzero(((model.multipliers != 0) | is_near) & (model.limit_scale < math.inf))
    outputs = model.samples.expansions()
    parts = terms.components(outputs, chosen), outputs.take(centre.rows.size + binding)
    models = Quadratics(*map(np.concatenate, zip(*parts, strict=True)))
    multipliers = np.concatenate([weights[chosen], model.multipliers[binding]])

    across = np.diag(np.concatenate([np.zeros(len(chosen)), 1 / model.limit_scale[binding]]))
    if not terms.is_sum and (size := np.linalg.norm(parts[0].slopes, axis=1).max()):
        across[: len(chosen), : len(chosen)] = (np.eye(len(chosen)) - weights[chosen]) / size
    across *= math.sqrt(_penalty(model, models.summed(multipliers), across @ models.slopes))

    entries = np.concatenate([chosen, len(values) + binding])
    at = _expansion(model, model.value, entries, models, multipliers, across)
    sides = np.where(model.multipliers > 0, limits.upper, limits.lower)
    misses = np.abs(centre.limited - sides) - SLACK * limits.tolerance(centre.limited)
    gap = float(
        np.abs(model.multipliers[binding]) @ np.nan_to_num(misses[binding], posinf=0).clip(0.0)
    )
    gap += 0.0 if terms.is_sum else model.value - float(weights[chosen] @ values[chosen])
    at.piece.gap = gap if model.is_feasible else math.inf
    return at


def squared_violation(model: Iterate) -> Expansion:
    """‖v‖² / 2‖v(x)‖, times the penalty: it has the slope of the merit where f does not count."""
    limits, entries = model.limits, model.centre.limited
    distances, violation = limits.distances(entries), model.violation
    broken = np.flatnonzero(
        (distances > -_NEAR * min(violation, 1.0))
        & limits.kept(entries)
        & (model.limit_scale < math.inf)
    )
    signs = np.where(entries - limits.upper > limits.lower - entries, 1.0, -1.0)[broken]
    factor, scale = model.penalty / violation, model.limit_scale[broken]
    multipliers = factor * signs * distances[broken].clip(0.0) / scale
    across, models = (
        np.diag(math.sqrt(factor) / scale),
        model.samples.expansions().take(model.centre.rows.size + broken),
    )
    fun, places = model.penalty * violation / 2, len(model.centre.rows) + broken
    at = _expansion(model, fun, places, models, multipliers, across)
    at.piece.is_violation = True
    return at


def _expansion(
    model: Iterate,
    fun: float,
    entries: Indices,
    models: Quadratics,
    multipliers: Array,
    across: Array,
) -> Expansion:
    kept, centre = model.terms.kept(model.centre), model.centre
    piece = Lagrangian(model.objective.reads, kept, centre, fun, entries, multipliers, across)
    normals = across @ models.slopes
    hessian = models.curvature(multipliers) + normals.T @ normals
    return Expansion(
        piece, model.chart.coordinates, centre.x, fun, multipliers @ models.slopes, hessian
    )


def _penalty(model: Iterate, lagrangian: Quadratics, normals: Array) -> float:
    """Enough to outweigh the negative curvature that lies across the limits."""
    (gradient,), (hessian,) = lagrangian.slopes, lagrangian.hessians
    least = max(float(np.linalg.norm(hessian)), model.objective_slope) or 1.0
    if not normals.any() or not np.isfinite(hessian).all():
        return least
    penalised = hessian / least + _PENALTIES[:, None, None] * (normals.T @ normals)
    if np.linalg.eigvalsh(penalised[0])[0] < -_FLAT:  # it does no harm where the set is in the way
        coordinates, x = model.chart.coordinates, model.centre.x
        moves = -_NEAR * np.diag(np.sign(gradient))
        blocked = moves - [coordinates.offset(coordinates.nearest(x, move) - x) for move in moves]
        penalised += _PENALTIES[-1] * blocked.T @ blocked / _NEAR**2
    negative = (np.linalg.eigvalsh(penalised) < -_FLAT).sum(axis=1)
    return 2 * least * float(_PENALTIES[negative.argmin()])
