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
from lovomodel._lowder.measure.measurement import Measurement, terms
from lovomodel._lowder.measure.noise import estimate_noise
from lovomodel._lowder.measure.optimality import Assessment, Precision, stationarity
from lovomodel._lowder.measure.optimality_test import Findings, differences, optimality_test
from lovomodel._lowder.measure.stencil import Line, magnitude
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
# An estimate of noise is only good to about a factor of two, so it takes this to differ from one.
_DISTINCT = 3.0
# The message names noise that is at least this share of the accuracy, and so many variables.
_NOTABLE, _MOST_NAMED = 0.1, 3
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
    return Verdict(
        Status.STALLED,
        message=f"The values have noise or jumps of about {noise:.1g}, which hide the differences "
        'near this point. Lowder(noise="auto") averages them out, and gives an error bar.',
    )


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
    is_retry = is_noise_fresh = False
    while (model := model_of()).coordinates.dimension:
        guess, steps = yield from guess_for_test(model, precision, is_retry)
        (centre,) = yield from observe(model.objective.reads, [model.x])
        if precision.is_at_floor(guess):
            return (yield from _at_floor(model, precision))
        # The estimate for a piece with curvature never falls, so only a retry needs a new one.
        keeps_noise = bool(guess.piece.has_curvature and precision.noise and not is_retry)
        findings = yield from optimality_test(
            guess, precision, is_retry, is_noise_fresh or keeps_noise, steps
        )
        measurement, has_kink, test = findings
        log.info(
            "%s tested: π=%.2g, f can fall by %.2g, and %.2g passes",
            *(model.piece, test.stationarity, test.decrease, test.accuracy),
        )
        stencil = measurement.stencil
        if test.decrease > precision.error(measurement.expansion):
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
    least = max(least, _DISTINCT * precision.noise)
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
    measurement, _, test = findings
    obstacle = _obstacle(findings, precision)
    status, message = (Status.STALLED, obstacle) if obstacle else (Status.CONVERGED, "")
    if not obstacle and measurement.stencil.piece.is_violation:
        log.info("%s stops, as it cannot meet its limits", measurement.stencil.piece)
        return Verdict(Status.INFEASIBLE)
    noise, tolerance = measurement.expansion.noise(precision.noise), precision.tolerance or 0.0
    if not obstacle and noise > _NOTABLE * test.accuracy and test.accuracy > tolerance:
        message = (
            "The point is as low as its values can tell: they are rounded or have noise, so fun "
            f"is accurate to about {test.accuracy:.1g}. If it is noise, "
            'Lowder(noise="auto") goes further.'
        )
    log.info("%s stops, %s. %s", measurement.stencil.piece, status, message)
    return Verdict(status, test.stationarity, message, measurement=measurement)


def _obstacle(findings: Findings, precision: Precision) -> str:
    """Why the point cannot be called converged; empty if it can."""
    measurement, has_kink, test = findings
    at, lines = measurement.expansion, measurement.lines

    def names(chosen: list[Line]) -> str:
        return _names(measurement, precision, [line.step for line in chosen])

    if at.fun - at.piece.floor <= test.accuracy and not precision.noise:
        return ""  # zero but for rounding
    if failed := [ln for ln in lines if not ln.points or (ln.has_failures and not test.is_passed)]:
        return (
            f"Calls fail right beside this point, along {names(failed)}, so the optimality test "
            "could not pass. If the black box is undefined there, declare that with bounds or "
            "constraints."
        )
    if at.piece.has_curvature and not any(line.change for line in lines):
        return (
            "The kept residuals do not change near x. Check the black boxes, or choose another "
            "start."
        )
    if at.piece.has_curvature and (lost := [line for line in lines if line.is_plateau]):
        return (
            f"The residuals no longer depend on {names(lost)} here, so the test cannot tell "
            "whether a better value exists. Choose another start, or add bounds."
        )
    is_noisy = precision.error(at) > precision.allowed_error(at)
    if at.piece.has_curvature and precision.accuracy(at) > precision.wanted(at):
        # Steps that clear the noise must still be short enough for the residuals to be straight.
        is_noisy |= any(
            magnitude(ln.second) > magnitude(ln.first) / 2 for ln in lines if precision.noise
        )
    if is_noisy and any(line.change for line in lines):
        return _noise_advice(precision, at)
    if has_kink:
        return (
            "The values have a kink or jumps at this point, so the optimality test cannot tell "
            "whether it is a minimum. Declare the branches of a minimum as separate components."
        )
    if unresolved := [line for line in lines if line.is_unresolved]:
        return (
            f"No step showed how the values depend on {names(unresolved)}, so the optimality test "
            "could not pass. Check the black boxes for jumps, or give a scale."
        )
    if not test.is_passed:
        steepest = max(lines, key=lambda line: abs(terms(measurement.stencil, line)[0]))
        return (
            f"The values still slope along {names([steepest])}, but no step went lower. Check the "
            "black boxes for noise or kinks."
        )
    return ""


def _noise_advice(precision: Precision, at: Expansion) -> str:
    fun, error = precision.problem.transform.signed(at.fun), precision.error(at)
    if error <= _DISTINCT * replace(precision, noise=0.0).error(at):
        return (
            f"Rounding hides the differences between values near {fun:.6g}, so the point is as "
            "good as they can tell. Subtract the constant in the black box to go further."
        )
    if at.piece.reads.has_limits:
        return (
            f"The outputs have noise or jumps, which change the objective by about {error:.1g} and "
            "hide the differences near this point. Give more digits or a finer mesh, or accept "
            "that with Lowder(tolerance=...)."
        )
    return too_noisy(error).message


def _names(measurement: Measurement, precision: Precision, steps: list[Array]) -> str:
    """The entries of x that these steps move most, for their units."""
    moves = measurement.stencil.coordinates.moves
    shares = np.abs(np.array(steps) @ moves) / np.linalg.norm(moves, axis=0)
    entries = dict.fromkeys(np.nan_to_num(shares).argmax(axis=1).tolist())
    names = [precision.problem.entry_name(entry) for entry in entries]
    more = len(names) - _MOST_NAMED
    return ", ".join(names[:_MOST_NAMED]) + (f" and {more} more" if more > 0 else "")
