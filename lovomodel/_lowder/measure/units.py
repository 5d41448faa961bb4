"""Measuring units: a unit is the distance over which f changes by a common amount."""

import math
from functools import partial

import numpy as np

from lovomodel._arrays import EPS, Array, norm
from lovomodel._lowder.calls import Calls
from lovomodel._lowder.measure.expansion import Expansion
from lovomodel._lowder.measure.measurement import EXACTLY_DEPENDENT, Measurement, terms
from lovomodel._lowder.measure.noise import estimate_noise
from lovomodel._lowder.measure.stencil import (
    LEAP,
    PENALTY,
    ROUNDING_ULPS,
    Line,
    Stencil,
    are_independent,
    magnitude,
    stencil_at,
)
from lovomodel._problem.flat_problem import FlatProblem

# Where no other reason is given, these were set by hand, with MW, HS, QD and seeds 0 and 2 of
# MIX in view, and for fits NIST's regressions and seeds 0 and 1 of TRIM.

# A step is too long if its second difference over its first is above the last of these, and is then
# corrected towards the first. The middle one is what the first samples should show, at least.
_FAIR, _STRAIGHT, _CURVED = 0.03, 1e-3, 0.7
# Without a second point, residuals that change by a tenth of their norm may have saturated.
_SATURATED = 0.05
# It is too short below these: for a plain value, and for residuals, whose straightness a step must
# prove before a far longer unit may rest on it.
_SHORT_FOR_VALUES, _SHORT_FOR_RESIDUALS = 1e-7, 3e-5
# A first step whose difference is so many times a fair one's is too long. It is cut by that excess
# to a power between those for a parabola and a line, but at most by the last factor.
_EXCESS, _SHORTENING, _SHORTEST = 300.0, 0.75, 1e-5
# A difference is resolved at this multiple of the outputs' rounding or noise.
_RESOLVED = 30.0
# A step grows by the first factor if noise hides its change, and by at least the second if only its
# curvature is hidden.
_HIDDEN_GROWTH, _LEAST_GROWTH = 10.0, 3
# Two curvatures within this factor of each other are the same.
_SAME_CURVATURE = 3
# The length, in units, of the line that tells noise from steps that are far too long.
_NOISE_STEP = 1e-9
# A step is off its axis if it is longer, by this share, than its part along it.
_TURNED = 1e-6
# First samples whose changes in f differ by this factor suggest wrong units. Chosen on MW, HS, QD
# and seed 0 of MIX.
UNEVEN = 300.0
# Units within this factor of each other are confirmed, as a model copes with that much.
_CONFIRMED = 10.0
# If all are too long, or all too short, they may be off by this further factor.
_COMMON_LEEWAY = 3
# A unit changes f by this share of what it can still fall. Chosen on seeds 0 and 2 of MIX.
_SHARE_OF_FALL = 0.06
# Along a straight line, a unit changes f by at most so many times that.
_STRAIGHT_UNIT = 100.0
# In a fit, a unit changes the residuals by between these multiples of a typical amount.
_WEAKEST, _STRONGEST = 0.3, 10.0
# The squares of units in this range neither underflow nor overflow.
_UNIT_RANGE = 1e-150, 1e150
# These were chosen on seed 0 of MIX, with added and relative noise.
# A regression's first samples lie where curvature has raised f by so many times its noise. The
# lines that find them start between these many units, and may overshoot by the given factor.
_ABOVE_NOISE, _NOISY_STEPS, _NOISY_LEEWAY = 10.0, (0.01, 0.1), 15.0
# One try changes such a line by at most these factors, as a huge value may be a mere penalty.
_NOISY_SHORTEST, _NOISY_GROWTH = 0.05, 3.0


def check_first_steps(stencil: Stencil, steps: Array, differences: Array) -> Calls[Array | None]:
    """Check the first samples with two calls. Returns better steps, or `None` if these will do.

    The step that showed least must not be too short, nor the one that showed most too long.
    """
    sizes = np.abs(differences)
    if not sizes.any():
        return steps

    def line(index: np.intp) -> Calls[Line]:
        return stencil.search(steps[index], lambda *_: 1.0, is_two_sided=True, limit=1.0)

    faint = yield from line(np.where(sizes, sizes, np.inf).argmin())
    ratio = _nonlinearity(stencil, faint)
    may_do = ratio >= _STRAIGHT and sizes.max() <= _EXCESS**2 * faint.change
    if may_do and _nonlinearity(stencil, (yield from line(sizes.argmax()))) <= _CURVED:
        return None
    # A step whose difference is far above a fair one's is shortened before its second call.
    fair = max(
        magnitude(faint.first) * _FAIR / max(ratio, EPS), magnitude(faint.second) / max(ratio, 1.0)
    )
    factors = np.where(
        (differences > _EXCESS * fair) & (fair > 0), (fair / differences) ** _SHORTENING, 1.0
    )
    shortened: Array = steps * np.nan_to_num(factors, nan=1.0).clip(_SHORTEST)[:, None]
    return shortened


def off_the_boundary(stencil: Stencil, steps: Array) -> Calls[tuple[Stencil, Array]]:
    """The same stencil and steps, or ones nearby if a boundary has turned the steps off the axes.

    A turned step mixes variables, and so hides one whose unit is far too small. The steps span a
    simplex within the set, whose centroid has room along every axis.
    """
    if all(
        magnitude(step) <= (1 + _TURNED) * np.abs(step).max() for step in steps
    ) or not are_independent(list(steps)):
        return stencil, steps
    coordinates, weight = stencil.coordinates, 1 / (len(steps) + 1)
    centroid = coordinates.nearest(stencil.x, weight * steps.sum(axis=0))
    inner = yield from stencil_at(stencil.piece, coordinates, centroid)
    if not np.isfinite(inner.centre).all():
        return stencil, steps
    # How fast each axis changes the barycentric coordinates, none of which may fall below zero.
    rates = np.linalg.inv(steps)
    fastest = np.maximum(np.abs(rates).max(axis=1), np.abs(rates.sum(axis=1)))
    return inner, inner.axes(weight / fastest)


def measure_for_scaling(
    stencil: Stencil, guess: Expansion, steps: Array, seeks_flat: bool, is_two_sided: bool = True
) -> Calls[Measurement]:
    """Measure with steps that the shape of each line decides, as no size of f is known yet.

    Args:
        seeks_flat: Whether to follow a line that shows nothing at all. Most are truly ignored.
    """
    correction = partial(_to_local, stencil, guess, seeks_flat)
    lines = yield from stencil.lines(steps, correction, is_two_sided)
    if stencil.is_erratic:
        direction = (steps / np.linalg.norm(steps, axis=1, keepdims=True)).mean(axis=0)
        stencil.noise = (yield from estimate_noise(stencil, _NOISE_STEP * direction)).deviation
        lines = yield from stencil.lines(steps, correction, is_two_sided)
    return Measurement(stencil, lines, guess)


def axes_for_noise(stencil: Stencil, guess: Expansion, noise: float) -> Calls[Array]:
    """The unit vectors, a row each, over which f curves clear of its noise."""
    stencil.noise, level = noise, _ABOVE_NOISE * noise
    stencil.highest = PENALTY * max(level, abs(stencil.fun))
    steps = stencil.axes(np.sqrt(2 * level / np.abs(guess.hessian.diagonal())).clip(*_NOISY_STEPS))
    lines = yield from stencil.lines(steps, partial(_to_noise, level), is_two_sided=True)
    for step, line in zip(steps, lines, strict=True):
        length = np.linalg.norm(line.step) / np.linalg.norm(step) or 1.0
        step *= length * math.sqrt(level / max(abs(float(line.second[0])), 2 * noise))
    return steps


def with_weak_directions(measurement: Measurement) -> Calls[Measurement]:
    correction = partial(_to_local, measurement.stencil, measurement.guess, True)
    return measurement.with_weak_directions(
        correction, not measurement.guess.piece.has_curvature, EXACTLY_DEPENDENT
    )


def revised_axes(
    measurement: Measurement,
    problem: FlatProblem,
    size: float | None = None,
    is_relative: bool = True,
) -> Array | None:
    """The measured unit vectors, a row each; `None` if they confirm the present ones.

    An entry with a declared scale keeps its unit, and none gets a unit wider than its bounds.

    Args:
        size: As in `measured_units`.
        is_relative: Whether to ignore it if all the units have shrunk, as they do near the end.
    """
    steps, coordinates = measurement.steps, measurement.stencil.coordinates
    lengths = np.linalg.norm(steps, axis=1)
    units = lengths * measured_units(measurement, size)
    is_axis = np.count_nonzero(steps, axis=1) == 1
    moves = np.abs(steps @ coordinates.moves) / lengths[:, None]
    is_declared = is_axis & ~moves[:, np.isnan(problem.declared_scale)].any(axis=1)
    is_measured = ~np.isnan(units) & ~is_declared
    if not is_measured.any():
        return None
    common = min(float(np.median(units[is_measured])), 1.0) if is_relative else 1.0
    widths = np.fmin.reduce((problem.region.upper - problem.region.lower) / moves, axis=1)
    units = np.where(is_measured, np.minimum(units / common, widths), 1.0)
    axes: Array = steps * (units / lengths)[:, None]
    if is_axis.all():
        axes = np.abs(axes)
    extents = np.linalg.svd(axes, compute_uv=False)
    common_error = extents[-1] / _COMMON_LEEWAY, 1 / (_COMMON_LEEWAY * extents[0])
    is_far_off = max(extents[0] / extents[-1], *common_error) > _CONFIRMED
    return axes if is_far_off else None


def measured_units(measurement: Measurement, size: float | None = None) -> Array:
    """For each line, how many of its steps make a unit; NaN if it showed nothing.

    Args:
        size: The change in f over a unit. By default what the measurement says f can still fall,
            so that Newton's step is about one unit long.
    """
    stencil, lines = measurement.stencil, measurement.lines
    slopes, curvatures = np.array([terms(stencil, line) for line in lines]).T
    if size is None and measurement.guess.piece.has_curvature:
        units = np.array([0.5 / _nonlinearity(stencil, line) for line in lines])
    else:
        if size is None:
            separable = measurement.expansion._replace(hessian=np.diag(2 * curvatures))
            size = max(
                _SHARE_OF_FALL * separable.minimise(1 / _SHORT_FOR_VALUES)[1],
                float(np.median(curvatures)),
            )
            size = size or float(np.max(np.abs(slopes) + curvatures))  # at a vertex
        units = np.minimum(np.sqrt(size / curvatures), _STRAIGHT_UNIT * size / np.abs(slopes))
    units = np.where([line.is_longest for line in lines], np.nan, units)
    return np.where([line.change > 0 for line in lines], units, np.nan)


def followed_units(
    x: Array, column_norms: Array, residual_norm: float, first_norm: float, longest: Array
) -> Array:
    """For a fit: the size of each entry, if the Jacobian bears that out; NaN for a zero column.

    Args:
        first_norm: The residual norm at the start.
        longest: The units that calls have shown to be local. A variable that has lost its effect,
            as in a saturated exponential, gets no larger ones and so does not run off.
    """
    is_felt = column_norms > 0
    typical = float(np.median((np.abs(x) * column_norms)[is_felt])) if is_felt.any() else 0.0
    reach = max(min(typical, _STRONGEST * first_norm), residual_norm) / np.where(
        is_felt, column_norms, np.nan
    )
    units: Array = np.clip(np.abs(x), np.minimum(_WEAKEST * reach, longest), _STRONGEST * reach)
    return units.clip(*_UNIT_RANGE)


def _to_local(
    stencil: Stencil, guess: Expansion, seeks_flat: bool, line: Line, previous: Line | None
) -> float:
    if not (line.change or seeks_flat or previous):
        return 1.0
    error = _RESOLVED * max(ROUNDING_ULPS * EPS * magnitude(stencil.centre), _noise_norm(stencil))
    if line.change <= error:
        return LEAP if not stencil.noise else _HIDDEN_GROWTH
    ratio = _nonlinearity(stencil, line)
    is_one_sided = len(line.points) == 1 and guess.piece.has_curvature
    if ratio > (_SATURATED if is_one_sided else _CURVED):
        # Where the slope vanishes, the same curvature at two lengths shows that both are local.
        expected = (
            0.0 if guess.piece.has_curvature else float(line.step @ guess.hessian @ line.step) / 2
        )
        if previous is not None:
            expected = magnitude(previous.second) * (norm(line.step) / norm(previous.step)) ** 2
        if expected / _SAME_CURVATURE < magnitude(line.second) < _SAME_CURVATURE * expected:
            return 1.0
        return (_STRAIGHT if is_one_sided else _FAIR) / ratio
    if guess.piece.has_curvature:
        return 1.0 if ratio >= _SHORT_FOR_RESIDUALS else _FAIR / ratio
    if (second := magnitude(line.second)) <= error:  # its curvature is lost in noise or rounding
        return (
            _LEAST_GROWTH * math.sqrt(error / max(second, error / _RESOLVED))
            if stencil.noise
            else _FAIR / max(min(ratio, _FAIR / _LEAST_GROWTH), EPS)
        )
    return 1.0 if ratio >= _SHORT_FOR_VALUES else _FAIR / ratio


def _to_noise(level: float, line: Line, _: Line | None) -> float:
    # On one side, the two differences magnify the noise, and only their sum was observed.
    if (line.change if line.is_central else magnitude(line.first + line.second)) < level:
        return _NOISY_GROWTH
    excess = abs(float(line.second[0])) / level
    return max(1 / math.sqrt(excess), _NOISY_SHORTEST) if excess > _NOISY_LEEWAY else 1.0


def _nonlinearity(stencil: Stencil, line: Line) -> float:
    """The line's second difference over its first. Squaring curves even straight residuals."""
    first, second = np.float64(magnitude(line.first)), magnitude(line.second)
    if stencil.piece.has_curvature:
        return float(max(second / first, first / (2 * magnitude(stencil.centre))))
    return float(second / first)


def _noise_norm(stencil: Stencil) -> float:
    return (stencil.noise or 0.0) * math.sqrt(len(stencil.centre))
