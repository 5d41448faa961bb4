"""The search for `keep` when black boxes give squared errors, whose signs are lost."""

import math

import numpy as np

from lovomodel._errors import BlackBoxError
from lovomodel._evaluation.evaluator import Evaluator
from lovomodel._fitting.choosing.ranking import KeepRanking
from lovomodel._fitting.choosing.residual_search import ROUNDS, UNSETTLED
from lovomodel._lowder.geometry.choice import coordinates_for
from lovomodel._lowder.parameters import Parameters
from lovomodel._lowder.search.engine import Engine
from lovomodel._lowder.search.search import Search
from lovomodel._problem.status import Status
from lovomodel._solving.solver import Report

# A descent on values alone leaves errors of about this share of those that it began with.
_PRECISION = 1e-7


class ValueSearch:
    """Fits the lowest `keep`, and then the value with the most evidence until that stays the same.

    No model of the rows carries over from one value to the next, so few values are fitted.
    Nor is there a Jacobian to show the signal, so the noise is taken to be even.
    Its arguments and attributes are as in `ResidualSearch`.
    """

    def __init__(
        self,
        evaluator: Evaluator,
        parameters: Parameters,
        seed: int,
        report: Report,
        at_least: int | None,
    ) -> None:
        self._evaluator, self._parameters = evaluator, parameters
        self._seed, self._report = seed, report
        problem = evaluator.problem
        self.ranking = KeepRanking(evaluator, at_least)
        self.ranking.unknowns = coordinates_for(problem, None, problem.scale).dimension
        self.fitted: set[int] = set()
        values = evaluator.values(problem.start)
        sizes = np.abs(values[values < np.inf])
        self.ranking.resolution = _PRECISION * math.sqrt(np.median(sizes)) if sizes.size else 0.0

    def run(self) -> None:
        """However it ends, it leaves the evaluator set to the chosen `keep`."""
        self._check_signs()
        try:
            self._search()
        finally:
            self._evaluator.change_keep(self.ranking.best_keep())

    def _search(self) -> None:
        ranking, report = self.ranking, self._report
        # The lowest value alone is sure to leave out every outlier.
        keep, restarts = ranking.least, 1
        for _ in range(ROUNDS):
            ending = self._fit(keep, restarts)
            if ending.status is Status.FAILED or ranking.best_keep() == keep:
                report.status, report.message = ending.status, ending.message
                report.stationarity, report.criticality = ending.stationarity, ending.criticality
                return
            keep, restarts = ranking.best_keep(), 0
        report.status, report.message = Status.STALLED, UNSETTLED

    def _fit(self, keep: int, restarts: int) -> Report:
        """Solve for this `keep`, from the best point that any call has found for it."""
        self._evaluator.change_keep(keep)
        ending = Report()
        engine = Engine(self._evaluator, self._parameters, is_quadratic=True)
        try:
            Search(engine, self._seed, ending).run(restarts > 0, restarts)
        finally:
            self._report.nit += ending.nit
            if keep <= self.ranking.finite:
                self.fitted.add(keep)
        self._check_signs()
        return ending

    def _check_signs(self) -> None:
        lowest = self._evaluator.lowest
        if lowest.min() < -(self.ranking.resolution**2):
            name = self._evaluator.problem.component_name(int(lowest.argmin()))
            raise BlackBoxError(
                f"choose_keep reads each value as a squared error, but {name!r} gave "
                f"{lowest.min():.3g}. Declare signed errors as Residuals(function=..., size=...)"
            )
