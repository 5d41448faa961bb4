"""The measurement for the optimality test, with steps that are short but show clear of noise."""

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from lovomodel._arrays import Array, norm
from lovomodel._lowder.calls import Calls, gather
from lovomodel._lowder.measure.expansion import Expansion
from lovomodel._lowder.measure.measurement import Measurement, terms
from lovomodel._lowder.measure.noise import across, estimate_noise
from lovomodel._lowder.measure.optimality import Assessment, Precision, assess
from lovomodel._lowder.measure.stencil import Correction, Line, Stencil, stencil_at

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
# A flat line is followed until x has this share of its size.
_NEAR_ZERO = 1e-3
# The shortest step in units, whose square is still far from underflow.
_SHORTEST = 1e-100


class Findings(NamedTuple):
    """A measurement, whether it found a kink at its point, and what the test makes of it."""

    measurement: Measurement
    has_kink: bool
    test: Assessment


def optimality_test(
    guess: Expansion,
    precision: Precision,
    is_retry: bool = False,
    knows_noise: bool = False,
    steps: Array | None = None,
) -> Calls[Findings]:
    """Measure at the point of `guess`, and estimate the noise there afresh unless it `knows_noise`.

    Smooth residuals show their curvature in their slopes, and noise in a test that fails. So they
    get second points and an estimate of noise only in a retry, or once they have shown noise.

    Args:
        steps: Those of `differences` that have been taken there, whose calls it then shares.
    """
    stencil = yield from stencil_at(guess.piece, guess.coordinates, guess.x)
    is_two_sided = is_retry or not guess.piece.has_curvature or precision.noise > 0
    stencil.noise, has_kink = precision.noise or None, False

    level, correction, lines = yield from _lines(
        stencil, guess, precision, is_retry, is_two_sided, steps
    )
    felt = [line.step for line in lines if line.change and not line.is_longest]
    step = across(np.array(felt or [line.step for line in lines]))
    if (is_two_sided or stencil.is_erratic) and not knows_noise:
        rounding = replace(precision, noise=0.0).error(guess)
        negligible = guess.deviation(max(_NEGLIGIBLE * level, _ABOVE_ERROR * rounding))
        before = precision.noise
        noise, kink = yield from estimate_noise(stencil, step, negligible)
        if guess.piece.has_curvature:
            # An integrator's jumps are sparse, and a short line may miss them.
            noise = max(noise, before)
        stencil.noise = precision.noise = noise
        has_kink = kink > _LEEWAY * negligible
        has_changed = noise > max(negligible, _ABOVE_ERROR * before) or noise < before / _LEEWAY
        if stencil.is_erratic or has_changed:
            is_two_sided = True
            level, correction, lines = yield from _lines(stencil, guess, precision, is_retry, True)
    stencil.noise = precision.noise
    flats = [_back_to_start(stencil, precision, correction, line) for line in lines]
    measurement = Measurement(stencil, (yield from gather(flats)), guess)
    blur = _LEEWAY * precision.error(guess) / level
    if precision.noise and not guess.piece.has_curvature and blur > _BLURRED:
        measurement = yield from measurement.with_cross_terms(blur)
    elif not (guess.piece.has_curvature or has_kink) and (
        yield from measurement.contradicts_coupling(step)
    ):
        measurement = yield from measurement.with_cross_terms(blur)
        # The first line may have run along a kink, which would explain the mismatch too.
        turned = across(measurement.steps * (-1.0) ** np.arange(len(lines))[:, None])
        negligible = max(_NEGLIGIBLE * level, _ABOVE_ERROR * precision.error(guess))
        has_kink = (yield from estimate_noise(stencil, turned, negligible)).kink > negligible
    measurement = yield from measurement.with_weak_directions(correction, is_two_sided)
    return Findings(measurement, has_kink, assess(measurement, precision))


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
    share = _RETRY if is_retry else _CENTRAL if is_two_sided else _ONE_SIDED
    size = precision.size(guess)
    level = max(share * size, _CLEAR * precision.error(guess))
    correction = partial(_to_level, stencil, level, max(size, level))
    if steps is None:
        steps = stencil.axes(_lengths(guess, level, max(size, level)))
    return level, correction, (yield from stencil.lines(steps, correction, is_two_sided))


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


def _back_to_start(
    stencil: Stencil, precision: Precision, correction: Correction, line: Line
) -> Calls[Line]:
    """Follow a flat line the other way too: back to the start, or else to just short of zero."""
    if not stencil.is_flat(line) or not line.points:
        return line
    direction = line.step / norm(line.step)
    for goal in precision.problem.start, _NEAR_ZERO * stencil.x:
        step = direction * float(stencil.coordinates.offset(goal - stencil.x) @ direction)
        if step.any() and not stencil.is_flat(
            (yield from stencil.search(step, correction, False, 1.0))
        ):
            return line._replace(is_plateau=True)
    return line
