"""Ending a descent: measure, test, and go on for as long as the test finds something to gain."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, Protocol

import numpy as np

from lovomodel._arrays import Array
from lovomodel._lowder.calls import Calls
from lovomodel._lowder.log import log
from lovomodel._lowder.measure.expansion import Expansion
from lovomodel._lowder.measure.inspection import Inspection, inspect
from lovomodel._lowder.measure.measurement import Measurement, terms
from lovomodel._lowder.measure.noise import estimate_noise, noise_in_f, noise_in_outputs
from lovomodel._lowder.measure.optimality import Assessment, Precision, assess, stationarity
from lovomodel._lowder.measure.stencil import Line, magnitude, stencil_at
from lovomodel._lowder.models.model import Model
from lovomodel._problem.status import Status

# A descent that realises less than this share of what the test promised has met an obstacle.
_REALISED = 0.01
# A step that realises less than this may have met noise.
_KEPT_PROMISE = 0.25
# Scatter that is this share of a sum of squares comes from a step that was far too long.
_LOUD = 0.1


class Verdict(NamedTuple):
    """How a descent ended."""

    status: Status
    stationarity: float | None = None
    message: str = ""


UNBOUNDED = Verdict(
    Status.UNBOUNDED,
    message="The objective kept falling as the point ran off: it is unbounded below, or has no "
    "minimiser. Add bounds or constraints, or check the sign of the components.",
)


CUT_SHORT = "The budget ran out during the search for a better point; raise it to finish that."


def noise_advice(noise: float) -> str:
    return (
        f"The values have noise or jumps of about {noise:.1g}, which hide the differences near "
        'this point. Lowder(noise="auto") averages them out, and gives an error bar.'
    )


class Resumable(Protocol):
    """A descent that has settled."""

    @property
    def model(self) -> Model: ...

    @property
    def precision(self) -> Precision: ...

    def resume(self, measurement: Measurement, test: Assessment) -> Calls[Verdict | None]:
        """Descend again with what was measured. A verdict ends it without another test."""


def conclude(
    run: Resumable, on_last: Callable[[Measurement], object] = lambda _: None
) -> Calls[Verdict]:
    """Test the iterate. The verdict always rests on a measurement at the final point.

    Args:
        on_last: Gets that measurement, if the verdict needed one.
    """
    is_retry = is_noise_fresh = False
    while run.model.coordinates.dimension:
        model, precision, before = run.model, run.precision, run.model.fun
        guess = model.expansion()
        if guess.squares and before <= precision.wanted(guess):
            return (yield from _exact_fit(model, precision))
        stencil = yield from stencil_at(model.function, model.coordinates, model.x)
        # A fit's estimate of noise never falls, so only a failed test needs a new one.
        knows_noise = is_noise_fresh or bool(guess.squares and precision.noise and not is_retry)
        inspection = yield from inspect(stencil, guess, precision, is_retry, knows_noise)
        measurement = inspection.measurement
        test = assess(measurement, precision)
        log.info(
            "%s tested: π=%.2g, f can fall by %.2g, and %.2g passes",
            *(model.function, test.stationarity, test.decrease, test.accuracy),
        )
        if test.decrease > precision.error(measurement.expansion):
            yield from stencil.changes([test.point])
        if max(test.decrease, stencil.lowest[1]) <= test.accuracy:
            yield from model.learn([stencil.lowest[0]])
            on_last(measurement)
            return _verdict(inspection, test, precision)
        if is_noise_fresh := (yield from _finds_noise(measurement, test, precision)):
            continue
        if verdict := (yield from run.resume(measurement, test)):
            return verdict
        has_gained = before - run.model.fun > max(test.accuracy, _REALISED * test.decrease)
        if inspection.has_kink:  # along its ridge a descent only crawls
            has_gained &= before - run.model.fun > _REALISED * precision.size(guess)
        if is_retry and not has_gained:
            on_last(measurement)
            return _verdict(inspection, test._replace(decrease=np.inf), precision)
        is_retry = not has_gained
    return Verdict(Status.CONVERGED, 0.0)


def _finds_noise(measurement: Measurement, test: Assessment, precision: Precision) -> Calls[bool]:
    """Look for noise along a step that gained far less than the test predicted.

    Noise may hide the gain. Far slighter noise may have spoilt the differences that predicted it.
    """
    stencil, at = measurement.stencil, measurement.expansion
    if stencil.lowest[1] > _KEPT_PROMISE * test.decrease:
        return False
    least = noise_in_outputs(_REALISED * test.decrease, at)
    if at.squares and not precision.noise:
        least = min(least, _noise_to_predict(_REALISED * test.decrease, at))
    least = max(least, 3 * precision.noise)
    step = stencil.coordinates.offset(test.point - stencil.x)
    noise = (yield from estimate_noise(stencil, step, least)).deviation
    if is_found := noise > least and not (at.squares and noise_in_f(noise, at) > _LOUD * at.fun):
        precision.noise = noise
    return is_found


def _noise_to_predict(decrease: float, at: Expansion) -> float:
    """The noise σ in residuals that makes one-sided differences predict this decrease at a minimum.

    Each slope is then off by a variance of 8σ²f, and Newton's step predicts ½ 8σ²f · trace(H⁻¹).
    """
    trace = float(np.abs(np.linalg.pinv(at.hessian, hermitian=True).diagonal()).sum())
    return math.sqrt(decrease / trace / (4 * at.fun)) if trace else math.inf


def _exact_fit(model: Model, precision: Precision) -> Calls[Verdict]:
    """A sum of squares cannot fall by more than itself, so this needs no measurement."""
    guess = model.expansion()
    if model.fun > precision.error(guess):
        yield from model.learn([guess.minimise(1.0)[0]])
    log.info("%s stops, converged. The residuals are as good as zero.", model.function)
    return Verdict(Status.CONVERGED, stationarity(model.fun, precision, guess))


def _verdict(inspection: Inspection, test: Assessment, precision: Precision) -> Verdict:
    measurement, at = inspection.measurement, inspection.measurement.expansion
    obstacle = _obstacle(inspection, test, precision)
    status, message = (Status.STALLED, obstacle) if obstacle else (Status.CONVERGED, "")
    noise = noise_in_f(precision.noise, at)
    if not obstacle and noise > 0.1 * test.accuracy > 0.1 * (precision.tolerance or 0.0):
        message = (
            "The point is as low as its values can tell: they are rounded or have noise, so fun "
            f"is accurate to about {test.accuracy:.1g}. If it is noise, "
            'Lowder(noise="auto") goes further.'
        )
    log.info("%s stops, %s. %s", measurement.stencil.function, status, message)
    return Verdict(status, test.stationarity, message)


def _obstacle(inspection: Inspection, test: Assessment, precision: Precision) -> str:
    """Why the point cannot be called converged; empty if it can."""
    measurement, at = inspection.measurement, inspection.measurement.expansion
    lines = measurement.lines

    def names(chosen: list[Line]) -> str:
        return _names(measurement, precision, [line.step for line in chosen])

    if at.squares and at.fun <= test.accuracy and not precision.noise:
        return ""  # zero but for rounding
    if failed := [ln for ln in lines if not ln.points or (ln.has_failures and not test.is_passed)]:
        return (
            f"Calls fail right beside this point, along {names(failed)}, so the optimality test "
            "could not pass. If the black box is undefined there, declare that with bounds or "
            "constraints."
        )
    if at.squares and not any(line.change for line in lines):
        return (
            "The kept residuals do not change near x. Check the black boxes, or choose another "
            "start."
        )
    if at.squares and (lost := [line for line in lines if line.is_plateau]):
        return (
            f"The residuals no longer depend on {names(lost)} here, so the test cannot tell "
            "whether a better value exists. Choose another start, or add bounds."
        )
    is_loud = precision.error(at) > precision.allowed_error(at)
    if at.squares and precision.accuracy(at) > precision.wanted(at):
        # Steps that clear the noise must still be short enough for the residuals to be straight.
        is_loud |= any(
            magnitude(ln.bend) > magnitude(ln.slope) / 2 for ln in lines if precision.noise
        )
    if is_loud and any(line.change for line in lines):
        return _loud_advice(precision, at)
    if inspection.has_kink:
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


def _loud_advice(precision: Precision, at: Expansion) -> str:
    fun, error = precision.problem.transform.signed(at.fun), precision.error(at)
    if error <= 3 * replace(precision, noise=0.0).error(at):
        return (
            f"Rounding hides the differences between values near {fun:.6g}, so the point is as "
            "good as they can tell. Subtract the constant in the black box to go further."
        )
    return noise_advice(error)


def _names(measurement: Measurement, precision: Precision, steps: list[Array]) -> str:
    """The entries of x that these steps move most, for their units."""
    moves = measurement.stencil.coordinates.moves
    shares = np.abs(np.array(steps) @ moves) / np.linalg.norm(moves, axis=0)
    entries = dict.fromkeys(np.nan_to_num(shares).argmax(axis=1).tolist())
    names = [precision.problem.entry_name(entry) for entry in entries]
    return ", ".join(names[:3]) + (f" and {len(names) - 3} more" if len(names) > 3 else "")
