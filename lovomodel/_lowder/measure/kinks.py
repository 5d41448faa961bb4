"""Telling a kink from noise, and one along the axes from a slanted one."""

import math
from itertools import compress, product

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linprog

from lovomodel._arrays import Array
from lovomodel._lowder.calls import Calls, gather
from lovomodel._lowder.measure.coupling import crossed_parts
from lovomodel._lowder.measure.measurement import Measurement
from lovomodel._lowder.measure.stencil import Line, Stencil

# These were set by hand, on seeded penalties with weights up to 1e12.
# Over a step so many times longer, a kink's rise grows as much, and a smooth one by its square.
_LONGER = 30.0
# A smooth function is still quadratic over a move of this share of an entry or its scale.
_LOCAL = 1e-3
# Lines are separable if a corner misses the sum of their changes by less than this share of one.
_SEPARABLE = 0.1
# Gradients are sampled in so many dimensions at most, and so many of them per n + 1.
_MOST_SAMPLED, _GRADIENTS = 10, 2
# In steps: how far each lies beside its direction, and the length of its differences.
_ASIDE, _DIFFERENCE = 0.05, 1e-3
# A minimum is sharp if f rises in every direction by this share of its steepest slope.
_SHARP = 1e-3


def has_hidden_kink(measurement: Measurement, step: Array, scale: Array) -> Calls[bool]:
    """Whether there is one that a table of differences along this step cannot show."""
    if (yield from _leaves_corner(measurement, step)):
        return True
    stencil = measurement.stencil
    lines = [line for line in compress(measurement.lines, measurement.free) if line.second[0] > 0]
    sizes = np.maximum(np.abs(stencil.x), scale)
    shares = [float((np.abs(line.points[0] - stencil.x) / sizes).max()) for line in lines]
    short = [lines[i] for i in np.argsort(shares)[:2] if _LONGER * shares[i] <= _LOCAL]
    if short and (yield from _rises_linearly(stencil, short[0])):
        return True
    return any((yield from gather([_grazes(measurement, line) for line in short])))


def _rises_linearly(stencil: Stencil, line: Line) -> Calls[bool]:
    """Rounding hides a steep kink from a table, but not how its rise grows with the step."""
    point = stencil.coordinates.nearest(stencil.x, _LONGER * line.step)
    t = float(stencil.coordinates.offset(point - stencil.x) @ line.step / (line.step @ line.step))
    (change,) = yield from stencil.changes([point])
    if change is None or t < _LONGER / 2:
        return False
    return bool(change[0] - t * line.first[0] < t * math.sqrt(t) * line.second[0])


def _leaves_corner(measurement: Measurement, step: Array) -> Calls[bool]:
    """In a corner of the bounds each line has one side of a kink, and f is lower between them."""
    if (is_held := _held(measurement)).sum() < 2:
        return False
    (t,), (crossed,) = yield from crossed_parts(measurement, np.array([step]))
    rises = np.abs(t * [line.first[0] for line in measurement.lines])
    return bool(crossed < -rises[is_held].mean() / 2)


def _grazes(measurement: Measurement, line: Line) -> Calls[bool]:
    """A kink that touches a bound makes a line curve up along it, and down just inside."""
    others = [other for other in measurement.lines if other is not line and not other.is_longest]
    inward = sum((other.step for other in others if not other.is_central), 0 * line.step)
    if not inward.any():
        return False
    sides = [line.step, -line.step][: 1 + line.is_central]
    _, crossed = yield from crossed_parts(measurement, inward + np.array(sides))
    _, (own,) = yield from crossed_parts(measurement, np.array([inward]))
    return bool(crossed.mean() - own < -line.second[0])


def _held(measurement: Measurement) -> NDArray[np.bool_]:
    is_one_sided = [not (line.is_central or line.is_longest) for line in measurement.lines]
    return np.where(measurement.free, False, is_one_sided)


def is_kink_minimum(measurement: Measurement) -> Calls[bool]:
    """Whether calls can show that f falls nowhere along a kink. At a smooth ridge they cannot."""
    return (yield from _is_separable(measurement)) or (yield from _is_sharp(measurement))


def _is_sharp(measurement: Measurement) -> Calls[bool]:
    """Whether the gradients around x surround zero, as in gradient sampling (Burke et al., 2005).

    Each is taken where those so far leave the least rise.
    """
    stencil, n = measurement.stencil, len(measurement.lines)
    lowest = np.array([0.0 if is_held else -1.0 for is_held in _held(measurement)])
    direction, gradients = np.linspace(1.0, 0.5, n), np.zeros((0, n))
    for _ in range(_GRADIENTS * (n + 1) if n <= _MOST_SAMPLED else 0):
        # A little to one side, as the direction itself may lie on a kink.
        place = direction + _ASIDE * np.sin(np.arange(n) + 1 + len(gradients)) ** 2
        places = place + _DIFFERENCE * np.eye(n + 1, n)
        points = [stencil.coordinates.nearest(stencil.x, p @ measurement.steps) for p in places]
        values = np.array(
            [np.nan if c is None else c[0] for c in (yield from stencil.changes(points))]
        )
        if not np.isfinite(values).all() or values.min() < 0:
            return False
        gradients = np.vstack([gradients, (values[:-1] - values[-1]) / _DIFFERENCE])
        rise, direction = _least_rise(gradients / np.abs(gradients).max(), lowest)
        if rise > _SHARP:
            return True
    return False


def _least_rise(gradients: Array, lowest: Array) -> tuple[float, Array]:
    """The least of max(g·d) over the faces of the cube from `lowest` to 1, and that d."""
    n, found = len(lowest), []
    rows, cost = np.column_stack([gradients, -np.ones(len(gradients))]), np.eye(1, n + 1, n)[0]
    for axis, side in product(range(n), (1.0, -1.0)):
        if side >= lowest[axis] and np.isfinite(rows).all():
            bounds = [(side, side) if i == axis else (lowest[i], 1.0) for i in range(n)]
            best = linprog(cost, rows, np.zeros(len(rows)), bounds=[*bounds, (None, None)])
            found += [] if best.x is None else [(float(best.x[n]), np.asarray(best.x[:n]))]
    return min(found, key=lambda entry: entry[0], default=(0.0, np.ones(n)))


def _is_separable(measurement: Measurement) -> Calls[bool]:
    """Whether the lines' changes add up, so that f can only fall where one of them does.

    The corners have the signs of the bits of each line's number, so every pair differs in one.
    """
    stencil = measurement.stencil
    lines = [line for line in measurement.lines if line.change and len(line.points) == 2]
    least = _SEPARABLE * min((line.change for line in lines), default=0.0)
    for bit in range(len(lines).bit_length() + 1) if len(lines) > 1 else ():
        ends = [line.points[number >> bit & 1] for number, line in enumerate(lines)]
        offset = stencil.coordinates.offset(np.array(ends) - stencil.x).sum(axis=0)
        corner, *parts = yield from stencil.changes(
            [stencil.coordinates.nearest(stencil.x, offset), *ends]
        )
        if corner is None or abs(corner[0] - sum(p[0] for p in parts if p is not None)) > least:
            return False
    return True
