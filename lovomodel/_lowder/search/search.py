"""The plan of a native run: race, finish the leader, look again, and report."""

import math

import numpy as np

from lovomodel._lowder.search.certificate import Certificate, certify
from lovomodel._lowder.search.engine import Engine
from lovomodel._lowder.search.local_run import LocalRun
from lovomodel._lowder.search.race import Pass, Race
from lovomodel._lowder.search.smoothing import smoothing_descent
from lovomodel._lowder.search.starts import StartSampler
from lovomodel._lowder.search.subset_restarts import (
    descend_from,
    exchanged_start,
    random_start,
    untrimmed_start,
)
from lovomodel._problem.status import Status
from lovomodel._solving.solver import ComponentState, Report

_FIRST_PASS = Pass(margin=3, precision=3e-6, entry=1e5)
_SECOND_PASS = Pass(margin=30, precision=1e-8, entry=1e7)
# So wide a margin recalls a descent that was parked while it crept past a saddle.
_LAST_PASS = Pass(margin=1e4, precision=1e-12, entry=math.inf)
# Restarts of any kind end after this many rounds in a row without a gain.
_PATIENCE = 2


class Search:
    """One run. Its calls do not depend on the budget, except for where they stop."""

    def __init__(self, engine: Engine, seed: int, report: Report) -> None:
        self._engine, self._evaluator, self._report = engine, engine.evaluator, report
        self._best = engine.evaluator.best
        self._sampler = StartSampler(engine, seed)
        self._first_value = math.inf
        self._certificate: Certificate | None = None

    def run(self, explore: bool, restarts: int) -> None:
        try:
            self._sampler.leave_failed_start()
            if self._best.fun == math.inf:
                self._report.status = Status.FAILED
                return
            self._first_value = self._best.fun
            if explore and self._engine.problem.keep == 1:
                self._race_components(restarts)
            elif explore:
                self._restart_subsets(restarts)
            self._finish_leader()
        finally:
            self._write_report()

    def _race_components(self, restarts: int) -> None:
        race = Race(self._engine, self._sampler)
        race.run(_FIRST_PASS)
        race.run(_SECOND_PASS)
        if not self._finish_leader():
            return
        race.run(_LAST_PASS)
        misses = 0
        for _ in range(restarts):
            if misses == _PATIENCE or not self._may_restart():
                return
            before = self._best.fun
            if not race.enter_other_basins():
                return
            race.run(_SECOND_PASS)
            misses = 0 if self._has_gained(before) else misses + 1

    def _restart_subsets(self, restarts: int) -> None:
        engine, misses = self._engine, 0
        for attempt in range(restarts if engine.problem.keep < engine.problem.r else 0):
            if misses > _PATIENCE or not self._may_restart():
                return
            before = self._best.fun
            if misses == 0:
                descend_from(engine, exchanged_start(engine))
            descend_from(
                engine, random_start(engine, self._sampler) if attempt else untrimmed_start(engine)
            )
            misses = 0 if self._has_gained(before) else misses + 1

    def _may_restart(self) -> bool:
        """Finish the leader first, so that the budget may end a restart at no loss."""
        return self._finish_leader() and 2 * self._evaluator.nfev <= self._evaluator.rules.budget

    def _finish_leader(self) -> bool:
        """Certify the best point, if it is new. Returns whether a lower one is worth seeking."""
        certificate = self._current_certificate()
        if certificate is None:
            certificate = self._certificate = certify(self._engine)
            self._work_through_noise(certificate)
        return certificate.verdict.status is not Status.UNBOUNDED

    def _work_through_noise(self, certificate: Certificate) -> None:
        """The point may improve, but the verdict stays: noise hides whether it is stationary."""
        engine, best = self._engine, self._best
        spread, variation = certificate.verdict.noise, certificate.model.test.variation
        misses = 0
        while engine.is_quadratic and spread > math.ulp(best.fun) and misses < _PATIENCE:
            before = best.fun
            local_run = smoothing_descent(
                engine, spread, variation, misses + 1, self._sampler.random
            )
            try:
                local_run.finish(self._evaluator)
            finally:
                local_run.verdict = certificate.verdict
                self._certificate = certificate._replace(x=best.x)
            has_gained = best.fun < before - spread / 2 and self._has_gained(before)
            misses = 0 if has_gained else misses + 1

    def _has_gained(self, before: float) -> bool:
        """Whether the best value fell by an amount that matters beside the run's whole gain."""
        return before - self._best.fun > 1e-8 * (self._first_value - self._best.fun)

    def _current_certificate(self) -> Certificate | None:
        certificate = self._certificate
        return certificate if certificate and np.array_equal(certificate.x, self._best.x) else None

    def _write_report(self) -> None:
        report, local_runs = self._report, self._engine.local_runs
        report.nit = sum(local_run.descent.iterations for local_run in local_runs)
        # The lowest descent of a component has the last word, and of equals one that has ended.
        for local_run in sorted(local_runs, key=lambda e: (-e.model.fun, e.verdict is not None)):
            components = local_run.model.piece.components
            if len(components) == 1:
                report.states[int(components[0])] = _state(local_run, self._best.fun)
        for component in np.flatnonzero(self._evaluator.lowest == math.inf).tolist():
            report.states[component] = "failed"
        if certificate := self._current_certificate():
            report.status, report.message = certificate.verdict.status, certificate.verdict.message
            report.stationarity = certificate.verdict.stationarity
            report.criticality = certificate.criticality
        elif leaders := [e.model for e in local_runs if e.model.fun <= self._best.fun and e.rounds]:
            report.stationarity = leaders[0].stationarity()


def _state(local_run: LocalRun, best: float) -> ComponentState:
    if local_run.verdict is None:
        return "running" if local_run.model.fun <= best else "parked"
    return "converged" if local_run.verdict.status is Status.CONVERGED else "stalled"
