"""How the lines of a plain value are coupled. Their own calls show no saddle, valley or ridge."""

from dataclasses import replace
from itertools import combinations, compress
from typing import NamedTuple

import numpy as np

from lovomodel._arrays import Array, norm
from lovomodel._lowder.calls import Calls
from lovomodel._lowder.measure.measurement import DEPENDENT, Measurement
from lovomodel._lowder.measure.noise import across

# These were set by hand, on MIX, HS, and seeded saddles and penalties.
# A guess vouches for its least eigenvalue if its error along a line is below this share of that.
_VOUCHED = 0.5
# The error must also be below this share of how far that eigenvalue is from 1, as a guess of no
# coupling is either exact or untried. Cubic terms leave an error of up to the second figure.
_LEARNT, _CUBIC = 0.1, 1e-3
# Beyond so many lines, a call for each pair costs too much. So many products with the Hessian are
# measured instead, which find an error of rank three.
_MOST_CROSSED, _PRODUCTS = 10, 4
# Noise spoils all of a guess, so pairs are then called for up to so many lines.
_MOST_CROSSED_IF_NOISY = 20
# They are also, for up to so many, if a guess of no coupling proves wrong in many directions.
_MOST_CROSSED_IF_UNTRIED = 40
# A point shows a cross term if the region leaves it this share of the product of the two steps.
_LEAST_PRODUCT = 0.1
# Lines whose coupling has an eigenvalue below this may run along the wall of a valley.
_VALLEY = 0.1


class Misses(NamedTuple):
    """Whether the values between the lines contradict the guess.

    Attributes:
        is_even: They do alike on both sides of x, so its Hessian is wrong.
        is_odd: They do in opposite ways, as where a narrow valley bends.
    """

    is_even: bool = False
    is_odd: bool = False


def misses(measurement: Measurement, step: Array) -> Calls[Misses]:
    """Compare f at this step with the guess, and if it is far off, at the opposite one too."""
    free, coupling = measurement.free, measurement.coupling
    if free.sum() < 2:
        return Misses()
    weakest = np.linalg.eigvalsh(coupling[np.ix_(free, free)])[0]
    # A valley that the guess knows of gets a line of its own.
    least = weakest if weakest > measurement.dependence else _VOUCHED
    allowed = min(_VOUCHED * least, max(_LEARNT * (1 - least), _CUBIC))
    roots, found = np.sqrt(np.abs(_terms(measurement)[1])), []
    for side in step, -step:
        t, (crossed,) = yield from crossed_parts(measurement, np.array([side]))
        scaled = t[0] * roots
        found.append((crossed - scaled @ coupling @ scaled) / (scaled @ scaled) + 1)
        if not abs(found[0]) > allowed:
            return Misses()
        if not all(line.is_central for line in compress(measurement.lines, free)):
            return Misses(is_even=True)
    even, odd = (found[0] + found[1]) / 2, (found[0] - found[1]) / 2
    return Misses(not abs(even) <= allowed, bool(abs(odd) > max(allowed, _VALLEY / len(step))))


def with_cross_terms(measurement: Measurement, dependence: float) -> Calls[Measurement]:
    """Measure the coupling of the free lines.

    Args:
        dependence: How far noise blurs it.
    """
    count, called = measurement.free.sum(), len(measurement.stencil.called)
    most = _MOST_CROSSED_IF_NOISY if dependence > DEPENDENT else _MOST_CROSSED
    measure = _by_pairs if count <= most else _by_products
    measurement = measurement.with_hessian((yield from measure(measurement)))
    extra = tuple(measurement.stencil.called[called:])
    return replace(measurement, dependence=max(dependence, DEPENDENT), extra=extra)


def follow_floor(measurement: Measurement) -> Calls[None]:
    """Step along a line, and correct by the others, back to the floor of a bent valley."""
    free, stencil = np.flatnonzero(measurement.free), measurement.stencil
    values, vectors = np.linalg.eigh(measurement.coupling[np.ix_(free, free)])
    if len(free) < 2 or values[0] > _VALLEY:
        return
    direction = vectors[:, 0] / np.sqrt(np.abs(_terms(measurement)[1][free]))
    leading = np.argsort(-np.abs(vectors[:, 0]), kind="stable")[:2]
    steps = (direction / direction[index] @ measurement.steps[free] for index in leading)
    yield from stencil.changes([stencil.coordinates.nearest(stencil.x, step) for step in steps])


def _terms(measurement: Measurement) -> Array:
    """The first differences, and half the second ones."""
    return np.array([(line.first[0], line.second[0]) for line in measurement.lines]).T


def crossed_parts(measurement: Measurement, offsets: Array) -> Calls[tuple[Array, Array]]:
    """The places of these offsets in steps, and the part of f there that no line accounts for."""
    stencil, (slopes, seconds) = measurement.stencil, _terms(measurement)
    points = [stencil.coordinates.nearest(stencil.x, offset) for offset in offsets]
    changes = [np.nan if c is None else c[0] for c in (yield from stencil.changes(points))]
    offsets = stencil.coordinates.offset(np.reshape(points, (-1, len(stencil.x))) - stencil.x)
    t = offsets @ np.linalg.inv(measurement.steps)
    return t, np.array(changes) - (t * (slopes + t * seconds)).sum(axis=1)


def _by_pairs(measurement: Measurement) -> Calls[Array]:
    """The Hessian in steps, from a call for each pair."""
    steps, hessian = measurement.steps, np.diag(2 * _terms(measurement)[1])
    pairs = list(combinations(np.flatnonzero(measurement.free).tolist(), 2))
    places, parts = yield from crossed_parts(
        measurement, np.array([steps[i] + steps[j] for i, j in pairs])
    )
    for (i, j), t, crossed in zip(pairs, places, parts, strict=True):
        if np.isfinite(crossed) and t[i] * t[j] > _LEAST_PRODUCT:
            hessian[i, j] = hessian[j, i] = crossed / (t[i] * t[j])
    return hessian


def _by_products(measurement: Measurement) -> Calls[Array]:
    """The guess in steps, made exact on a Krylov space of its own error, as in Lanczos's method."""
    free, seconds = np.flatnonzero(measurement.free), _terms(measurement)[1]
    steps, roots = measurement.steps[free], np.sqrt(2 * np.abs(seconds[free]))
    coupling, basis = measurement.coupling[np.ix_(free, free)], np.zeros((0, len(free)))
    np.fill_diagonal(coupling, np.sign(seconds[free]))
    guess, vector, length = coupling.copy(), across(np.eye(len(free))), float(np.median(roots))
    for _ in range(_PRODUCTS):
        vector = vector / norm(vector)
        move = length * (vector / roots) @ steps
        _, parts = yield from crossed_parts(measurement, np.vstack([move, move + steps]))
        product = (parts[1:] - parts[0]) / (length * roots) + guess.diagonal() * vector
        error = np.nan_to_num(product - coupling @ vector)
        error -= basis.T @ (basis @ error)
        coupling += np.outer(error, vector) + np.outer(vector, error - (error @ vector) * vector)
        basis = np.vstack([basis, vector])
        vector = error - (error @ vector) * vector
        if norm(vector) < _CUBIC:
            break
    is_untried = np.linalg.eigvalsh(guess)[0] > 1 - _LEARNT
    if norm(vector) > _LEARNT and is_untried and len(free) <= _MOST_CROSSED_IF_UNTRIED:
        return (yield from _by_pairs(measurement))
    hessian = np.diag(2 * seconds)
    hessian[np.ix_(free, free)] = roots[:, None] * coupling * roots
    return hessian
