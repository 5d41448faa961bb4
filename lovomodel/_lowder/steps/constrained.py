"""The step on a model of all outputs: first towards the limits, then downhill along them."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lovomodel._arrays import Array, Indices, norm
from lovomodel._lowder.geometry.programs import Solution
from lovomodel._lowder.models.augmented import SLACK
from lovomodel._lowder.models.dependence import are_implied
from lovomodel._lowder.models.model import AT_RADIUS, Trial
from lovomodel._lowder.models.outputs import OutputModel
from lovomodel._lowder.steps.exchange import promising_choices
from lovomodel._lowder.steps.restoration import normal_step
from lovomodel._lowder.steps.sqp import SmoothProblem, linearised, minimise
from lovomodel._problem.objective.base import Sample

# These were set by hand, with the HSC suite in view.
# The normal step may take this share of the radius, as in Byrd and Omojokun's method.
_NORMAL = 0.8
# Only the violation counts once that step lowers it by less than this share of its length.
_SLOW = 0.01
# A step is made again so many times at most, if its penalty chooses another iterate or it gains
# nothing. The radius then shrinks by the given factor.
_TRIES, _RETREAT = 5, 0.1
# The entries to keep are chosen again so many times at most.
_CONCENTRATIONS = 20
# A model whose latest error is below this share would bear a longer step.
_ACCURATE = 0.1
# A move of this share of the radius leaves the multipliers as they are.
_SLIGHT = 1e-5
# A fall in the violation says what penalty is needed if it is so many times its rounding or noise.
_RESOLVED = 30.0
# These were set by hand, with portfolios and the LTS sets in view.
# Other entries to drop are sought once a step promises this share of f, until so many of the steps
# that follow have failed.
_SETTLED, _MISSES = 1e-6, 3
# They are sought within so many units: on tangents that are exact, and on others.
_EXACT_REACH, _REACH = 1e3, 2.0


class Choice(NamedTuple):
    """Which components and which limited entries are kept."""

    components: Array
    entries: NDArray[np.bool_]

    @classmethod
    def at(cls, model: OutputModel, sample: Sample) -> "Choice":
        return cls(model.terms.kept(sample), model.limits.kept(sample.limited))

    def key(self) -> bytes:
        return self.components.tobytes() + self.entries.tobytes()


class Subproblem(NamedTuple):
    """A smooth problem, and the places of its terms and limits among all of the model's."""

    smooth: SmoothProblem
    terms: Indices
    entries: Indices


def constrained_step(model: OutputModel, radius: float) -> Trial:
    """It also brings the model's multipliers and penalty up to date, which may move its iterate."""
    if not model.coordinates.dimension or model.is_erratic:
        return Trial(model.x, 0.0, 0.0, 0.0, radius)
    for _ in range(_TRIES):
        model.follow_slopes()
        centre, step = model.centre, _step(model, radius)
        if model.centre is not centre:
            continue
        if model.rate(model.predicted(step)) < model.fun:
            break
        if model.is_feasible or model.is_restoring:  # the search of the models may have gone astray
            radius *= _RETREAT
        else:
            model.restore()
    else:
        step = 0 * step
    trial = _trial(model, step, radius)
    if model.has_choices and trial.decrease <= _SETTLED * model.height:
        return _exchange_step(model, radius) or trial
    return trial


def _exchange_step(model: OutputModel, radius: float) -> Trial | None:
    """Once the entries that it keeps allow little more: a step on which others are dropped."""
    least = _SETTLED * model.height
    misses = sum(abs(merit - model.fun) <= least for merit in model.searches)
    if misses >= _MISSES:
        return None
    reach = _EXACT_REACH if model.samples.is_linear() else _REACH / 2**misses
    rng, count = np.random.default_rng(len(model.searches)), len(model.centre.rows)
    model.searches.append(model.fun)
    for node in promising_choices(model, reach, rng)[:_MISSES]:
        components = (
            model.terms.kept(model.centre)
            if model.terms.is_sum
            else np.where(node.dropped[:count], 0.0, 1.0)
        )
        centre = model.centre
        step = _step(model, reach, Choice(components, ~node.dropped[count:]))
        if model.centre is centre and (trial := _trial(model, step, radius)).decrease > least:
            return trial._replace(is_held_back=True)
    model.searches += [model.fun] * _MISSES
    return None


def _trial(model: OutputModel, step: Array, radius: float) -> Trial:
    point = model.chart.point(step)
    step = model.chart.position(point)
    expected = model.predicted(step)
    decrease = model.fun - model.rate(expected)
    if not (step.any() and decrease > 0):
        return Trial(model.x, 0.0, 0.0, 0.0, radius)
    may_grow = model.relative_error < _ACCURATE and norm(step) > AT_RADIUS * radius
    restores = (
        not model.is_feasible and model.limits.violation(expected.limited) < model.violation / 2
    )
    return Trial(point, norm(step), decrease, math.inf, radius, may_grow or restores)


def estimate_multipliers(model: OutputModel, radius: float) -> None:
    """Those at the iterate itself, from the limits and terms within this radius of binding."""
    model.follow_slopes()
    sub = _independent(model, subproblem(model, Choice.at(model, model.centre), radius))
    start = _first_guess(model, sub, np.zeros(model.coordinates.dimension))
    # Some slack keeps the errors of opposed limits from making a vertex, with huge multipliers.
    slack = SLACK / 2 * model.limits.tolerance(model.centre.limited) / model.limit_scale
    smooth, slack = sub.smooth.relaxed(start.step), np.minimum(slack[sub.entries], _SLIGHT * radius)
    smooth = smooth._replace(lower=smooth.lower - slack, upper=smooth.upper + slack)
    program = linearised(smooth, start)
    if (found := sub.smooth.solve(program, radius)) is not None:
        _adopt(model, sub, found)


def tangent_value(model: OutputModel, radius: float) -> float:
    """The least f of the linearised problem within the radius, which bounds a convex one."""
    smooth = subproblem(model, Choice.at(model, model.centre), radius).smooth
    step, count = np.zeros(model.coordinates.dimension), smooth.limits.size
    start = Solution(step, np.zeros(smooth.terms.size), np.zeros(count))
    program = linearised(smooth.relaxed(step), start)
    if (found := smooth.solve(program, radius)) is None:
        return -math.inf
    return model.samples.unstretched(float((program.values + program.slopes @ found.step).max()))


def subproblem(model: OutputModel, choice: Choice, radius: float) -> Subproblem:
    """That of one choice, without the terms and limits that cannot bind within the radius."""
    places, terms = model.terms.of(model.row_models, choice.components)
    if terms.size > 1:
        reach = terms.reach(radius)
        may_bind = np.flatnonzero(terms.values + reach >= (terms.values - reach).max())
        places, terms = places[may_bind], terms.take(may_bind)
    limits, (lower, upper) = model.limit_models, model.limits.room(model.centre.limited)
    reach = limits.reach(radius) / model.limit_scale
    is_in_reach = (np.minimum(-lower, upper) <= reach) & (reach > 0)
    is_implied = model.dependence.is_implied & (not model.is_restoring)
    entries = np.flatnonzero(choice.entries & is_in_reach & ~is_implied)
    limits = limits.take(entries).times(1 / model.limit_scale[entries])
    limits, sides = limits._replace(values=0 * limits.values), (lower[entries], upper[entries])
    return Subproblem(SmoothProblem(*model.chart.frame, terms, limits, *sides), places, entries)


def _independent(model: OutputModel, sub: Subproblem) -> Subproblem:
    """Without the limits that its equalities imply to first order."""
    smooth, is_equality = sub.smooth, model.limits.is_equality[sub.entries]
    left = np.flatnonzero(~are_implied(smooth.limits.slopes, is_equality))
    if len(left) == len(sub.entries):
        return sub
    limits, lower, upper = smooth.limits.take(left), smooth.lower[left], smooth.upper[left]
    smooth = smooth._replace(limits=limits, lower=lower, upper=upper)
    return Subproblem(smooth, sub.terms, sub.entries[left])


def _step(model: OutputModel, radius: float, other: Choice | None = None) -> Array:
    """From the choice that is best at the iterate, or from another."""
    choice, violation = other or Choice.at(model, model.centre), model.violation
    sub = subproblem(model, choice, radius)
    smooth = sub.smooth
    reach = radius if model.is_restoring else _NORMAL * radius
    step = normal_step(smooth.coordinates, smooth.x, smooth.limits, smooth[-2:], reach)
    left = model.limits.violation(model.predicted(step).limited)
    is_slow = violation - left < _SLOW * min(violation, reach, 1.0)
    if is_slow and not (model.is_restoring or model.is_feasible or other):
        model.restore()
    if model.is_restoring:
        return step
    seen = {choice.key()}
    for _ in range(_CONCENTRATIONS):
        sub = _independent(model, sub)
        found = minimise(sub.smooth.relaxed(step), _first_guess(model, sub, step), radius)
        _adopt(model, sub, found)
        step, expected = found.step, model.predicted(found.step)
        if (choice := Choice.at(model, expected)).key() in seen:
            break
        seen.add(choice.key())
        sub = subproblem(model, choice, radius)
    if len(model.limits):
        fall = violation - model.limits.violation(expected.limited)
        rise = model.value_of(expected) - model.value
        # Multipliers of limits that the radius keeps out of reach say little.
        needed = norm(found.multipliers) if left <= _SLOW * violation else 0.0
        model.penalise(
            max(needed, rise / fall if fall > _RESOLVED * model.samples.resolution else 0.0)
        )
    return step


def _first_guess(model: OutputModel, sub: Subproblem, step: Array) -> Solution:
    weights = model.weights[sub.terms]
    if not weights.any():
        weights = np.eye(1, len(weights), int(sub.smooth.terms.values.argmax()))[0]
    scale = model.limit_scale[sub.entries]
    return Solution(step, weights / weights.sum(), model.multipliers[sub.entries] * scale)


def _adopt(model: OutputModel, sub: Subproblem, found: Solution) -> None:
    weights, multipliers = np.zeros(len(model.terms)), np.zeros(len(model.limits))
    weights[sub.terms] = found.weights
    multipliers[sub.entries] = found.multipliers / model.limit_scale[sub.entries]
    model.adopt_multipliers(weights, multipliers)
