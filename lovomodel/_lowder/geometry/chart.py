"""Coordinates around a point, in which variables that keep their sign are measured by ratios."""

import math
from functools import cached_property

import numpy as np

from lovomodel._arrays import Array
from lovomodel._lowder.geometry.bounds import BoundCoordinates
from lovomodel._lowder.geometry.coordinates import ScaledCoordinates
from lovomodel._problem.flat_problem import FlatProblem
from lovomodel._sets.region import Region

# These were set by hand, on the HSC suite and seeds 0 to 2 of the design choices.
# Below this share of its start a variable is measured plainly, as its bound may only mean "not 0".
_PLAIN_BELOW = 0.01
# A unit is half the logarithmic width of the bounds, but at most this.
_WIDEST = 1.5
# A step changes a variable by at most this factor, and keeps its size below the second figure.
_LEAP, _LARGEST = 1e4, 1e300


class Chart:
    """A *position* s stands for the offset (exp(bend·s) − 1) / bend from x, in each coordinate.

    Sizes, flows and rates enter a simulation by powers, so a quadratic in their logarithms holds
    much farther than one in themselves. Near x, positions and offsets agree.

    Attributes:
        bends: The relative change over a unit; 0 for a coordinate that is measured plainly.
    """

    def __init__(
        self, region: Region, coordinates: ScaledCoordinates, x: Array, bends: Array
    ) -> None:
        self._region, self.coordinates, self.x, self.bends = region, coordinates, x, bends
        self.is_curved = bool(bends.any())

    @classmethod
    def first(
        cls, problem: FlatProblem, coordinates: ScaledCoordinates, x: Array, is_plain: bool = False
    ) -> "Chart":
        """Ratios are for a box, as they would bend any other set, and not for a declared scale."""
        region, bends = problem.region, np.zeros(coordinates.dimension)
        if is_plain or not region.is_box:
            return cls(region, coordinates, x, bends)
        entries = np.abs(coordinates.moves).argmax(axis=1)
        units, factors = coordinates.moves.sum(axis=1), np.ones(len(bends))
        for axis, entry in enumerate(entries.tolist()):
            lower, upper = region.lower[entry], region.upper[entry]
            if (lower > 0 or upper < 0) and math.isnan(problem.declared_scale[entry]):
                near, far = sorted([abs(lower), abs(upper)])
                shift = max(_PLAIN_BELOW * abs(problem.start[entry]) - near, 0.0)
                unit = min(math.log1p((far - near) / (near + shift)) / 2, _WIDEST)
                bends[axis] = math.copysign(unit, x[entry])
                factors[axis] = unit * (abs(x[entry]) + shift) / units[axis]
        return cls(region, coordinates.along(np.diag(factors)), x, bends)

    @cached_property
    def frame(self) -> tuple[ScaledCoordinates, Array]:
        """Coordinates whose offsets are positions, and the point that x is in them."""
        if not self.is_curved:
            return self.coordinates, self.x
        reach = math.log(_LEAP) / np.abs(self.bends)
        low, high = np.maximum(self._room[0], -reach), np.minimum(self._room[1], reach)
        return BoundCoordinates(low, high, np.ones(len(low)), None), np.zeros(len(low))

    @property
    def longest_units(self) -> Array:
        """For each coordinate, by how much its unit may grow and still suit its bounds."""
        moves, region = np.abs(self.coordinates.moves), self._region
        widths = np.fmin.reduce((region.upper / 2 - region.lower / 2) / moves, axis=1)
        longest: Array = np.maximum(np.where(self.bends, _WIDEST / np.abs(self.bends), widths), 1.0)
        return longest

    def position(self, points: Array) -> Array:
        """That of one point, or of one per row."""
        offsets = self.coordinates.offset(points - self.x)
        if not self.is_curved:
            return offsets
        return np.where(self.bends == 0, offsets, np.log1p(self.bends * offsets) / self.bends)

    def point(self, position: Array) -> Array:
        """The nearest one of the region. A bound that the position reaches is met exactly."""
        if self.is_curved:
            is_reached = (position <= self._room[0]) | (position >= self._room[1])
            bent = np.expm1(self.bends * position) / self.bends
            position = np.where(self.bends == 0, position, bent) * (1 + is_reached)
        return self.coordinates.nearest(self.x, position)

    def from_frame(self, point: Array) -> Array:
        """The point of the region that one of the `frame` stands for."""
        return self.point(point) if self.is_curved else point

    def around(self, x: Array) -> "Chart":
        """The same positions, counted from another point."""
        coordinates = self.coordinates
        if self.is_curved:
            coordinates = coordinates.along(np.diag(np.exp(self.bends * self.position(x))))
        return Chart(self._region, coordinates, x, self.bends)

    def scaled(self, factors: Array) -> "Chart":
        """The same with units that are so many times longer."""
        coordinates = self.coordinates.along(np.diag(factors))
        return Chart(self._region, coordinates, self.x, self.bends * factors)

    @cached_property
    def _room(self) -> Array:
        """The positions of the lower and the upper bounds."""
        return self.position(np.clip([self._region.lower, self._region.upper], -_LARGEST, _LARGEST))
