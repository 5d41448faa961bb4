"""Rotated and shifted bowls and valleys, the components of MIX and CX.

Each shape is smooth, is not quadratic, and has one stationary point: its minimum of 0 at z = 0.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lovomodel._arrays import Array

# How sharply the valleys curve.
_BEND = 0.5


class Shape(NamedTuple):
    value: Callable[[Array], float]
    gradient: Callable[[Array], Array]


def _banana(z: Array) -> Array:
    """Coordinates in which a valley along a parabola is straight."""
    straight = z.copy()
    straight[-1] -= _BEND * z[0] ** 2
    return straight


def _banana_gradient(z: Array) -> Array:
    gradient = _banana(z)
    gradient[0] -= 2 * _BEND * z[0] * gradient[-1]
    return gradient


def _wave(z: Array) -> Array:
    """Coordinates in which a valley that winds in every direction is straight."""
    straight = z.copy()
    straight[1:] -= _BEND * np.sin(z[:-1])
    return straight


def _wave_gradient(z: Array) -> Array:
    gradient = _wave(z)
    gradient[:-1] -= _BEND * np.cos(z[:-1]) * gradient[1:]
    return gradient


def _half_square(z: Array) -> float:
    return 0.5 * float(z @ z)


QUARTIC = Shape(lambda z: _half_square(z) + 0.2 * _half_square(z * z), lambda z: z + 0.4 * z**3)
LOG_COSH = Shape(
    lambda z: 2 * float(np.sum(np.logaddexp(z, -z) - math.log(2))), lambda z: 2 * np.tanh(z)
)
EXPONENTIAL = Shape(
    lambda z: 4 * float(np.sum(np.expm1(z / 2) - z / 2)), lambda z: 2 * np.expm1(z / 2)
)
HYPERBOLIC = Shape(lambda z: 3 * (math.sqrt(1 + z @ z) - 1), lambda z: 3 * z / math.sqrt(1 + z @ z))
BANANA = Shape(lambda z: _half_square(_banana(z)), _banana_gradient)
WAVE = Shape(lambda z: _half_square(_wave(z)), _wave_gradient)

CONVEX_SHAPES = (QUARTIC, LOG_COSH, EXPONENTIAL, HYPERBOLIC)
SHAPES = (*CONVEX_SHAPES, BANANA, WAVE)


@dataclass(frozen=True, eq=False)
class Basin:
    """The function floor + height · shape(axes · (x − centre))."""

    shape: Shape
    axes: Array
    centre: Array
    height: float
    floor: float

    def __call__(self, x: Array) -> float:
        with np.errstate(all="ignore"):
            return self.floor + self.height * self.shape.value(self.axes @ (x - self.centre))

    def gradient(self, x: Array) -> Array:
        return self.height * (self.shape.gradient(self.axes @ (x - self.centre)) @ self.axes)


def draw_basin(
    rng: np.random.Generator, shapes: tuple[Shape, ...], centre: Array, widths: tuple[float, float]
) -> Basin:
    """A random basin whose principal axes have lengths within `widths`, the longest first."""
    n = centre.size
    # With the signs fixed, the rotation is uniform and the same under every LAPACK.
    q, r = np.linalg.qr(rng.standard_normal((n, n)))
    rotation = (q * np.sign(np.diag(r))).T
    lengths = np.sort(np.exp(rng.uniform(*np.log(widths), n)))[::-1]
    return Basin(
        shape=shapes[rng.integers(len(shapes))],
        axes=rotation / lengths[:, None],
        centre=centre,
        height=float(10 ** rng.uniform(-0.5, 0.5)),
        floor=float(rng.uniform(0, 50)),
    )
