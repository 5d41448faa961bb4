"""The Jacobian for a fit's error bars: from the final test's calls, and else from a few more."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import qr

from lovomodel._arrays import EPS, Array, Indices, norm
from lovomodel._evaluation.evaluator import Evaluator
from lovomodel._lowder.calls import Calls, drive, tentatively
from lovomodel._lowder.geometry.choice import coordinates_for
from lovomodel._lowder.measure.expansion import Expansion
from lovomodel._lowder.measure.measurement import Measurement
from lovomodel._lowder.measure.noise import estimate_noise
from lovomodel._lowder.measure.stencil import Line, Stencil, magnitude, stencil_at
from lovomodel._lowder.models.gauss_newton import GaussNewton
from lovomodel._lowder.models.samples import KeptRows, observe, widened
from lovomodel._lowder.piece import Piece
from lovomodel._problem.flat_problem import FlatProblem, kept_indices
from lovomodel._problem.status import Status, Stop
from lovomodel._solving.fit.jacobian import Jacobian
from lovomodel._solving.fit.outcome import is_fit, known_rows, why_no_errors
from lovomodel._solving.solver import Report

# The share of a slope that is put down to curvature and to rounding that cannot be seen. The test's
# one-sided steps leave about a hundredth of it.
_TRUNCATION = 1e-4
# The first steps where nothing is known of the slopes, in units.
_FIRST_STEP = 1e-6
# Steps are so many times those that balance rounding and curvature, as rounding is a lower bound.
# They may miss that length by the second factor.
_CAUTION, _LEEWAY = 30.0, 30.0
# Beyond this condition number, slopes along the axes alone leave errors that are off by over 1%.
_ILL_CONDITIONED = 1e3
# Slopes nearly cancel if a singular value is below this, once each has a norm of 1.
_WEAK = 1e-2
# A line tells of the slope at x while it moves each entry by less than this share of its size.
_LOCAL = 1e-2
# A new line is worth its calls if it is so many times longer, and runs the way that was asked.
_WORTHWHILE, _PARALLEL = 10.0, 0.999


def is_local(problem: FlatProblem, measurement: Measurement) -> bool:
    """Whether those of its lines that move several entries stay near x."""
    shares = _shares(problem, measurement.stencil, measurement.steps)
    return not (shares[_is_oblique(measurement)] > _LOCAL).any()


def from_measurement(
    problem: FlatProblem, measurement: Measurement, kept: Indices, noise: float
) -> Calls[Jacobian]:
    """The slopes of all rows along the lines of a measurement. Its calls are known, so free."""
    stencil, lines = measurement.stencil, measurement.lines
    (centre,) = yield from observe(problem, [stencil.x])
    rows = centre.rows
    slopes, bends = np.zeros((len(lines), *rows.shape)), np.zeros(len(lines))
    for index, line in enumerate(lines):
        if line.is_plateau or not line.points:
            continue
        samples = yield from observe(problem, line.points)
        changes = [widened(s.rows[:, : rows.shape[1]], rows.shape[1]) - rows for s in samples]
        last = stencil.coordinates.offset(line.points[-1] - stencil.x)
        t = float(last @ line.step) / float(line.step @ line.step)
        bend = 0 * rows if len(changes) == 1 else (changes[0] - changes[1] / t) / (1 - t)
        slopes[index], bends[index] = changes[0] - bend, magnitude(bend[kept].ravel())
    coordinates = stencil.coordinates.along(measurement.steps)
    jacobian = Jacobian(stencil.x, coordinates, slopes, bends, noise)
    sizes = np.array([magnitude(slope[kept].ravel()) for slope in slopes])
    # The next term of a line's series is about bend²/slope. Where slopes cancel, bends need not.
    most = np.where(_is_oblique(measurement), _LOCAL**0.5, 1.0)
    curved = _TRUNCATION * (sizes + bends) + bends * np.fmin(bends / sizes, most)
    return replace(jacobian, errors=curved + _blur(jacobian, rows, kept, coordinates.moves))


def from_model(model: GaussNewton, noise: float) -> Jacobian | None:
    """A model's own slopes, which are exact if the residuals are linear."""
    count, rows = model.coordinates.dimension, model.centre.rows
    if count and not model.others:
        return None
    slopes = model.surrogate.slopes if count else np.zeros(0)
    slopes = slopes.reshape(count, *rows.shape)
    errors = _TRUNCATION * np.linalg.norm(slopes[:, model.weights > 0], axis=(1, 2))
    jacobian = Jacobian(model.x, model.coordinates, slopes, errors, noise)
    kept = np.flatnonzero(model.weights)
    return rough_if_dependent(jacobian, kept) if model.is_linear or not count else _rough(jacobian)


def rough_if_dependent(jacobian: Jacobian, kept: Indices) -> Jacobian:
    """For slopes that were taken without regard to the directions in which they cancel."""
    if not len(jacobian.slopes):
        return jacobian
    slopes = jacobian.slopes[:, kept].reshape(len(jacobian.slopes), -1)
    directions = slopes / np.linalg.norm(slopes, axis=1, keepdims=True)
    is_clear = np.isfinite(directions).all() and np.linalg.cond(directions) < _ILL_CONDITIONED
    return jacobian if is_clear else _rough(jacobian)


def complete_jacobian(evaluator: Evaluator, report: Report) -> None:
    """Measure at the best point of a finished fit, unless the report's Jacobian holds there."""
    if not (is_fit(evaluator.problem) and evaluator.best.fun < math.inf):
        return
    try:
        drive(evaluator, tentatively(_complete(evaluator, report)))
    except Stop as stop:
        if stop.status is not Status.BUDGET:  # the verdict stands, without errors
            raise


def _complete(evaluator: Evaluator, report: Report) -> Calls[None]:
    problem, x, known = evaluator.problem, evaluator.best.x, report.jacobian
    kept = kept_indices(evaluator.known_values(x), problem.keep)
    rows, widths = known_rows(evaluator, x)
    if why_no_errors(problem, report.status, spare=1):
        return
    if known is not None and known.holds_at(x, kept, evaluator.best.fun):
        return
    coordinates = coordinates_for(
        problem, Piece(problem, np.arange(problem.r)).support, problem.scale
    )
    if widths[kept].sum() <= (count := coordinates.dimension):
        return
    if not count:
        report.jacobian = Jacobian(x, coordinates, np.zeros((0, *rows.shape)), np.zeros(0))
        return
    weights = np.zeros(problem.r)
    weights[kept] = 1.0
    stencil = yield from stencil_at(KeptRows(problem, weights, rows.shape[1]), coordinates, x)
    if known is None or not np.isfinite(known.slopes[:, kept]).all():
        known = yield from _first_look(problem, stencil, kept)
    measurement = yield from _measure(problem, stencil, known, rows, kept)
    report.jacobian = yield from from_measurement(problem, measurement, kept, known.noise)


def _first_look(problem: FlatProblem, stencil: Stencil, kept: Indices) -> Calls[Jacobian]:
    """The noise, and steps that show through it."""
    count, size = stencil.coordinates.dimension, norm(stencil.centre)
    steps = stencil.axes(np.full(count, _FIRST_STEP))

    def until_it_shows(line: Line, _: Line | None) -> float:
        return _LEEWAY**2 if stencil.is_flat(line) else 1.0

    lines = yield from stencil.lines(steps, until_it_shows, is_two_sided=False)
    # Each line has a like share in the change, or the rounding of one entry would pass for noise.
    lengths = [_TRUNCATION * size * norm(line.step) / np.float64(line.change) for line in lines]
    step = np.linspace(1.0, 0.5, count) @ stencil.axes(np.fmin(lengths, _TRUNCATION))
    stencil.noise = (yield from estimate_noise(stencil, step, _TRUNCATION**2 * size)).deviation
    lines = yield from stencil.lines(steps, until_it_shows, is_two_sided=False)
    return (yield from from_measurement(problem, _of(stencil, lines), kept, stencil.noise))


def _measure(
    problem: FlatProblem, stencil: Stencil, guess: Jacobian, rows: Array, kept: Indices
) -> Calls[Measurement]:
    """Steps whose change is between the blur of a difference and the reach of straight lines."""
    per_unit = _norms_along(guess, stencil.coordinates.moves, kept)
    felt = np.sort(per_unit[per_unit > 0])
    reach = norm(stencil.centre)
    blur = float(_blur(guess, rows, kept, np.zeros((1, len(stencil.x))))[0])
    if len(felt):  # the residuals of a close fit say little of how far they stay straight
        reach = max(reach, _TRUNCATION**0.5 * float(felt[(len(felt) - 1) // 2]))
    level = _CAUTION * math.sqrt(max(blur, EPS * reach) * reach) or 1.0
    is_two_sided = level > _TRUNCATION * reach

    def correction(line: Line, _: Line | None) -> float:
        if level / _LEEWAY <= line.change <= level * _LEEWAY and not stencil.is_flat(line):
            return 1.0
        return math.inf if stencil.is_flat(line) else level / line.change

    stencil.noise = guess.noise
    steps = stencil.axes(np.minimum(level / per_unit, _TRUNCATION**0.5))
    lines = yield from stencil.lines(steps, correction, is_two_sided)
    typical = float(np.median(_shares(problem, stencil, np.array([ln.step for ln in lines]))))
    longest = min(max(_LOCAL**2, typical / _WEAK), _LOCAL**0.5)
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
    felt = [i for i, line in enumerate(lines) if line.slope.any() and not stencil.is_flat(line)]
    if len(felt) < 2:
        return lines
    sizes = np.array([magnitude(lines[index].slope) for index in felt])
    slopes = np.array([lines[index].slope for index in felt]) / sizes[:, None]
    vectors, singular, _ = np.linalg.svd(slopes, full_matrices=False)
    steps = (vectors.T * (np.median(sizes) / sizes)) @ [lines[index].step for index in felt]
    lengths = np.minimum(1 / singular, longest / _shares(problem, stencil, steps))
    if not (is_weak := (singular < _WEAK) & (lengths > _WORTHWHILE)).any():
        return lines
    replaced = qr(vectors.T[is_weak], mode="r", pivoting=True)[1][: is_weak.sum()]
    steps = (lengths[:, None] * steps)[is_weak]
    found = yield from stencil.lines(steps, lambda *_: 1.0, is_two_sided=True)
    lines = list(lines)
    for index, step, line in zip(replaced, steps, found, strict=True):
        # A boundary in the way would turn the line back into the others.
        if line.points and abs(line.step @ step) > _PARALLEL * norm(line.step) * norm(step):
            lines[felt[index]] = line
    return lines


def _is_oblique(measurement: Measurement) -> NDArray[np.bool_]:
    moves = measurement.steps @ measurement.stencil.coordinates.moves
    return np.asarray(np.count_nonzero(moves, axis=1) > 1)


def _shares(problem: FlatProblem, stencil: Stencil, steps: Array) -> Array:
    """The most that each step changes an entry of x, as a share of its size."""
    sizes = np.maximum(np.abs(stencil.x), problem.scale)
    shares: Array = (np.abs(steps @ stencil.coordinates.moves) / sizes).max(axis=1)
    return shares


def _of(stencil: Stencil, lines: list[Line]) -> Measurement:
    count, centre = len(lines), stencil.centre
    blank = np.zeros(count), np.zeros((count, count))
    guess = Expansion(stencil.coordinates, stencil.x, norm(centre) ** 2, *blank, len(centre))
    return Measurement(stencil, lines, guess)


def _blur(jacobian: Jacobian, rows: Array, kept: Indices, moves: Array) -> Array:
    """The norm of the rounding and noise in a difference over each move."""
    columns = _norms_along(jacobian, np.eye(len(jacobian.x)), kept)
    terms = (np.abs(jacobian.x) + np.abs(moves)) @ columns + magnitude(rows[kept].ravel())
    blur: Array = EPS * terms + jacobian.noise * math.sqrt(rows[kept].size)
    return blur


def _norms_along(jacobian: Jacobian, moves: Array, kept: Indices) -> Array:
    slopes = jacobian.slopes[:, kept].reshape(len(jacobian.slopes), -1)
    norms: Array = np.linalg.norm(jacobian.coordinates.offset(moves) @ slopes, axis=1)
    return norms


def _rough(jacobian: Jacobian) -> Jacobian:
    return replace(jacobian, is_rough=True)
