"""Measuring the Jacobian of a finished fit, where its final test has left none that serves."""

import math

import numpy as np
from scipy.linalg import qr

from lovomodel._arrays import EPS, Array, Indices, norm
from lovomodel._evaluation.run_record import RunRecord
from lovomodel._lowder.calls import Calls, observe
from lovomodel._lowder.geometry.choice import coordinates_for
from lovomodel._lowder.jacobian.from_calls import blur_of, from_measurement, norms_along, shares_of
from lovomodel._lowder.measure.expansion import Expansion
from lovomodel._lowder.measure.measurement import Measurement
from lovomodel._lowder.measure.noise import estimate_noise
from lovomodel._lowder.measure.stencil import PARALLEL, Line, Stencil, magnitude, stencil_at
from lovomodel._problem.flat_problem import FlatProblem
from lovomodel._problem.objective.squares import ResidualRows
from lovomodel._problem.status import Status
from lovomodel._solving.fit.jacobian import Jacobian
from lovomodel._solving.fit.outcome import known_rows, why_no_errors

# Where no other reason is given, these were set by hand, with NIST's regressions and seeds 0 and
# 1 of TRIM in view.

# Over these shares of a unit or of the residuals, lines are taken to be nearly straight, and so
# straight that one side will do.
_STRAIGHT, _SHORT = 1e-2, 1e-4
# The first steps where nothing is known of the slopes, in units.
_FIRST_STEP = 1e-6
# Noise below this share of the residuals gets no second look.
_NEGLIGIBLE_NOISE = 1e-8
# Steps are so many times those that balance rounding and curvature, as rounding is a lower bound.
# They may miss that length by the second factor.
_CAUTION, _LEEWAY = 30.0, 30.0
# Slopes nearly cancel if a singular value is below this, once each has a norm of 1.
_WEAK = 1e-2
# However large the noise, a line along which they do moves no entry by more than this share.
_LONGEST = 0.1
# Such a line is worth its calls if it is so many times longer, and runs the way that was asked.
_WORTHWHILE = 10.0


def completed_jacobian(
    record: RunRecord, status: Status | None, known: Jacobian | None
) -> Calls[Jacobian | None]:
    """One that holds at the best point, which may be the `known` one."""
    problem, x = record.problem, record.best.x
    if record.best.fun == math.inf or why_no_errors(problem, status, spare=1):
        return known
    reads = ResidualRows.of(problem.black_boxes)
    (centre,) = yield from observe(reads, [x])  # an estimate may lie where no call has been
    kept, (rows, widths) = problem.objective.active(centre.values), known_rows(record, x)
    if known is not None and known.holds_at(x, kept, record.best.fun):
        return known
    coordinates = coordinates_for(problem, reads.support, problem.scale)
    if widths[kept].sum() <= (count := coordinates.dimension):
        return known
    if not count:
        return Jacobian(x, coordinates, np.zeros((0, *rows.shape)), np.zeros(0))
    piece = reads.piece(problem.objective.weights(centre.values), rows.shape[1])
    stencil = yield from stencil_at(piece, coordinates, x)
    if known is None or not np.isfinite(known.slopes[:, kept]).all():
        known = yield from _first_look(record, stencil, kept)
    measurement = yield from _measure(problem, stencil, known, rows, kept)
    return from_measurement(record, measurement, kept, known.noise)


def _first_look(record: RunRecord, stencil: Stencil, kept: Indices) -> Calls[Jacobian]:
    """The noise, and steps that show through it."""
    count, size = stencil.coordinates.dimension, norm(stencil.centre)
    steps = stencil.axes(np.full(count, _FIRST_STEP))

    def until_it_shows(line: Line, _: Line | None) -> float:
        return _LEEWAY**2 if stencil.is_flat(line) else 1.0

    lines = yield from stencil.lines(steps, until_it_shows, is_two_sided=False)
    # Each line has a like share in the change, or the rounding of one entry would pass for noise.
    lengths = [_SHORT * size * norm(line.step) / np.float64(line.change) for line in lines]
    step = np.linspace(1.0, 0.5, count) @ stencil.axes(np.fmin(lengths, _SHORT))
    stencil.noise = (yield from estimate_noise(stencil, step, _NEGLIGIBLE_NOISE * size)).deviation
    lines = yield from stencil.lines(steps, until_it_shows, is_two_sided=False)
    return from_measurement(record, _of(stencil, lines), kept, stencil.noise)


def _measure(
    problem: FlatProblem, stencil: Stencil, guess: Jacobian, rows: Array, kept: Indices
) -> Calls[Measurement]:
    """Steps whose change is between the blur of a difference and the reach of straight lines."""
    per_unit = norms_along(guess, stencil.coordinates.moves, kept)
    felt = np.sort(per_unit[per_unit > 0])
    reach = norm(stencil.centre)
    blur = float(blur_of(guess, rows, kept, np.zeros((1, len(stencil.x))))[0])
    if len(felt):  # the residuals of a close fit say little of how far they stay straight
        reach = max(reach, _STRAIGHT * float(felt[(len(felt) - 1) // 2]))
    level = _CAUTION * math.sqrt(max(blur, EPS * reach) * reach) or 1.0
    is_two_sided = level > _SHORT * reach

    def correction(line: Line, _: Line | None) -> float:
        if level / _LEEWAY <= line.change <= level * _LEEWAY and not stencil.is_flat(line):
            return 1.0
        return math.inf if stencil.is_flat(line) else level / line.change

    stencil.noise = guess.noise
    steps = stencil.axes(np.minimum(level / per_unit, _STRAIGHT))
    lines = yield from stencil.lines(steps, correction, is_two_sided)
    typical = float(np.median(shares_of(problem, stencil, np.array([ln.step for ln in lines]))))
    longest = min(max(_SHORT, typical / _WEAK), _LONGEST)
    for _ in range(2):  # the first directions are only as accurate as the first slopes
        lines = yield from _with_weak_lines(problem, stencil, lines, longest)
    return _of(stencil, lines)


def _with_weak_lines(
    problem: FlatProblem, stencil: Stencil, lines: list[Line], longest: float
) -> Calls[list[Line]]:
    """Where slopes nearly cancel, replace some lines by longer ones along which they do.

    The test lengthens such a line until something shows, which along a/b = 1 is far from x. These
    move no entry by more than the share `longest`.
    """
    felt = [i for i, line in enumerate(lines) if line.first.any() and not stencil.is_flat(line)]
    if len(felt) < 2:
        return lines
    sizes = np.array([magnitude(lines[index].first) for index in felt])
    slopes = np.array([lines[index].first for index in felt]) / sizes[:, None]
    vectors, singular, _ = np.linalg.svd(slopes, full_matrices=False)
    steps = (vectors.T * (np.median(sizes) / sizes)) @ [lines[index].step for index in felt]
    lengths = np.minimum(1 / singular, longest / shares_of(problem, stencil, steps))
    if not (is_weak := (singular < _WEAK) & (lengths > _WORTHWHILE)).any():
        return lines
    replaced = qr(vectors.T[is_weak], mode="r", pivoting=True)[1][: is_weak.sum()]
    steps = (lengths[:, None] * steps)[is_weak]
    found = yield from stencil.lines(steps, lambda *_: 1.0, is_two_sided=True)
    lines = list(lines)
    for index, step, line in zip(replaced, steps, found, strict=True):
        # A boundary in the way would turn the line back into the others.
        if line.points and abs(line.step @ step) > PARALLEL * norm(line.step) * norm(step):
            lines[felt[index]] = line
    return lines


def _of(stencil: Stencil, lines: list[Line]) -> Measurement:
    guess = Expansion.level(stencil.piece, stencil.coordinates, stencil.x, stencil.fun)
    return Measurement(stencil, lines, guess)
