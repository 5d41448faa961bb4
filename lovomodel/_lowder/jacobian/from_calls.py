"""The Jacobian for a fit's error bars, from calls that have been made."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from lovomodel._arrays import EPS, Array, Indices
from lovomodel._evaluation.run_record import RunRecord
from lovomodel._lowder.measure.measurement import Measurement
from lovomodel._lowder.measure.stencil import Stencil, magnitude
from lovomodel._lowder.models.residual import ResidualModel
from lovomodel._problem.flat_problem import FlatProblem
from lovomodel._problem.objective.squares import ResidualRows, widened
from lovomodel._solving.fit.jacobian import Jacobian

# Where no other reason is given, these were set by hand, with NIST's regressions and seeds 0 and
# 1 of TRIM in view.

# The share of a slope that is put down to curvature and to rounding that cannot be seen. On NIST's
# regressions the test's one-sided steps leave a tenth of it at most.
_TRUNCATION = 1e-4
# Beyond this condition number, that share may be a tenth of the weakest combination of slopes.
_ILL_CONDITIONED = 1e3
# A line tells of the slope at x while it moves each entry by less than this share of its size.
_LOCAL = 1e-2
# Along a weak direction, the next term of a line's series is at most this share of the second.
_NEXT_TERM = 0.1


def from_test(
    record: RunRecord, model: ResidualModel, measurement: Measurement | None, noise: float
) -> Jacobian | None:
    """That of the optimality test's measurement if it serves, or else the model's own."""
    if measurement is not None and _is_local(record.problem, measurement):
        return from_measurement(record, measurement, model.piece.components, noise)
    return _from_model(model, noise)


def _is_local(problem: FlatProblem, measurement: Measurement) -> bool:
    """Whether those of its lines that move several entries stay near x."""
    shares = shares_of(problem, measurement.stencil, measurement.steps)
    return not (shares[_is_oblique(measurement)] > _LOCAL).any()


def from_measurement(
    record: RunRecord, measurement: Measurement, kept: Indices, noise: float
) -> Jacobian:
    """The slopes of all rows along the lines of a measurement."""
    stencil, lines = measurement.stencil, measurement.lines
    reads = ResidualRows.of(record.problem.black_boxes)
    rows = record.samples.at(stencil.x, reads).rows
    slopes, seconds = np.zeros((len(lines), *rows.shape)), np.zeros(len(lines))
    for index, line in enumerate(lines):
        if line.is_plateau or not line.points:
            continue
        samples = (record.samples.at(point, reads) for point in line.points)
        changes = [widened(sample.rows, rows.shape[1]) - rows for sample in samples]
        last = stencil.coordinates.offset(line.points[-1] - stencil.x)
        t = float(last @ line.step) / float(line.step @ line.step)
        second = 0 * rows if len(changes) == 1 else (changes[0] - changes[1] / t) / (1 - t)
        slopes[index], seconds[index] = changes[0] - second, magnitude(second[kept].ravel())
    coordinates = stencil.coordinates.along(measurement.steps)
    jacobian = Jacobian(stencil.x, coordinates, slopes, seconds, noise)
    sizes = np.array([magnitude(slope[kept].ravel()) for slope in slopes])
    # The next term of a line's series is about second²/first. Where first differences cancel,
    # second ones need not.
    most = np.where(_is_oblique(measurement), _NEXT_TERM, 1.0)
    curved = _TRUNCATION * (sizes + seconds) + seconds * np.fmin(seconds / sizes, most)
    return replace(jacobian, errors=curved + blur_of(jacobian, rows, kept, coordinates.moves))


def _from_model(model: ResidualModel, noise: float) -> Jacobian | None:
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


def shares_of(problem: FlatProblem, stencil: Stencil, steps: Array) -> Array:
    """The most that each step changes an entry of x, as a share of its size."""
    sizes = np.maximum(np.abs(stencil.x), problem.scale)
    shares: Array = (np.abs(steps @ stencil.coordinates.moves) / sizes).max(axis=1)
    return shares


def blur_of(jacobian: Jacobian, rows: Array, kept: Indices, moves: Array) -> Array:
    """The norm of the rounding and noise in a difference over each move."""
    columns = norms_along(jacobian, np.eye(len(jacobian.x)), kept)
    terms = (np.abs(jacobian.x) + np.abs(moves)) @ columns + magnitude(rows[kept].ravel())
    blur: Array = EPS * terms + jacobian.noise * math.sqrt(rows[kept].size)
    return blur


def norms_along(jacobian: Jacobian, moves: Array, kept: Indices) -> Array:
    slopes = jacobian.slopes[:, kept].reshape(len(jacobian.slopes), -1)
    norms: Array = np.linalg.norm(jacobian.coordinates.offset(moves) @ slopes, axis=1)
    return norms


def _is_oblique(measurement: Measurement) -> NDArray[np.bool_]:
    moves = measurement.steps @ measurement.stencil.coordinates.moves
    return np.asarray(np.count_nonzero(moves, axis=1) > 1)


def _rough(jacobian: Jacobian) -> Jacobian:
    return replace(jacobian, is_rough=True)
