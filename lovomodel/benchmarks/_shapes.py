"""Rotated and shifted bowls and valleys, the components of MIX and CX.

Each shape is smooth, is not quadratic, and has one stationary point: its minimum of 0 at z = 0.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lovomodel._arrays import Array

# How sharply the valleys curve.
_BEND = 0.5


# A shape gives its value and its gradient at z.
BasinShape = Callable[[Array], tuple[float, Array]]


def _quartic(z: Array) -> tuple[float, Array]:
    cubes = z**3
    return float(z @ z / 2 + z @ cubes / 10), z + 0.4 * cubes


def _log_cosh(z: Array) -> tuple[float, Array]:
    return 2 * float((np.logaddexp(z, -z) - math.log(2)).sum()), 2 * np.tanh(z)


def _exponential(z: Array) -> tuple[float, Array]:
    rise = np.expm1(z / 2)
    return 4 * float((rise - z / 2).sum()), 2 * rise


def _hyperbolic(z: Array) -> tuple[float, Array]:
    root = math.sqrt(1 + z @ z)
    return 3 * (root - 1), 3 * z / root


def _banana(z: Array) -> tuple[float, Array]:
    """A valley along a parabola."""
    straight = z.copy()
    straight[-1] -= _BEND * z[0] ** 2
    gradient = straight.copy()
    gradient[0] -= 2 * _BEND * z[0] * straight[-1]
    return float(straight @ straight) / 2, gradient


def _wave(z: Array) -> tuple[float, Array]:
    """A valley that winds in every direction."""
    straight = z.copy()
    straight[1:] -= _BEND * np.sin(z[:-1])
    gradient = straight.copy()
    gradient[:-1] -= _BEND * np.cos(z[:-1]) * straight[1:]
    return float(straight @ straight) / 2, gradient


CONVEX_SHAPES: tuple[BasinShape, ...] = (_quartic, _log_cosh, _exponential, _hyperbolic)
SHAPES: tuple[BasinShape, ...] = (*CONVEX_SHAPES, _banana, _wave)


@dataclass(frozen=True, eq=False)
class Basin:
    """The function floor + height · shape(axes · (x − centre))."""

    shape: BasinShape
    axes: Array
    centre: Array
    height: float
    floor: float

    def __call__(self, x: Array) -> float:
        with np.errstate(all="ignore"):
            return self.floor + self.height * self.shape(self.axes @ (x - self.centre))[0]

    def gradient(self, x: Array) -> Array:
        return self.height * (self.shape(self.axes @ (x - self.centre))[1] @ self.axes)


def draw_basin(
    rng: np.random.Generator,
    shapes: tuple[BasinShape, ...],
    centre: Array,
    widths: tuple[float, float],
    floors: float,
) -> Basin:
    """A random basin with axes of lengths within `widths`, and a floor from 0 to `floors`."""
    n = centre.size
    # With the signs fixed, the rotation is uniform and the same under every LAPACK.
    q, r = np.linalg.qr(rng.standard_normal((n, n)))
    rotation = (q * np.sign(np.diag(r))).T
    lengths = np.sort(np.exp(rng.uniform(math.log(widths[0]), math.log(widths[1]), n)))[::-1]
    return Basin(
        shape=shapes[rng.integers(len(shapes))],
        axes=rotation / lengths[:, None],
        centre=centre,
        height=float(10 ** rng.uniform(-0.5, 0.5)),
        floor=float(rng.uniform(0, floors)),
    )
