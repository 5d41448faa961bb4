"""Choosing the coordinates in which a piece is modelled."""

from lovomodel._arrays import Array, Indices
from lovomodel._lowder.geometry.bounds import BoundCoordinates
from lovomodel._lowder.geometry.convex.coordinates import ConvexCoordinates
from lovomodel._lowder.geometry.coordinates import ScaledCoordinates
from lovomodel._problem.flat_problem import FlatProblem


def coordinates_for(
    problem: FlatProblem, support: Indices | None, units: Array
) -> ScaledCoordinates:
    region = problem.region
    if region.is_box:
        return BoundCoordinates(region.lower, region.upper, units, support)
    # The hull is found once, in the first guess of the units.
    return ConvexCoordinates(region, units, problem.start, support, problem.scale)
