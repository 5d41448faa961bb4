"""Choosing the chart in which a piece is modelled."""

from lovomodel._arrays import Array, Indices
from lovomodel._lowder.geometry.bounds import BoundCoordinates
from lovomodel._lowder.geometry.convex.coordinates import ConvexCoordinates
from lovomodel._lowder.geometry.coordinates import ScaledCoordinates
from lovomodel._problem.flat_problem import FlatProblem


def coordinates_for(
    problem: FlatProblem, support: Indices | None, scale: Array
) -> ScaledCoordinates:
    region = problem.region
    if region.is_box:
        return BoundCoordinates(region.lower, region.upper, scale, support)
    # The hull is found once, in the problem's own units, whatever the chart's are.
    return ConvexCoordinates(region, scale, problem.start, support, problem.scale)


class Atlas:
    """One chart for each distinct support, made on first use."""

    def __init__(self, problem: FlatProblem, scale: Array) -> None:
        self._problem, self._scale = problem, scale
        self._charts: dict[bytes | None, ScaledCoordinates] = {}

    def coordinates(self, support: Indices | None = None) -> ScaledCoordinates:
        key = None if support is None else support.tobytes()
        if key not in self._charts:
            self._charts[key] = coordinates_for(self._problem, support, self._scale)
        return self._charts[key]
