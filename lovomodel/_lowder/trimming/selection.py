"""The search for the `keep` that has the most evidence."""

import math

import numpy as np

from lovomodel._arrays import Indices
from lovomodel._evaluation.evaluator import Evaluator
from lovomodel._lowder.parameters import Parameters
from lovomodel._lowder.piece import Calls
from lovomodel._lowder.trimming.fit import Fit, drive
from lovomodel._lowder.trimming.fitter import ROUGH, Fitter
from lovomodel._lowder.trimming.gauss_newton import GaussNewton
from lovomodel._lowder.trimming.ledger import Ledger
from lovomodel._lowder.trimming.losses import Trimmed
from lovomodel._lowder.trimming.samples import observe
from lovomodel._solving.solver import Report

# How many evenly spaced values are fitted, and how many on each side of the favourite.
_GRID, _NEIGHBOURS = 7, 2
# Residuals this far below the model's values are rounding errors.
_ROUNDING = 1e-12
_ROUNDS = 4


class Selection:
    """Fits a range of values of `keep`, each from the samples of the one before.

    Args:
        keeps: The values to choose from, in ascending order. `None` is from about half up.

    Attributes:
        fitted: The values that have had a descent of their own.
    """

    def __init__(
        self, evaluator: Evaluator, parameters: Parameters, seed: int, report: Report,
        keeps: Indices | None,
    ) -> None:  # fmt: skip
        self._evaluator, self._report, self._is_open = evaluator, report, keeps is None
        self._fit = Fit(evaluator, Fitter(evaluator, parameters, seed, report), report)
        every = np.arange(1, evaluator.problem.r + 1)
        self.ledger = Ledger(evaluator, every if keeps is None else keeps)
        self.fitted: set[int] = set()
        self._narrow()

    def run(self) -> None:
        """However it ends, it leaves the evaluator focused on the chosen `keep`."""
        try:
            drive(self._evaluator, self._search())
        finally:
            with np.errstate(all="ignore"):
                self._focus(self.ledger.favourite())
            self._fit.withdraw_if_beaten()

    def _search(self) -> Calls[None]:
        fit, ledger = self._fit, self.ledger
        self._focus(self._grid()[len(self._grid()) // 2])
        if (origin := (yield from fit.begin())) is None:
            return
        ledger.width, ledger.unknowns = origin.centre.rows.shape[1], origin.chart.dimension
        self._narrow()
        model = yield from fit.search(origin)
        self._calibrate(model)
        # The lowest value alone is sure to leave out every outlier, so it gets a full search.
        for place, keep in enumerate(self._grid()):
            model = yield from self._refit(model, keep, is_thorough=place == 0)
        concluded = None
        for _ in range(_ROUNDS):
            model = yield from self._climb(model)
            if (keep := ledger.favourite()) == concluded:
                return
            model = yield from self._refit(model, keep, is_thorough=True)
            model = yield from fit.conclude(model)
            self._calibrate(model)
            if ledger.favourite() == keep:
                yield from fit.restart(origin.branch(model.loss), model, 1)
            concluded = keep
        yield from fit.conclude((yield from self._refit(model, ledger.favourite(), True)))

    def _climb(self, model: GaussNewton) -> Calls[GaussNewton]:
        """Fit the favourite and its neighbours, until all of those have been fitted."""
        keeps = self.ledger.keeps
        while True:
            place = int(np.searchsorted(keeps, self.ledger.favourite()))
            near = keeps[max(place - _NEIGHBOURS, 0) : place + _NEIGHBOURS + 1].tolist()
            waiting = [k for k in near if k not in self.fitted and k <= self.ledger.finite]
            if not waiting:
                return model
            keep = min(waiting, key=lambda k: abs(k - keeps[place]))
            model = yield from self._refit(model, keep, is_thorough=False)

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
        last = max(int(np.searchsorted(keeps, self.ledger.finite, side="right")) - 1, 0)
        return np.unique(keeps[np.linspace(0, last, _GRID).round().astype(int)]).tolist()

    def _narrow(self) -> None:
        """By default, begin at the `keep` of the highest breakdown point."""
        if self._is_open:
            ledger, r = self.ledger, self._evaluator.problem.r
            finite = ledger.finite or r
            least = (finite + math.ceil(ledger.unknowns / ledger.width) + 1) // 2
            ledger.keeps = np.arange(min(least, finite), r + 1)

    def _calibrate(self, model: GaussNewton) -> None:
        self.ledger.resolution = _ROUNDING * model.response / math.sqrt(model.weights.sum())
        self._narrow()

    def _focus(self, keep: int) -> None:
        if keep != self._evaluator.problem.keep:
            self.ledger.focus(keep)
            if self._report.status is not None and self.ledger.finite >= keep:
                self._fit.withdraw()
