"""Sample points in a large set that has a closed form, by ADMM on its projection.

A closed form is Euclidean in x, and the trust region is not, so the method alternates between the
two. Each projection gives a point inside, and a halfspace that bounds what any point can gain.
"""

import math
from collections.abc import Sequence

import numpy as np

from lovomodel._arrays import TINY, Array, Indices, norm
from lovomodel._sets.block import Block
from lovomodel._sets.interruption import checkpoint
from lovomodel._sets.shapes import BoxShape

# Where no other reason is given, these were set by hand, with the CX suite in view.

# So many iterations take about the time of a conic solve, on a PSD cone of 15×15.
_ITERATIONS = 300
# A step gains, or a nearest point keeps of its squared distance, this share of the bound.
_GOOD = 0.9
# A gap below this, on the unit ball with a unit slope, is the conic solver's tolerance.
_NEGLIGIBLE = 1e-9
# Over-relaxation, as in Boyd et al. (2011), section 3.4.3.
_RELAXATION = 1.6
# Newton's method on the ball ends after so many steps, or at this squared length. ADMM corrects it.
_NEWTON_ITERATIONS, _ON_SPHERE = 20, 1.001


class Splitting:
    """The offsets d for which `x + moves @ d` lies in a box and in blocks on some of its entries.

    Args:
        coordinates: Takes a change in x back to its offset.
    """

    def __init__(
        self,
        box: BoxShape,
        blocks: Sequence[tuple[Block, Indices]],
        moves: Array,
        coordinates: Array,
    ) -> None:
        self._box, self._blocks = box, blocks
        left, sizes, self._axes = np.linalg.svd(moves, full_matrices=False)
        self._unit = float(np.exp(np.log(sizes.clip(TINY)).mean()))
        # Along these axes, and in this unit of x, the moves are orthogonal and about 1 long.
        self._sizes, self._moves = sizes / self._unit, left * (sizes / self._unit)
        self._back = coordinates @ self._axes.T * self._unit

    def isotropic_step(
        self, x: Array, gradient: Array, curvature: float, radius: float
    ) -> Array | None:
        """Nearly the minimiser of g·d + ½ curvature·‖d‖² within the radius, or else `None`."""
        largest = float(np.abs(gradient).max())
        slope = largest * norm(gradient / largest)
        g, h, unit = self._axes @ gradient / slope, curvature * radius / slope, radius * self._unit
        penalty, squares = max(h, 1.0), self._sizes**2
        z, dual = self._moves @ (-g / penalty), np.zeros(x.size)
        for _ in range(_ITERATIONS):
            checkpoint()
            inside = (self._project(x + unit * (z + dual)) - x) / unit
            dual = z + dual - inside
            d = inside @ self._back
            d /= max(norm(d), 1.0)
            value, bound = d @ (g + 0.5 * h * d), self._bound(g, h, penalty * dual, inside)
            # With curvature the model is a squared distance, less this constant.
            if value - bound <= (1 - _GOOD) * (value + 0.5 / h if h else -bound) + _NEGLIGIBLE:
                step: Array = radius * d @ self._axes
                return step
            pull = penalty * (inside - dual) @ self._moves - g
            moved = self._moves @ _in_unit_ball(pull, h + penalty * squares)
            z = inside + _RELAXATION * (moved - inside)
        return None

    def _project(self, y: Array) -> Array:
        x = self._box.nearest(y)
        for block, entries in self._blocks:
            x[entries] = block.nearest(y[entries])
        return x

    def _bound(self, g: Array, h: float, normal: Array, point: Array) -> float:
        """The least of the Lagrangian, for the set's supporting halfspace at a point."""
        slope = norm(g + normal @ self._moves)
        length = min(slope / h, 1.0) if h else 1.0
        return length * (0.5 * h * length - slope) - float(normal @ point)


def _in_unit_ball(pull: Array, curvatures: Array) -> Array:
    """The minimiser of ½ Σ curvatures·d² − pull·d, by Newton's method on 1/‖d‖."""
    shift = 0.0
    for _ in range(_NEWTON_ITERATIONS):
        d = pull / (curvatures + shift)
        if (square := float(d @ d)) <= _ON_SPHERE:
            break
        shift += (math.sqrt(square) - 1) * square / float(d @ (d / (curvatures + shift)))
    return d
