"""What a user's projector reveals of its set near a point: halfspaces, and curvature."""

import math

import numpy as np

from lovomodel._arrays import EPS, Array, norm
from lovomodel._sets.cones import Cone
from lovomodel._sets.oracle import OracleShape
from lovomodel._sets.solver import Condition

# These were set by hand, to keep clear of rounding.
# The set is probed from this share of the point's norm, but from at most so many times the reach.
_DISTANCE, _FARTHEST = 1e-3, 1e5
# The relative rounding of a projection, and the multiple of that at which a point is outside.
_ROUNDING, _OUTSIDE = 4 * EPS, 100


class Probe:
    """The constraint that `point + directions @ u` lies in the projector's set."""

    def __init__(self, oracle: OracleShape, point: Array, directions: Array) -> None:
        self._oracle, self._point = oracle, point
        # Multipliers of order one would probe the set from as near as the step is short, where
        # rounding hides its curvature. This unit makes them probe from `distance`.
        reach = norm(directions.ravel()) or 1.0
        distance = max(reach, min(_DISTANCE * norm(point), _FARTHEST * reach))
        self._unit = math.sqrt(reach * distance)
        self._matrix = directions / self._unit
        self._normals, self._levels = np.empty((0, point.size)), np.empty(0)
        self._distance = distance / self._unit
        self.noise = _ROUNDING * (distance + norm(point)) / self._unit

    def cut(self, u: Array) -> bool:
        """Learn a halfspace that excludes u, if u is outside."""
        s = self._matrix @ u
        nearest = self._project(s)
        gap = norm(nearest - s)
        if gap <= _OUTSIDE * self.noise:
            return False
        # The normal at the same boundary point, from a distance at which rounding cannot tilt it.
        far = nearest + (s - nearest) * (self._distance / gap)
        nearest = self._project(far)
        normal = nearest - far
        if norm(normal) < 0.5 * self._distance:
            return False
        level = max(-float(normal @ nearest), 0.0)
        self._normals = np.vstack([self._normals, normal])
        self._levels = np.append(self._levels, level + self.noise * self._distance)
        return True

    def halfspaces(self) -> Cone:
        return Cone("nonnegative", self._normals @ self._matrix, self._levels)

    def condition(self, multipliers: Array) -> Condition:
        """The set itself, in place of the halfspaces that have these multipliers."""
        zero = np.zeros(self._point.size)
        return Condition(self._matrix, zero, self._linearise, multipliers @ self._normals)

    def _project(self, s: Array) -> Array:
        return (self._oracle.call(self._point + self._unit * s) - self._point) / self._unit

    def _linearise(self, s: Array) -> tuple[Array, Array]:
        nearest, h = self._project(s), math.sqrt(self.noise * self._distance)
        if norm(nearest - s) <= self.noise:
            return s, np.eye(s.size)
        slopes = (np.array([self._project(row) for row in s + h * np.eye(s.size)]) - nearest) / h
        return nearest, 0.5 * (slopes + slopes.T)
