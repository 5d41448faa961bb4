"""Estimating noise, after Moré and Wild, *Estimating computational noise* (2011)."""

import math
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from lovomodel._arrays import EPS, Array, norm
from lovomodel._lowder.calls import Calls
from lovomodel._lowder.geometry.poisedness import mirror
from lovomodel._lowder.measure.stencil import PENALTY, ROUNDING_ULPS, Stencil, magnitude

# Where no other reason is given, these were set by hand, with noise on seeds 0, 1 and 3 of MIX
# in view.

# Places along the line. Uneven ones keep rounded values from falling into a pattern.
# The last five stand in for places where the call fails.
_PLACES = (
    *(1.0, -0.77, 0.36, -0.29, 0.69, -0.53, 0.17, -0.94, 0.85, -0.11, 0.52),
    *(-0.64, 0.26, -0.41, 0.93, -0.2),
)
# How many of them, and the polynomial's degree: for a first look, and for an estimate. Residuals
# need fewer, as they are nearly straight and pool their degrees of freedom.
_FOR_VALUES, _FOR_RESIDUALS = ((5, 3), (11, 5)), ((3, 1), (4, 2))
# Over a line of so many units a polynomial fits a smooth shape, but not the jumps of a mesh.
LINE = 0.003
# A line grows by this factor while its values repeat, up to this many units.
_GROWTH, _LONGEST = 10.0, 0.1
# Noise must also show on a line that changes no entry by more than this share of its size. No move
# shrinks below the second share for that, as an entry may be zero.
_LOCAL, _SHORTEST = 1e-2, 1e-4
# Residuals have a trend if they change by so many times their scatter.
_TREND = 10.0
# On a line so much longer, noise stays as it is, a kink grows tenfold, and a smooth shape far more.
_KINK = 4.0, 60.0
# Points so many units from x are new to a black box, but show no slope beside a jump.
_BESIDE = 1e-11
# The relative error that double precision leaves after some cancellation, or in a large power.
_ARITHMETIC = 1e-11
# A reflection is straight if each entry is off the line by less than this share of its move.
_STRAIGHT = 1e-3


class NoiseEstimate(NamedTuple):
    """The standard deviation of an output, and the scatter that a kink causes instead."""

    deviation: float
    kink: float = 0.0


def estimate_noise(stencil: Stencil, step: Array, negligible: float = 0.0) -> Calls[NoiseEstimate]:
    """The scatter of the outputs around a polynomial, on a line through x of about this length.

    Rounding counts as noise. A `negligible` scatter is not looked into any further.
    """
    found = yield from _estimate(stencil, step, negligible)
    if found.deviation <= negligible:
        return found
    # Any shape scatters on a line that is too long for it, and units may be far off.
    move = step @ stencil.coordinates.moves
    most = np.maximum(_LOCAL * np.abs(stencil.x), _SHORTEST * np.abs(move))
    if (np.abs(move) <= 2 * most).all():
        return found
    step = stencil.coordinates.offset(move.clip(-most, most))
    glance = _tables(stencil)[0]
    if (yield from _repeats(stencil, step, glance[0])):
        return found
    is_plain = not stencil.piece.has_curvature
    if is_plain and _GROWTH * (yield from _scatter(stencil, step, *glance)) > found.deviation:
        return found
    found = yield from _estimate(stencil, step, negligible)
    if found.deviation > negligible and not is_plain:
        # Residuals slope through their jumps. Without a trend, this may be an exponential's tail.
        (end,) = yield from stencil.changes(list(islice(_points(stencil, step), 1)) or [stencil.x])
        if end is None or _TREND * found.deviation * math.sqrt(len(end)) > magnitude(end):
            found = yield from _estimate(stencil, step / _GROWTH, negligible)
    return found


def _estimate(stencil: Stencil, step: Array, negligible: float) -> Calls[NoiseEstimate]:
    glance, full = _tables(stencil)
    while norm(step) * _GROWTH <= _LONGEST and (yield from _repeats(stencil, step, glance[0])):
        step = _GROWTH * step
    # Lines that the set cuts to one length would have one scatter, as noise has.
    room = stencil.coordinates.offset(
        stencil.coordinates.nearest(stencil.x, _GROWTH * step) - stencil.x
    )
    if 0 < norm(room) < _GROWTH * norm(step) / 2:
        step = room / _GROWTH
    if (first := (yield from _scatter(stencil, step, *glance))) <= negligible:
        return NoiseEstimate(first)
    near = yield from _scatter(stencil, step, *full)
    if near <= negligible:
        return NoiseEstimate(near)
    far = yield from _scatter(stencil, _GROWTH * step, *full)
    if far <= _KINK[0] * near:
        return NoiseEstimate(math.hypot(near, far) / math.sqrt(2))
    # On the longer line the shape may have outgrown the noise, which a shorter one still shows.
    if not stencil.piece.has_curvature:
        short = yield from _scatter(stencil, step / _GROWTH, *full)
        if near <= _KINK[0] * short:
            return NoiseEstimate(math.hypot(near, short) / math.sqrt(2))
    if far >= _KINK[1] * near:
        return NoiseEstimate(0.0)
    # In residuals, the jumps of an adaptive integrator look like kinks, and both count as noise.
    return NoiseEstimate(near) if stencil.piece.has_curvature else NoiseEstimate(0.0, kink=near)


def _tables(stencil: Stencil) -> tuple[tuple[int, int], tuple[int, int]]:
    return _FOR_RESIDUALS if stencil.piece.has_curvature else _FOR_VALUES


def first_look(stencil: Stencil, step: Array) -> Iterator[Array]:
    """The points with which an estimate along this step begins."""
    (count, _), _ = _tables(stencil)
    return islice(_points(stencil, step), count)


def noise_at(stencil: Stencil, negligible: float, length: float = LINE) -> Calls[float]:
    """The standard deviation at a point of which nothing else is known."""
    if not (n := stencil.coordinates.dimension):
        return 0.0
    step = across(stencil.axes(np.full(n, length)))
    return (yield from estimate_noise(stencil, step, negligible)).deviation


def rare_jumps(stencil: Stencil, most: int, rng: np.random.Generator) -> Calls[float]:
    """The standard deviation of values beside x, from at most so many points."""
    coordinates, changes = stencil.coordinates, [0 * stencil.centre]
    while coordinates.dimension and (count := min(most, len(changes))):
        most -= count
        offsets = _BESIDE * rng.standard_normal((count, coordinates.dimension))
        found = yield from stencil.changes([coordinates.nearest(stencil.x, d) for d in offsets])
        changes += [change for change in found if change is not None]
        if np.any(changes):
            break
    return magnitude(np.std(changes, axis=0)) / math.sqrt(len(stencil.centre))


def across(steps: Array) -> Array:
    """A step that crosses all of these, with unequal weights lest it follow a ridge."""
    step: Array = np.linspace(1.0, 0.5, len(steps)) @ steps / math.sqrt(len(steps))
    return step


def deviation(places: Array, rows: Array, degree: int) -> float:
    """The root mean square of what a polynomial leaves of each column, per degree of freedom."""
    freedom = len(places) - degree - 1
    if freedom < 1:
        return 0.0
    rest = np.linalg.svd(np.vander(places, degree + 1))[0][:, -freedom:]
    return magnitude((rest.T @ rows).ravel()) / math.sqrt(freedom * rows.shape[1])


def _points(stencil: Stencil, step: Array) -> Iterator[Array]:
    """On both sides of x if there is room. x itself is left out, as its value is a lucky one."""
    coordinates, x = stencil.coordinates, stencil.x
    end = coordinates.nearest(x, step)
    if not (d := coordinates.offset(end - x)).any():
        return
    back = -1.0
    if (image := mirror(coordinates, x, end)) is not None:
        share = norm(coordinates.offset(image - x)) / norm(d)
        # A bound that stops even one entry would put a kink in the line.
        turn = np.abs(image - x + share * (end - x))
        allowed = _STRAIGHT * np.abs(end - x) + ROUNDING_ULPS * EPS * np.abs(x)
        back = share if (turn <= allowed).all() else back
    for t in _PLACES:  # one at a time, as each may take a projection
        yield coordinates.nearest(x, (t if t > 0 else t * back) * d)


def _repeats(stencil: Stencil, step: Array, count: int) -> Calls[bool]:
    """Whether the line is too short for its values to differ."""
    points = list(islice(_points(stencil, step), count))
    if not points or (
        (first := (yield from stencil.changes(points[:1]))[0]) is not None and not first.any()
    ):
        return True
    changes = [change for change in (yield from stencil.changes(points)) if change is not None]
    return len({change.tobytes() for change in changes}) < len(changes) - 1


def _scatter(stencil: Stencil, step: Array, count: int, degree: int) -> Calls[float]:
    points = _points(stencil, step)
    found: list[tuple[Array, Array]] = []
    # A polynomial would pass through fewer values exactly, and so show no noise.
    while batch := list(islice(points, count - len(found))):
        changes = yield from stencil.changes(batch)
        found += [(p, c) for p, c in zip(batch, changes, strict=True) if c is not None]
        if not found:
            break
    if not found:
        return 0.0
    # A huge value that marks a failure is no noise.
    sizes = [magnitude(change) for _, change in found]
    most = PENALTY * (magnitude(stencil.centre) + min(filter(None, sizes), default=0.0))
    found = [entry for entry, size in zip(found, sizes, strict=True) if size <= most]
    offsets = stencil.coordinates.offset(np.array([point for point, _ in found]) - stencil.x)
    places = offsets @ offsets[0] / (offsets[0] @ offsets[0])
    rows = np.array([change for _, change in found])
    scatter = deviation(np.nan_to_num(places), rows, degree)
    # The rounding of large changes at the ends of the line says nothing of x.
    return scatter if scatter > _ARITHMETIC * float(np.abs(rows).max()) else 0.0
