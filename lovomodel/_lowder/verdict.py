"""The one place where the end of a run is judged."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lovomodel._arrays import Array
from lovomodel._lowder.calls import Calls, observe
from lovomodel._lowder.descent import learn
from lovomodel._lowder.geometry.coordinates import ScaledCoordinates
from lovomodel._lowder.log import log
from lovomodel._lowder.measure.expansion import Expansion
from lovomodel._lowder.measure.floor import bound_gain, confirms_floor, is_zero
from lovomodel._lowder.measure.measurement import Measurement
from lovomodel._lowder.measure.noise import estimate_noise
from lovomodel._lowder.measure.obstacles import DISTINCT, noise_message, obstacle
from lovomodel._lowder.measure.optimality import (
    Assessment,
    Precision,
    stationarity,
)
from lovomodel._lowder.measure.optimality_test import Findings, differences, optimality_test
from lovomodel._lowder.models.model import Model
from lovomodel._lowder.models.outputs import OutputModel
from lovomodel._lowder.models.response_surface import ResponseSurface
from lovomodel._lowder.steps.constrained import estimate_multipliers
from lovomodel._problem.objective.base import Objective, Outputs
from lovomodel._problem.status import Status
from lovomodel._solving.solver import Criticality, Report

# These were set with seeds 0 and 2 of MIX and NIST's regressions in view, exact and rounded.
# A descent that realises less than this share of what the test promised has met an obstacle.
_REALISED = 0.01
# A step that realises less than this may have met noise.
_KEPT_PROMISE = 0.25
# Scatter that is this share of f above its floor comes from a step that was far too long.
_TOO_LONG = 0.1
# The message names noise that is at least this share of the accuracy.
_NOTABLE = 0.1
# Tied components are tested too if there are only so many, as each takes a test's calls.
_MOST_TIES = 8
# Limits and terms within so many units may get a multiplier: a few of the test's steps.
_MULTIPLIER_RADIUS = 1e-3


class Verdict(NamedTuple):
    """How a run ended.

    Attributes:
        status: `None` if that is still open.
        measurement: The one at its last point, if the verdict needed any.
    """

    status: Status | None
    stationarity: float | None = None
    message: str = ""
    criticality: Criticality | None = None
    measurement: Measurement | None = None

    @property
    def is_converged(self) -> bool:
        return self.status is Status.CONVERGED

    def write(self, report: Report) -> None:
        report.status, report.message = self.status, self.message
        report.stationarity, report.criticality = self.stationarity, self.criticality


CUT_SHORT = "The budget ran out during the search for a better point; raise it to finish that."
PENALTY_ADVICE = (
    "The objective has a kink or a very narrow valley here. If a penalty term makes that, declare "
    "it in limits instead."
)

UNDECIDED = Verdict(None)
FAILED = Verdict(Status.FAILED)
UNCHECKED = Verdict(
    Status.BUDGET,
    message="The solver's own test passed, but the budget ran out while that was being checked. "
    "Raise budget to go on; with a journal, no call is paid for twice.",
)
UNBOUNDED = Verdict(
    Status.UNBOUNDED,
    message="The objective kept falling as the point ran off: it is unbounded below, or has no "
    "minimiser. Add bounds or constraints, or check the sign of the components.",
)


def refuted(solver: str, finding: str) -> Verdict:
    """That on an outside solver's `converged`, which our own test contradicts."""
    return Verdict(
        Status.STALLED,
        message=f"{solver!r} ended as converged, but {finding}. Start again from this point, try "
        "another solver, or give each variable a scale.",
    )


def too_noisy(noise: float) -> Verdict:
    return Verdict(Status.STALLED, message=noise_message(noise))


def conclude(
    model_of: Callable[[], Model],
    precision: Precision,
    resume: Callable[[Findings], Calls[Verdict | None]],
) -> Calls[Verdict]:
    """Test a run's iterate, and go on for as long as the test finds something to gain.

    The verdict always rests on a measurement at the final point.

    Args:
        model_of: Gives the run's model, which an index swap may replace.
        resume: Descends again with what a test has found. A verdict ends it without another.
    """
    while True:
        verdict = yield from _test_until_settled(model_of, precision, resume)
        if not (
            verdict.is_converged and (yield from bound_gain(model_of().expansion(), precision))
        ):
            return verdict


def _test_until_settled(
    model_of: Callable[[], Model],
    precision: Precision,
    resume: Callable[[Findings], Calls[Verdict | None]],
) -> Calls[Verdict]:
    is_retry = is_noise_fresh = False
    while (model := model_of()).coordinates.dimension:
        guess, steps = yield from guess_for_test(model, precision, is_retry)
        (centre,) = yield from observe(model.objective.reads, [model.x])
        if precision.is_at_floor(guess) and (yield from confirms_floor(guess, precision)):
            return (yield from _at_floor(model, precision))
        # The estimate for a piece with curvature never falls, so only a retry needs a new one.
        keeps_noise = bool(guess.piece.has_curvature and precision.noise and not is_retry)
        findings = yield from optimality_test(
            guess, precision, is_retry, is_noise_fresh or keeps_noise, steps, is_hasty=not is_retry
        )
        measurement, has_kink, test, _ = findings
        log.info(
            "%s tested: π=%.2g, f can fall by %.2g, and %.2g passes",
            *(model.piece, test.stationarity, test.decrease, test.accuracy),
        )
        stencil = measurement.stencil
        is_worth_a_round = not (precision.is_hurried and test.is_passed)
        if test.decrease > precision.error(measurement.expansion) and is_worth_a_round:
            yield from stencil.changes([test.point])
        if max(test.decrease, stencil.lowest[1]) <= test.accuracy:
            if steps is None:  # a lower Lagrangian is no better point
                yield from learn(model, [stencil.lowest[0]])
            return _after_test(findings, precision)
        if is_noise_fresh := (yield from _finds_noise(measurement, test, precision)):
            continue
        if verdict := (yield from resume(findings)):
            return verdict
        gain = model.rate(centre) - model_of().fun
        has_gained = gain > max(test.accuracy, _REALISED * test.decrease)
        has_gained |= test.decrease == math.inf and model.expansion().piece.gap < math.inf
        if has_kink:  # along its ridge a descent only crawls
            has_gained &= gain > _REALISED * precision.size(guess)
        if not (has_gained or has_kink) and (yield from is_zero(findings, precision)):
            log.info("%s stops, converged. It is as good as zero.", model.piece)
            return Verdict(Status.CONVERGED, 0.0, measurement=measurement)
        if is_retry and not has_gained:
            return _after_test(findings._replace(test=test._replace(decrease=np.inf)), precision)
        is_retry = not has_gained
    return Verdict(Status.CONVERGED, 0.0)


def guess_for_test(
    model: Model, precision: Precision, is_retry: bool
) -> Calls[tuple[Expansion, Array | None]]:
    """A model's expansion. If that has multipliers, they come from the test's own differences.

    Returns also the steps of those.
    """
    if not isinstance(model, OutputModel):
        return model.expansion(), None
    estimate_multipliers(model, _MULTIPLIER_RADIUS)
    _note_size(model, precision)
    lines = yield from differences(model.expansion(), precision, is_retry)
    points = [point for line in lines if not line.is_longest for point in line.points]
    model.absorb((yield from observe(model.objective.reads, points)))
    estimate_multipliers(model, _MULTIPLIER_RADIUS)
    _note_size(model, precision)
    return model.expansion(), np.array([line.step for line in lines])


def _note_size(model: OutputModel, precision: Precision) -> None:
    """f may have risen on the way to its limits, so its gain is not a fall from the top."""
    fun = model.expansion().fun
    precision.top = fun + (fun if model.is_restoring else model.gain)
    precision.first_difference = model.objective_change
    precision.least_size = 0.0 if model.is_restoring else model.least_size


def after_regression(
    surface: ResponseSurface, tolerance: float, has_ended: bool, is_sharp: bool
) -> Verdict:
    """Under noise no test can pass, so the verdict rests on the expected gap.

    Args:
        has_ended: Whether the run ended before the budget did.
        is_sharp: Whether it is as accurate as was asked.
    """
    level = f"The values have noise of about {surface.noise:.2g}"
    gap = f"x is expected to be about {surface.gap:.1g} worse than the optimum"
    if (has_ended and is_sharp) or (surface.gap <= surface.noise and not tolerance):
        message = f"{level}, and {gap}. fun is an estimate of the true value at x."
        return Verdict(Status.CONVERGED, message=message)
    if has_ended:
        message = f"{level}, and no further samples near x can sharpen the estimate."
        return Verdict(Status.STALLED, message=message)
    place = gap if surface.gap < math.inf else "the optimum is not located yet"
    message = f"The budget is used up, so raise it to go on. {level}, and {place}."
    return Verdict(Status.BUDGET, message=message)


def criticality(
    objective: Objective,
    model: Model,
    precision: Precision,
    coordinates_of: Callable[[Outputs], ScaledCoordinates],
) -> Calls[Criticality]:
    """Strong if x is stationary for every piece of the objective that attains its value."""
    at, components = model.expansion(), model.piece.components
    if precision.is_at_floor(at):  # so is every piece that ties
        return "strong"
    ((_, rows, values, _),) = yield from observe(objective.reads, [model.x])
    level = values[components].max() + replace(precision, tolerance=None).accuracy(at)
    tied = np.setdiff1d(np.flatnonzero(values <= level), components)
    if len(tied) > _MOST_TIES or (len(tied) and len(components) > 1):
        return "weak"
    for component in tied:
        piece = objective.reads.piece(np.eye(1, len(values), component)[0], rows.shape[1])
        if piece.reads.has_limits:
            return "weak"
        if (coordinates := coordinates_of(piece.reads)).dimension:
            guess = Expansion.level(piece, coordinates, model.x, values[component])
            findings = yield from optimality_test(guess, replace(precision))
            if not findings.test.is_passed:
                return "weak"
    return "strong"


def _finds_noise(measurement: Measurement, test: Assessment, precision: Precision) -> Calls[bool]:
    """Look for noise along a step that gained far less than the test predicted.

    Noise may hide the gain. Far slighter noise may have spoilt the differences that predicted it.
    """
    stencil, at = measurement.stencil, measurement.expansion
    if stencil.lowest[1] > _KEPT_PROMISE * test.decrease or 2 * at.piece.gap >= test.decrease:
        return False
    least = at.deviation(_REALISED * test.decrease)
    if at.piece.has_curvature and not precision.noise:
        least = min(least, _noise_to_predict(_REALISED * test.decrease, at))
    least = max(least, DISTINCT * precision.noise)
    step = stencil.coordinates.offset(test.point - stencil.x)
    noise = (yield from estimate_noise(stencil, step, least)).deviation
    if is_found := noise > least and at.noise(noise) <= _TOO_LONG * (at.fun - at.piece.floor):
        precision.noise = noise
    return is_found


def _noise_to_predict(decrease: float, at: Expansion) -> float:
    """The noise σ in residuals that makes one-sided differences predict this decrease at a minimum.

    Each slope is then off by a variance of 8σ²f, and Newton's step predicts ½ 8σ²f · trace(H⁻¹).
    """
    trace = float(np.abs(np.linalg.pinv(at.hessian, hermitian=True).diagonal()).sum())
    return math.sqrt(decrease / trace / at.fun) / 2 if trace else math.inf


def _at_floor(model: Model, precision: Precision) -> Calls[Verdict]:
    """f cannot fall by more than its height above the floor, so this needs no measurement."""
    guess = model.expansion()
    if model.fun - guess.piece.floor > precision.error(guess):
        yield from learn(model, [guess.minimise(1.0)[0]])
    log.info("%s stops, converged. It is as good as zero.", model.piece)
    return Verdict(Status.CONVERGED, stationarity(model.fun - guess.piece.floor, precision, guess))


def _after_test(findings: Findings, precision: Precision) -> Verdict:
    measurement, _, test, _ = findings
    why_not = obstacle(findings, precision)
    status, message = (Status.STALLED, why_not) if why_not else (Status.CONVERGED, "")
    if not why_not and measurement.stencil.piece.is_violation:
        log.info("%s stops, as it cannot meet its limits", measurement.stencil.piece)
        return Verdict(Status.INFEASIBLE)
    noise, tolerance = measurement.expansion.noise(precision.noise), precision.tolerance or 0.0
    if not why_not and noise > _NOTABLE * test.accuracy and test.accuracy > tolerance:
        message = (
            "The point is as low as its values can tell: they are rounded or have noise, so fun "
            f"is accurate to about {test.accuracy:.1g}."
        )
        if not measurement.stencil.piece.reads.has_limits:
            message += ' If it is noise, Lowder(noise="auto") goes further.'
    log.info("%s stops, %s. %s", measurement.stencil.piece, status, message)
    return Verdict(status, test.stationarity, message, measurement=measurement)
