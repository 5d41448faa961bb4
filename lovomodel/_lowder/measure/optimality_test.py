"""The measurement for the optimality test, with steps that are short but show clear of noise."""

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from lovomodel._arrays import Array, norm
from lovomodel._lowder.calls import Calls, Offer
from lovomodel._lowder.measure.coupling import Misses, follow_floor, misses, with_cross_terms
from lovomodel._lowder.measure.expansion import Expansion
from lovomodel._lowder.measure.kinks import has_hidden_kink
from lovomodel._lowder.measure.measurement import Measurement, terms
from lovomodel._lowder.measure.noise import across, estimate_noise, first_look
from lovomodel._lowder.measure.optimality import Assessment, Precision, assess
from lovomodel._lowder.measure.plateaus import marked
from lovomodel._lowder.measure.stencil import LEAP, Correction, Line, Stencil, stencil_at

# Where no other reason is given, these were set by hand, with MW, HS, QD and seeds 0 and 2 of
# MIX in view, and for fits NIST's regressions and seeds 0 and 1 of TRIM.

# What curvature should change f by over a step, as a share of its size S. A step of h units puts an
# error of about h⁴S in the decrease with central differences, and h²S with one-sided ones.
_CENTRAL, _RETRY, _ONE_SIDED = 1e-7, 1e-9, 1e-12
# That change is also so many times the error in f. A step may miss it by the given factor.
_CLEAR, _LEEWAY = 300.0, 30.0
# Noise below this share of that change needs no second look.
_NEGLIGIBLE = 1e-4
# Noise that blurs the curvatures by this share also spoils what a model knows of their coupling.
_BLURRED = 1e-3
# An estimate of noise matters at so many times the error that was known.
_ABOVE_ERROR = 3
# The lines are turned so many times at most. Each turn finds a valley a hundred times narrower.
_TURNS = 3
# A valley that is so many times longer than wide looks like the work of a penalty.
_WALL = 1e3
# The shortest step in units, whose square is still far from underflow.
_SHORTEST = 1e-100
# A line that was offered ahead serves for one that differs from it by this share.
_SAME_LINE = 1e-3


class Findings(NamedTuple):
    """A measurement, whether it found a kink at its point, and what the test makes of it.

    Attributes:
        is_bent: Whether it lies in a valley so narrow that straight lines soon leave the floor.
    """

    measurement: Measurement
    has_kink: bool
    test: Assessment
    is_bent: bool = False


def optimality_test(
    guess: Expansion,
    precision: Precision,
    is_retry: bool = False,
    knows_noise: bool = False,
    steps: Array | None = None,
    is_hasty: bool = False,
) -> Calls[Findings]:
    """Measure at the point of `guess`, and estimate the noise there afresh unless it `knows_noise`.

    Smooth residuals show their curvature in their slopes, and noise in a test that fails. So they
    get second points and an estimate of noise only in a retry, or once they have shown noise.

    Args:
        steps: Those of `differences` that have been taken there, whose calls it then shares.
        is_hasty: Whether to leave the coupling unchecked if the lines alone fail the test.
    """
    stencil = yield from stencil_at(guess.piece, guess.coordinates, guess.x)
    is_two_sided = is_retry or not guess.piece.has_curvature or precision.noise > 0
    stencil.noise, has_kink = precision.noise or None, False

    if steps is None:
        steps = stencil.axes(_lengths(guess, *_level(guess, precision, is_retry, is_two_sided)))
    if is_two_sided and not knows_noise:
        yield Offer(guess.piece.reads, first_look(stencil, across(steps)))
    level, correction, lines = yield from _lines(
        stencil, guess, precision, is_retry, is_two_sided, steps
    )
    felt = [line.step for line in lines if line.change and not line.is_longest]
    step = across(np.array(felt or [line.step for line in lines]))
    if norm(step - across(steps)) < _SAME_LINE * norm(step):
        step = across(steps)
    if (is_two_sided or stencil.is_erratic) and not knows_noise:
        rounding = replace(precision, noise=0.0).error(guess)
        negligible = guess.deviation(max(_NEGLIGIBLE * level, _ABOVE_ERROR * rounding))
        before = precision.noise
        noise, kink = yield from estimate_noise(stencil, step, negligible)
        if guess.piece.has_curvature:
            # An integrator's jumps are sparse, and a short line may miss them.
            noise = max(noise, before)
        stencil.noise = precision.noise = noise
        if has_kink := kink > _LEEWAY * negligible:
            # The rounding of squares grows like a kink, and a young guess has no curvature for it.
            measured = Measurement(stencil, lines, guess).expansion
            has_kink = kink > replace(precision, noise=0.0).error(measured)
        has_changed = noise > max(negligible, _ABOVE_ERROR * before) or noise < before / _LEEWAY
        if stencil.is_erratic or has_changed:
            is_two_sided = True
            level, correction, lines = yield from _lines(stencil, guess, precision, is_retry, True)
    stencil.noise = precision.noise
    lines = yield from marked(stencil, lines, precision.problem, correction)
    measurement, is_bent = Measurement(stencil, lines, guess), False
    is_hasty &= not precision.noise > _NEGLIGIBLE * level
    if is_hasty and not guess.piece.has_curvature and not assess(measurement, precision).is_passed:
        turned = yield from measurement.with_weak_directions(correction, is_two_sided)
        if not (test := assess(turned, precision)).is_passed:
            return Findings(turned, has_kink, test)
    if guess.piece.has_curvature:
        measurement = yield from measurement.with_weak_directions(correction, is_two_sided)
    else:
        scale = precision.problem.scale
        has_kink = has_kink or (yield from has_hidden_kink(measurement, step, scale))
        looks = measurement, precision, level, correction, step, has_kink
        measurement, has_kink, is_bent = yield from _coupled(*looks)
        lengths = np.linalg.norm(measurement.steps[measurement.free], axis=1)
        is_narrow = measurement.has_weak_directions and lengths.max(
            initial=0
        ) > _WALL * lengths.min(initial=math.inf)
        precision.has_met_wall |= bool(has_kink or is_bent or is_narrow)
    test, measured = assess(measurement, precision), measurement.expansion
    if test.is_passed and LEAP * _level(measured, precision, is_retry, is_two_sided)[0] < level:
        # The guess was wrong about the size of f, so the steps were far too long for this accuracy.
        return (yield from optimality_test(measured, precision, is_retry, knows_noise))
    return Findings(measurement, has_kink, test, is_bent)


def _coupled(
    measurement: Measurement,
    precision: Precision,
    level: float,
    correction: Correction,
    step: Array,
    has_kink: bool,
) -> Calls[tuple[Measurement, bool, bool]]:
    """Check the guessed coupling, and turn the lines until they follow any valley.

    Returns also whether there is a kink, and whether a valley bends.
    """
    stencil, error = measurement.stencil, precision.error(measurement.guess)
    blur, is_bent = _LEEWAY * error / level, False
    if precision.noise and blur > _BLURRED and not has_kink:
        for _ in range(_TURNS):
            crossed = yield from with_cross_terms(measurement, blur)
            measurement = yield from crossed.with_weak_directions(correction, True)
            if (
                np.abs(measurement.steps @ np.linalg.inv(crossed.steps)).max()
                < 1 / math.sqrt(blur) / 2
            ):
                break
        return measurement, False, False
    for turn in range(_TURNS):
        found = Misses() if has_kink else (yield from misses(measurement, step))
        if any(found):
            crossed = yield from with_cross_terms(measurement, blur)
            measurement = crossed if found.is_even else measurement
            if found.is_odd:
                is_bent = True
                yield from follow_floor(crossed)
        if any(found) and not turn:
            # The first line may have run along a kink, which would explain the mismatch too.
            turned = across(measurement.steps * (-1.0) ** np.arange(len(step))[:, None])
            negligible = max(_NEGLIGIBLE * level, _ABOVE_ERROR * error)
            has_kink = (yield from estimate_noise(stencil, turned, negligible)).kink > negligible
        lines = measurement.lines
        measurement = yield from measurement.with_weak_directions(correction, True)
        is_refuted = stencil.lowest[1] > precision.accuracy(measurement.expansion)
        if measurement.lines is lines or is_refuted or has_kink or measurement.free.sum() < 2:
            break
        step = across(measurement.steps[measurement.free])
    return measurement, has_kink, is_bent


def differences(guess: Expansion, precision: Precision, is_retry: bool) -> Calls[list[Line]]:
    """The lines with which the test of a plain value begins."""
    stencil = yield from stencil_at(guess.piece, guess.coordinates, guess.x)
    stencil.noise = precision.noise or None
    return (yield from _lines(stencil, guess, precision, is_retry, True))[2]


def _lines(
    stencil: Stencil,
    guess: Expansion,
    precision: Precision,
    is_retry: bool,
    is_two_sided: bool,
    steps: Array | None = None,
) -> Calls[tuple[float, Correction, list[Line]]]:
    """With the change in f that they aim at, and the correction that leads to it."""
    level, size = _level(guess, precision, is_retry, is_two_sided)
    correction = partial(_to_level, stencil, level, size)
    if steps is None:
        steps = stencil.axes(_lengths(guess, level, size))
    return level, correction, (yield from stencil.lines(steps, correction, is_two_sided))


def _level(
    guess: Expansion, precision: Precision, is_retry: bool, is_two_sided: bool
) -> tuple[float, float]:
    """What a step should change f by, and the size of f, which is at least that."""
    share = _RETRY if is_retry else _CENTRAL if is_two_sided else _ONE_SIDED
    size = precision.size(guess)
    level = max(share * size, _CLEAR * precision.error(guess))
    return level, max(size, level)


def _lengths(guess: Expansion, level: float, size: float) -> Array:
    """The steps that the model expects to change f by `level`, and none much longer than usual."""
    change = np.maximum(
        np.abs(guess.hessian.diagonal()) / 2, guess.gradient * (guess.gradient / size)
    )
    lengths: Array = np.minimum(np.sqrt(level / change), _LEEWAY * math.sqrt(level / size))
    return lengths.clip(_SHORTEST, 1.0)


def _to_level(stencil: Stencil, level: float, size: float, line: Line, _: Line | None) -> float:
    """A slope counts as the curvature that would give it a decrease of S."""
    slope, curvature = terms(stencil, line)
    is_lone_value = len(line.points) == 1 and not stencil.piece.has_curvature
    change = abs(slope) if is_lone_value else max(curvature, slope * (slope / size))
    if level / _LEEWAY <= change <= level * _LEEWAY:
        return 1.0
    return math.inf if stencil.is_flat(line) or not change else math.sqrt(level / change)
