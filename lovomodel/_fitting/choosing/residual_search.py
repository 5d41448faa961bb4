"""The search for the `keep` with the most evidence, when black boxes give residuals."""

import math

import numpy as np

from lovomodel._arrays import Array
from lovomodel._evaluation.evaluator import Evaluator
from lovomodel._fitting.choosing.ranking import KeepRanking
from lovomodel._fitting.choosing.uneven import UNEVEN, profiles
from lovomodel._lowder import Lowder
from lovomodel._lowder.calls import Calls, drive
from lovomodel._lowder.fit.fitter import ROUGH, Fitter
from lovomodel._lowder.fit.search import FitSearch
from lovomodel._lowder.models.gauss_newton import GaussNewton
from lovomodel._lowder.models.losses import Trimmed
from lovomodel._lowder.models.samples import observe
from lovomodel._problem.status import Status
from lovomodel._solving.fit.outcome import known_rows
from lovomodel._solving.solver import Report

# This many evenly spaced values are fitted first.
_GRID = 7
# Then these offsets from the best value, which may move meanwhile, in this many fits at most.
_NEIGHBOURS, _MOST_NEIGHBOURS = np.array([0, 1, -1, 2, -2]), 12
# Such a fit only ranks its value, so its descent may take just this many simplex gradients.
_QUICK_GRADIENTS = 5
# Residuals this far below the model's values are rounding errors.
_ROUNDING = 1e-12
# The most full fits of a best value, each of which may make another value the best.
ROUNDS = 8
UNSETTLED = "Each fit changed the choice of keep. Read the evidence, and solve with one value."


class ResidualSearch:
    """Fits a range of values of `keep`, each from the samples of the one before.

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
        fitter = Fitter(evaluator, options, seed, report, options.tolerance)
        self._fit = FitSearch(evaluator, fitter, report)
        self.ranking = KeepRanking(evaluator, at_least)
        self.fitted: set[int] = set()

    def run(self) -> None:
        """However it ends, it leaves the evaluator set to the chosen `keep`."""
        try:
            drive(self._evaluator, self._search())
        finally:
            self._switch_to(self.ranking.best_keep())
            self._fit.withdraw_if_beaten()
            if self.ranking.is_uneven(self._evaluator.problem.keep):
                self._report.is_uneven = True
                self._report.notes.append(UNEVEN)
        if self._report.status is None:
            self._report.status, self._report.message = Status.STALLED, UNSETTLED

    def _search(self) -> Calls[None]:
        fit, ranking = self._fit, self.ranking
        self._switch_to(self._grid()[len(self._grid()) // 2])
        if (origin := (yield from fit.begin())) is None:
            return
        ranking.width, ranking.unknowns = origin.centre.rows.shape[1], origin.coordinates.dimension
        model = yield from fit.explore(origin, rounds=1)
        self._set_resolution(model)
        fit.withdraw()
        # The lowest value alone is sure to leave out every outlier, so it gets a full search.
        for place, keep in enumerate(self._grid()):
            model = yield from self._refit(model, keep, is_thorough=place == 0)
        model = yield from self._fit_neighbours(model)
        rows = known_rows(self._evaluator, ranking.lowest(ranking.best_keep())[0])[0]
        fitted = np.array(sorted(self.fitted), dtype=np.intp)
        ranking.consider(list(profiles(model, rows, self._observed)), fitted)
        concluded = None
        for _ in range(ROUNDS):
            model = yield from self._fit_neighbours(model)
            fit.withdraw_if_beaten()
            if (keep := ranking.best_keep()) == concluded and self._report.status is not None:
                return
            model = yield from self._refit(model, keep, is_thorough=True)
            model = yield from fit.conclude(model)
            self._set_resolution(model)
            concluded = keep

    def _fit_neighbours(self, model: GaussNewton) -> Calls[GaussNewton]:
        """Fit the best `keep` and its neighbours, until all of those have been fitted."""
        for _ in range(_MOST_NEIGHBOURS):
            near = (self.ranking.best_keep() + _NEIGHBOURS).tolist()
            waiting = [k for k in near if k in self.ranking.keeps and k not in self.fitted]
            if not waiting:
                break
            model = yield from self._refit(model, waiting[0], is_thorough=False)
        return model

    def _refit(self, model: GaussNewton, keep: int, is_thorough: bool) -> Calls[GaussNewton]:
        """Descend from the best point for this `keep`; if thorough, search its subsets too."""
        x, lowest = self.ranking.lowest(keep)
        if lowest == np.inf:
            return model
        self.fitted.add(keep)
        model = model.branch(Trimmed(keep))
        if lowest < (1 - ROUGH) * model.fun:
            model.add((yield from observe(model.problem, [x]))[0])
            yield from self._fit.fitter.renew(model)
        if is_thorough:
            self._switch_to(keep)
            return (yield from self._fit.attempt(model))
        yield from self._fit.fitter.descend(model, ROUGH / 10, _QUICK_GRADIENTS)
        return model

    def _grid(self) -> list[int]:
        keeps = self.ranking.keeps
        return sorted({round(keep) for keep in np.linspace(keeps[0], keeps[-1], _GRID).tolist()})

    def _set_resolution(self, model: GaussNewton) -> None:
        self.ranking.resolution = _ROUNDING * model.jacobian_norm / math.sqrt(model.weights.sum())

    def _switch_to(self, keep: int) -> None:
        if keep != self._evaluator.problem.keep:
            self._evaluator.change_keep(keep)
            if self.ranking.finite >= keep:
                self._fit.withdraw()
