"""Choosing sample points that are well poised relative to the region (Hough and Roberts, 2022)."""

import math
from collections.abc import Callable

import numpy as np
from scipy.linalg import lapack

from lovomodel._arrays import Array, norm
from lovomodel._lowder.geometry.coordinates import ScaledCoordinates

# Where no other reason is given, these were set by hand, with MW, HS, QD and seeds 0 and 2 of
# MIX in view.

# 1/Λ² for the Λ-poisedness that is asked of a sample set.
_COVERED = 0.05
# A point this near a line, over its distance, is on it. Beside a boundary that holds the point, the
# gradient turns any more into an error that the optimality test would notice.
_ALIGNED = 1e-6
# A reflection is of use if it keeps this share of the distance.
_SHORTEST_MIRROR = 0.1
# Beyond so many radii a scaled offset is damped, by this power of its distance.
_NEAR, _DECAY = 3.0, 3
# Axes that agree to so many decimals tie, so that rounding does not choose between them.
_TIE_DECIMALS = 6
# Smaller eigenvalues of the samples' spread are rounding.
_LEAST_COVERAGE = 1e-14


def stencil(coordinates: ScaledCoordinates, x: Array, radius: float) -> list[Array]:
    """A point per coordinate, each as far as the region allows from the span of the earlier."""
    points = []
    unseen = np.eye(coordinates.dimension)  # the projector on what the points so far do not span
    for _ in range(coordinates.dimension):
        column = unseen[:, np.round(unseen.diagonal(), _TIE_DECIMALS).argmax()]
        direction = column / norm(column)
        point, reach = x, 0.0
        for sign in (1.0, -1.0):
            candidate = coordinates.step(x, -sign * direction, None, radius)
            along = abs(float(coordinates.offset(candidate - x) @ direction))
            if along > reach:
                point, reach = candidate, along
            if reach >= radius / 2:
                break
        if reach > 0:
            points.append(point)
            direction = unseen @ coordinates.offset(point - x)
            direction /= norm(direction)
        unseen -= np.outer(direction, direction)
    return points


def mirror(coordinates: ScaledCoordinates, x: Array, point: Array) -> Array | None:
    """The reflection of a point through x, or a shorter one, if the region has room for it."""
    d = coordinates.offset(point - x)
    image = coordinates.nearest(x, -d)
    offset = coordinates.offset(image - x)
    share = -float(offset @ d) / float(d @ d)
    is_aligned = norm(offset + share * d) <= _ALIGNED * norm(d)
    return image if share > _SHORTEST_MIRROR and is_aligned else None


def poising_points(
    coordinates: ScaledCoordinates,
    x: Array,
    offsets: Array,
    gradient: Array,
    radius: float,
    count: int,
    is_new: Callable[[Array], bool],
    near: float = _NEAR,
) -> list[Array]:
    """Up to `count` points within `radius` at which a linear Lagrange polynomial is large.

    Samples count less the farther they lie beyond `near` radii, so far ones get replaced.
    """
    if count < 1 or coordinates.dimension == 0:
        return []
    scaled = offsets / radius
    squares = np.einsum("ij,ij->i", scaled, scaled)
    scaled = scaled * ((near**2 / np.maximum(squares, near**2)) ** (_DECAY / 2))[:, None]
    spread = scaled.T @ scaled
    points: list[Array] = []
    while len(points) < count:
        point = _least_covered(coordinates, x, spread, gradient, radius, is_new)
        if point is None or any(np.array_equal(point, other) for other in points):
            break
        points.append(point)
        added = coordinates.offset(point - x) / radius
        spread += np.outer(added, added)
    return points


def _least_covered(
    coordinates: ScaledCoordinates,
    x: Array,
    spread: Array,
    gradient: Array,
    radius: float,
    is_new: Callable[[Array], bool],
) -> Array | None:
    """A point whose leverage s·M⁻¹s, the sum of its squared Lagrange values, exceeds Λ².

    Where the region is thin no point has such leverage, and the samples are as good as any.
    """
    coverage, axes, _ = lapack.dsyevd(spread)
    coverage = np.maximum(coverage, _LEAST_COVERAGE)
    for direction in axes.T[coverage < _COVERED]:
        downhill = -math.copysign(1.0, gradient @ direction)
        best, highest = None, 1 / _COVERED
        for length in (downhill, -downhill, downhill / 2, -downhill / 2):
            point = coordinates.step(x, -length * direction, None, abs(length) * radius)
            offset = coordinates.offset(point - x) / radius
            leverage = float((offset @ axes) ** 2 @ (1 / coverage))
            if leverage > highest and is_new(point):
                best, highest = point, leverage
                if abs(offset @ direction) > 0.5 * abs(length):
                    break
        if best is not None:
            return best
    return None
