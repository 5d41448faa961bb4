"""The map between the user's x and the variables that an outside solver moves."""

import numpy as np
from numpy.typing import NDArray

from lovomodel._arrays import Array, Indices
from lovomodel._problem.flat_problem import FlatProblem

# Users write 1e20 for infinity.
_INFINITE = 1e19
# A bound this many scales from the start is hidden, and kept by projection. COBYQA takes its
# tolerance for equal bounds from the largest, and nevergrad samples the whole range.
_LOOSE = 1e6


def free_entries(problem: FlatProblem, support: Indices | None) -> Indices:
    region = problem.region
    free = np.flatnonzero(region.lower < region.upper)
    # A set may tie the entries that a black box reads to those that it does not.
    return np.intersect1d(free, support) if support is not None and region.is_box else free


class Coordinates:
    """The free entries of x, over their scales. Those are rounded to powers of two, to be exact."""

    def __init__(self, problem: FlatProblem, free: Indices, scale: Array) -> None:
        region, self.free, scale = problem.region, free, scale[free]
        self.unit: Array = np.exp2(np.round(np.log2(scale)))
        self.scale: Array = scale / self.unit
        self.start = self.reduce(problem.start)
        with np.errstate(over="ignore"):
            lower, upper = self.reduce(region.lower), self.reduce(region.upper)
        self.lower: Array = np.where(lower < self.start - _LOOSE, -np.inf, lower)
        self.upper: Array = np.where(upper > self.start + _LOOSE, np.inf, upper)
        self._origin, self._room = problem.start, (self.start - lower, upper - self.start)

    def is_unbounded(self, step: Array) -> NDArray[np.bool_]:
        """For each entry, whether no bound ends a move of this sign from the start."""
        return np.where(step < 0, *self._room) > _INFINITE

    def reduce(self, x: Array) -> Array:
        return x[self.free] / self.unit

    def expand(self, point: Array) -> Array:
        x = self._origin.copy()
        with np.errstate(over="ignore"):
            x[self.free] = point * self.unit
        return x
