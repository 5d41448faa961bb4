"""The calls that each solver needed for each case, and the profiles of Moré and Wild (2009)."""

import math
import statistics
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from lovomodel._arrays import Array
from lovomodel._comparison.convergence import check_tolerance, solved_level
from lovomodel._errors import UsageError
from lovomodel.benchmarks._run import Run


class Costs:
    """The calls that each solver needed to solve each case that it ran, to one tolerance.

    Attributes:
        calls: By solver, then by case; infinite where the case was not solved.
        spent: The same for the calls of the whole run.
    """

    def __init__(self, runs: Sequence[Run], tolerance: float) -> None:
        check_tolerance(tolerance)
        if tolerance < (finest := finest_tolerance(runs)):
            raise UsageError(
                f"some runs were stopped at the tolerance {finest:g}, so they say nothing about "
                f"{tolerance:g}. Run them again with a smaller stop_at (--stop-at)"
            )
        lowest: dict[str, float] = {}
        for run in runs:
            reached = run.history[-1][1] if run.history else math.inf
            lowest[_key(run)] = min(lowest.get(_key(run), math.inf), reached)
        self._gradient = {_key(run): run.gradient_calls for run in runs}
        self.calls: dict[str, dict[str, float]] = {}
        self.spent: dict[str, dict[str, float]] = {}
        for run in runs:
            best = lowest[_key(run)] if run.best is None else run.best
            calls = run.calls_to_reach(solved_level(run.start_value, best, tolerance))
            self.calls.setdefault(run.solver, {})[_key(run)] = calls or math.inf
            self.spent.setdefault(run.solver, {})[_key(run)] = run.nfev if calls else math.inf

    def in_gradients(self) -> dict[str, Array]:
        """Each solver's costs in simplex gradients: the measure of a data profile."""
        return self._over(self._gradient)

    def in_ratios(self) -> dict[str, Array]:
        """Each solver's costs over the cheapest solver's: the measure of a performance profile."""
        cheapest = {
            case: min(own.get(case, math.inf) for own in self.calls.values())
            for case in self._gradient
        }
        return self._over({case: c if c < math.inf else 1 for case, c in cheapest.items()})

    def ratio(self, solver: str, baseline: str) -> float | None:
        """The geometric mean of one solver's calls over another's, on the cases that both solve."""
        return mean_ratio(self.calls.get(solver, {}), self.calls.get(baseline, {}))

    def has_solved(self, run: Run) -> bool:
        return self.calls[run.solver][_key(run)] < math.inf

    def _over(self, unit: Mapping[str, float]) -> dict[str, Array]:
        return {
            solver: np.array([calls / unit[case] for case, calls in own.items()])
            for solver, own in self.calls.items()
        }


def mean_ratio(ours: Mapping[str, float], theirs: Mapping[str, float]) -> float | None:
    """The geometric mean over the cases for which both are finite; `None` if there is none."""
    both = [c for c in ours if ours[c] < math.inf and theirs.get(c, math.inf) < math.inf]
    return statistics.geometric_mean(ours[c] / theirs[c] for c in both) if both else None


def percent_within(costs: Array, limits: Iterable[float]) -> list[float]:
    solved = costs[np.isfinite(costs)]
    return [100 * int(np.sum(solved <= limit)) / len(costs) for limit in limits]


def finest_tolerance(runs: Iterable[Run]) -> float:
    """The finest tolerance that all these runs can be judged at."""
    return max((run.stop_at or 0.0 for run in runs), default=0.0)


def _key(run: Run) -> str:
    return f"{run.group}\0{run.case}"
