"""Where a regression takes its samples: on ellipsoids on which f has risen clear of its noise."""

import math

import numpy as np

from lovomodel._arrays import Array
from lovomodel._lowder.geometry.coordinates import ScaledCoordinates
from lovomodel._lowder.measure.expansion import Expansion
from lovomodel._lowder.models.regression import MISFIT_ORDER

# These were chosen on seed 0 of MIX, with added and relative noise.
# The radii of the samples, in turn. Inner ones show the value and its noise, and outer ones misfit.
_RADII = 1.0, 0.12, 0.12, 1.0, 1.6, 1.0
# Over a unit, f rises by between these multiples of its noise.
_ABOVE_NOISE = 3.0, 25.0
# With N samples the misfit over a unit may be √(n/N) of the noise, which balances the gradient's
# bias against its variance. While f still falls, it may be this share of the fall.
_MISFIT_OF_FALL = 0.03
# One batch changes an axis by a factor within these.
_FACTORS = 0.4, 2.0
# These were set by hand. Each radius is varied by a random factor in this range.
_JITTER = 0.85, 1.15
# A second difference is lost in noise that is so many times larger.
_LOST_IN_NOISE = 3


def draw(
    coordinates: ScaledCoordinates,
    x: Array,
    count: int,
    rng: np.random.Generator,
    radius: float | None = None,
) -> list[Array]:
    """Opposite pairs along random orthogonal directions, as far as the region has room."""
    n, points = coordinates.dimension, []
    first = int(rng.integers(len(_RADII)))
    for number in range(math.ceil(count / 2)):
        if number % n == 0:
            directions = np.linalg.qr(rng.standard_normal((n, n)))[0]
        length = radius or _RADII[(first + number) % len(_RADII)] * rng.uniform(*_JITTER)
        offset = length * directions[number % n]
        pair = [coordinates.nearest(x, offset), coordinates.nearest(x, -offset)]
        points += pair[::-1] if np.array_equal(pair[0], x) else pair  # at a boundary
    return points[:count]


def reshaped_axes(
    at: Expansion, noise: float, misfit: float, samples: int, longest: Array
) -> tuple[Array, float]:
    """New unit vectors, a row each, along which f rises alike; and by what factor they grew.

    Args:
        longest: How far each entry of x may move within a unit.
    """
    curvatures, axes = np.linalg.eigh(at.hessian)
    seconds = np.hypot(curvatures / 2, math.hypot(misfit, noise / _LOST_IN_NOISE))
    fall = at.minimise(1.0)[1]
    allowed = max(noise * math.sqrt(len(seconds) / samples), _MISFIT_OF_FALL * fall)
    target = float(np.exp(np.log(seconds).mean())) * (allowed / misfit) ** (1 / MISFIT_ORDER)
    target = min(max(target, _ABOVE_NOISE[0] * noise), max(_ABOVE_NOISE[1] * noise, fall))
    axes = (axes * np.sqrt(target / seconds).clip(*_FACTORS)).T
    turn, extents, _ = np.linalg.svd(axes @ at.coordinates.moves / longest, full_matrices=False)
    axes = (turn / np.maximum(extents, 1.0)).T @ axes
    return axes, math.exp(np.linalg.slogdet(axes)[1] / len(axes))
