"""Choosing the chart in which a piece is modelled."""

from lovomodel._arrays import Array, Indices
from lovomodel._lowder.geometry.bounds import BoxChart
from lovomodel._lowder.geometry.convex.coordinates import ConvexChart
from lovomodel._lowder.geometry.coordinates import Chart
from lovomodel._problem.flat_problem import FlatProblem


def chart_for(problem: FlatProblem, support: Indices | None, scale: Array) -> Chart:
    region = problem.region
    if region.is_box:
        return BoxChart(region.lower, region.upper, scale, support)
    # The hull is found once, in the problem's own units, whatever the chart's are.
    return ConvexChart(region, scale, problem.start, support, problem.scale)


class Atlas:
    """One chart for each distinct support, made on first use."""

    def __init__(self, problem: FlatProblem, scale: Array) -> None:
        self._problem, self._scale = problem, scale
        self._charts: dict[bytes | None, Chart] = {}

    def chart(self, support: Indices | None = None) -> Chart:
        key = None if support is None else support.tobytes()
        if key not in self._charts:
            self._charts[key] = chart_for(self._problem, support, self._scale)
        return self._charts[key]
