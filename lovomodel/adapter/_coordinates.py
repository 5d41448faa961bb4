"""The map between the user's x and the variables that an outside solver moves."""

import numpy as np

from lovomodel._arrays import Array, Indices
from lovomodel._problem.flat_problem import FlatProblem

# The packages' defaults are tuned for scales in this range, so such variables are left alone.
_ORDINARY = (0.5, 128.0)
# Users write 1e20 for infinity, and solvers that size their steps by the bounds believe them.
_HUGE = 1e19


class Coordinates:
    """The free entries of x, each divided by a power of two, so that the map is exact."""

    def __init__(self, problem: FlatProblem, support: Indices | None = None) -> None:
        region = problem.region
        free = np.flatnonzero(region.lower < region.upper)
        # A set may tie the entries that a black box reads to those that it does not.
        self.free = np.intersect1d(free, support) if support is not None and region.is_box else free
        scale = problem.scale[self.free]
        is_guess = np.isnan(problem.declared_scale[self.free])
        unit = np.where(is_guess, scale / np.clip(scale, *_ORDINARY), scale)
        self.unit: Array = np.exp2(np.round(np.log2(unit)))
        self.scale: Array = scale / self.unit
        self.start = self.reduce(problem.start)
        with np.errstate(over="ignore"):
            lower, upper = self.reduce(region.lower), self.reduce(region.upper)
        self.lower: Array = np.where(lower < self.start - _HUGE, -np.inf, lower)
        self.upper: Array = np.where(upper > self.start + _HUGE, np.inf, upper)
        self._origin = problem.start

    def reduce(self, x: Array) -> Array:
        return x[self.free] / self.unit

    def expand(self, point: Array) -> Array:
        x = self._origin.copy()
        with np.errstate(over="ignore"):
            x[self.free] = point * self.unit
        return x
