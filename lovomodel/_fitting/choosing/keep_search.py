"""The search for the `keep` with the most evidence: one race, whose objective changes."""

import math

import numpy as np

from lovomodel._arrays import Array
from lovomodel._errors import BlackBoxError
from lovomodel._evaluation.evaluator import Evaluator
from lovomodel._fitting.choosing.ranking import KeepRanking
from lovomodel._fitting.choosing.uneven import UNEVEN, profiles
from lovomodel._lowder import Lowder
from lovomodel._lowder.calls import Calls
from lovomodel._lowder.descent import Goal
from lovomodel._lowder.models.model import ExactModel
from lovomodel._lowder.models.residual import ResidualModel
from lovomodel._lowder.race.driver import drive
from lovomodel._lowder.race.report import write_report
from lovomodel._lowder.run.context import Start
from lovomodel._lowder.starts.residuals import SLIGHT
from lovomodel._lowder.starts.source import run_from
from lovomodel._problem.objective.lowest import LowestSum
from lovomodel._problem.status import Status
from lovomodel._solving.fit.outcome import known_rows
from lovomodel._solving.solver import Report

# This many evenly spaced values are fitted first.
_GRID = 7
# Then these offsets from the best value, which may move meanwhile, in this many fits at most.
_NEIGHBOURS, _MOST_NEIGHBOURS = np.array([0, 1, -1, 2, -2]), 12
# Such a fit only ranks its value, so its descent is short.
_QUICK = Goal(SLIGHT / 10, gradients=5)
# Residuals this far below the model's values are rounding errors.
_ROUNDING = 1e-12
# A descent on squared errors leaves errors of about this share of those that it began with.
_PRECISION = 1e-7
# The most full fits of a best value, each of which may make another value the best.
_ROUNDS = 8
_UNSETTLED = "Each fit changed the choice of keep. Read the evidence, and solve with one value."


class KeepSearch:
    """Fits the value of `keep` with the most evidence, until that stays the same.

    A model of residuals serves every value, so a range of them is fitted first, and its Jacobian
    shows whether the noise is uneven. A model of squared errors serves one value alone.

    Args:
        at_least: The lowest value to consider. `None` is about half of the rows.
        observed: What the residuals were subtracted from, if that is known.

    Attributes:
        fitted: The values that have had a descent of their own.
    """

    def __init__(
        self,
        evaluator: Evaluator,
        options: Lowder,
        seed: int,
        report: Report,
        at_least: int | None,
        observed: Array | None,
    ) -> None:
        self._evaluator, self._report, self._observed = evaluator, report, observed
        self._plan = options.model_copy(update={"explore": True})._plan(evaluator.problem)
        self._race = self._plan.race(evaluator, seed)
        self._model: ExactModel | None = None
        self.ranking = KeepRanking(evaluator, at_least)
        self.ranking.unknowns = self._race.context.coordinates().dimension
        self.fitted: set[int] = set()

    def run(self) -> None:
        """However it ends, it leaves the evaluator set to the chosen `keep`."""
        report = self._report
        self._note_first_values()
        try:
            drive(self._evaluator, self._search())
        finally:
            self._switch_to(self.ranking.best_keep())
            write_report(self._race, report)
            if self.ranking.is_uneven(self._evaluator.problem.keep):
                report.is_uneven = True
                report.notes.append(UNEVEN)
        if report.status is None:
            report.status, report.message = Status.STALLED, _UNSETTLED

    def _search(self) -> Calls[None]:
        race, ranking, grid = self._race, self.ranking, self._grid()
        # Of values that get a single fit, the lowest alone is sure to leave out every outlier.
        # That holds for a wider search too, which is made once.
        is_refitted = self._plan.method.models_all_outputs and self._plan.searches == 1
        first = grid[len(grid) // 2 if is_refitted else 0]
        if self._evaluator.known is not None:
            # Known calls may show that it keeps outliers, so that its restarts would be in vain.
            first = min(first, ranking.best_keep())
        self._switch_to(first)
        if not (yield from race.find_finite_start()):
            return
        self.fitted.add(self._evaluator.problem.keep)
        yield from self._plan.search(race, self._report, rounds=1)
        yield from self._finish()
        yield from self._fit_range()
        for _ in range(_ROUNDS):
            yield from self._fit_neighbours()
            keep = ranking.best_keep()
            if keep == self._evaluator.problem.keep and race.verdict.status is not None:
                return
            yield from self._refit(keep, is_thorough=True)
            yield from self._finish()

    def _finish(self) -> Calls[None]:
        model = self._model = (yield from self._race.finish()).run.model
        if isinstance(model, ResidualModel):
            self.ranking.width = model.centre.rows.shape[1]
            typical = model.jacobian_norm / math.sqrt(model.weights.sum())
            self.ranking.resolution = _ROUNDING * typical
        self._check_signs()

    def _fit_range(self) -> Calls[None]:
        if not isinstance(self._model, ResidualModel):
            return
        evaluator, ranking = self._evaluator, self.ranking
        # The lowest value alone is sure to leave out every outlier, so it gets a full search.
        for place, keep in enumerate(self._grid()):
            yield from self._refit(keep, is_thorough=place == 0)
        yield from self._fit_neighbours()
        rows = known_rows(evaluator, ranking.lowest(ranking.best_keep())[0])[0]
        found = profiles(evaluator.problem, self._model, rows, self._observed)
        ranking.consider(list(found), np.array(sorted(self.fitted), dtype=np.intp))

    def _fit_neighbours(self) -> Calls[None]:
        """Fit the best `keep` and its neighbours, until all of those have been fitted."""
        for _ in range(_MOST_NEIGHBOURS if isinstance(self._model, ResidualModel) else 0):
            near = (self.ranking.best_keep() + _NEIGHBOURS).tolist()
            waiting = [k for k in near if k in self.ranking.keeps and k not in self.fitted]
            if not waiting:
                break
            yield from self._refit(waiting[0], is_thorough=False)

    def _refit(self, keep: int, is_thorough: bool) -> Calls[None]:
        """Descend from the best point for this `keep`; if thorough, search its subsets too."""
        race, (x, lowest) = self._race, self.ranking.lowest(keep)
        if lowest == np.inf:
            return
        self.fitted.add(keep)
        if is_thorough:
            self._switch_to(keep)
            starts = self._plan.starts(race.context, race.objective, 0)
            start = Start(race.objective, x, self._model, continues=True)
            self._model = yield from race.follow(starts.attempt(start))
        else:
            objective = LowestSum(race.objective.reads, keep)
            start = Start(objective, x, self._model, continues=True, goal=_QUICK)
            self._model = (yield from race.follow(run_from(start))).model

    def _grid(self) -> list[int]:
        keeps = self.ranking.keeps
        return sorted({round(keep) for keep in np.linspace(keeps[0], keeps[-1], _GRID).tolist()})

    def _switch_to(self, keep: int) -> None:
        if keep != self._evaluator.problem.keep:
            self._evaluator.change_keep(keep)
            self._race.change_objective(LowestSum(self._race.objective.reads, keep))

    def _note_first_values(self) -> None:
        """Without a Jacobian, only the values at the start show what a small error is."""
        if not self._plan.method.models_all_outputs:
            values = self._evaluator.known_values(self._evaluator.problem.start)
            if (sizes := np.abs(values[values < np.inf])).size:
                self.ranking.resolution = _PRECISION * math.sqrt(np.median(sizes))
            self._check_signs()

    def _check_signs(self) -> None:
        lowest = self._evaluator.lowest
        if lowest.min() < -(self.ranking.resolution**2):
            name = self._evaluator.problem.component_name(int(lowest.argmin()))
            raise BlackBoxError(
                f"choose_keep reads each value as a squared error, but {name!r} gave "
                f"{lowest.min():.3g}. Declare signed errors as Residuals(function=..., size=...)"
            )
