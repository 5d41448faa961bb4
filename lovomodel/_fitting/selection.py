"""The search for the `keep` that has the most evidence."""

import math

import numpy as np

from lovomodel._arrays import Array
from lovomodel._evaluation.evaluator import Evaluator
from lovomodel._fitting.ledger import Ledger
from lovomodel._fitting.uneven import UNEVEN, profiles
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

# How many evenly spaced values are fitted, and which beside the favourite.
_GRID, _NEIGHBOURS = 7, np.array([0, 1, -1, 2, -2])
# Residuals this far below the model's values are rounding errors.
_ROUNDING = 1e-12
ROUNDS, _LONGEST_CLIMB = 8, 12
UNSETTLED = "Each fit changed the choice of keep. Read the evidence, and solve with one value."


class Selection:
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
        self.ledger = Ledger(evaluator, at_least)
        self.fitted: set[int] = set()

    def run(self) -> None:
        """However it ends, it leaves the evaluator focused on the chosen `keep`."""
        try:
            drive(self._evaluator, self._search())
        finally:
            self._focus(self.ledger.favourite())
            self._fit.withdraw_if_beaten()
            if self.ledger.is_uneven(self._evaluator.problem.keep):
                self._report.is_uneven = True
                self._report.notes.append(UNEVEN)
        if self._report.status is None:
            self._report.status, self._report.message = Status.STALLED, UNSETTLED

    def _search(self) -> Calls[None]:
        fit, ledger = self._fit, self.ledger
        self._focus(self._grid()[len(self._grid()) // 2])
        if (origin := (yield from fit.begin())) is None:
            return
        ledger.width, ledger.unknowns = origin.centre.rows.shape[1], origin.coordinates.dimension
        model = yield from fit.explore(origin, rounds=1)
        self._calibrate(model)
        fit.withdraw()
        # The lowest value alone is sure to leave out every outlier, so it gets a full search.
        for place, keep in enumerate(self._grid()):
            model = yield from self._refit(model, keep, is_thorough=place == 0)
        model = yield from self._climb(model)
        rows = known_rows(self._evaluator, ledger.lowest(ledger.favourite())[0])[0]
        fitted = np.array(sorted(self.fitted), dtype=np.intp)
        ledger.consider(list(profiles(model, rows, self._observed)), fitted)
        concluded = None
        for _ in range(ROUNDS):
            model = yield from self._climb(model)
            fit.withdraw_if_beaten()
            if (keep := ledger.favourite()) == concluded and self._report.status is not None:
                return
            model = yield from self._refit(model, keep, is_thorough=True)
            model = yield from fit.conclude(model)
            self._calibrate(model)
            concluded = keep

    def _climb(self, model: GaussNewton) -> Calls[GaussNewton]:
        """Fit the favourite and its neighbours, until all of those have been fitted."""
        for _ in range(_LONGEST_CLIMB):
            near = (self.ledger.favourite() + _NEIGHBOURS).tolist()
            waiting = [k for k in near if k in self.ledger.keeps and k not in self.fitted]
            if not waiting:
                break
            keep = waiting[0]
            model = yield from self._refit(model, keep, is_thorough=False)
        return model

    def _refit(self, model: GaussNewton, keep: int, is_thorough: bool) -> Calls[GaussNewton]:
        """Descend from the best point for this `keep`; if thorough, search its subsets too."""
        x, lowest = self.ledger.lowest(keep)
        if lowest == np.inf:
            return model
        self.fitted.add(keep)
        model = model.branch(Trimmed(keep))
        if lowest < (1 - ROUGH) * model.fun:
            model.add((yield from observe(model.problem, [x]))[0])
            yield from self._fit.fitter.renew(model)
        if is_thorough:
            self._focus(keep)
            return (yield from self._fit.attempt(model))
        yield from self._fit.fitter.descend(model, ROUGH / 10, 5)
        return model

    def _grid(self) -> list[int]:
        keeps = self.ledger.keeps
        return sorted({round(keep) for keep in np.linspace(keeps[0], keeps[-1], _GRID).tolist()})

    def _calibrate(self, model: GaussNewton) -> None:
        self.ledger.resolution = _ROUNDING * model.jacobian_norm / math.sqrt(model.weights.sum())

    def _focus(self, keep: int) -> None:
        if keep != self._evaluator.problem.keep:
            self._evaluator.change_keep(keep)
            if self.ledger.finite >= keep:
                self._fit.withdraw()
