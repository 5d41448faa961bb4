"""The plan of a native run: race, finish the leader, look again, and report."""

import math

import numpy as np

from lovomodel._evaluation.status import Status
from lovomodel._lowder.certificate import Certificate, certify
from lovomodel._lowder.engine import Engine
from lovomodel._lowder.entrant import Entrant
from lovomodel._lowder.knobs import K
from lovomodel._lowder.piece import together
from lovomodel._lowder.race import Heat, Race
from lovomodel._lowder.scouting import Scout
from lovomodel._lowder.smoothing import smoothing_descent
from lovomodel._lowder.subset_restarts import descend_from, exchanged_start, random_start, untrimmed_start
from lovomodel._solving.solver import ComponentState, Report

# Only so many of the lowest components are probed for other basins.
_CONTENDERS = 8


class Search:
    """One run. Its calls do not depend on the budget, except for where they stop."""

    def __init__(self, engine: Engine, seed: int, report: Report) -> None:
        self._engine, self._evaluator, self._report = engine, engine.evaluator, report
        self._scout = Scout(engine, seed)
        self._first_value = math.inf
        self._race: Race | None = None
        self._others: list[Entrant] = []
        self._certificate: Certificate | None = None

    def run(self, explore: bool, restarts: int) -> None:
        try:
            self._scout.leave_failed_start()
            self._first_value = self._evaluator.best.fun
            if self._evaluator.best.fun == math.inf:
                self._report.status = Status.FAILED
            elif not explore:
                self._finish_leader()
            elif self._engine.problem.keep == 1:
                self._race_components(restarts)
            else:
                self._restart_subsets(restarts)
        finally:
            self._write_report()

    def _race_components(self, restarts: int) -> None:
        race = self._race = Race(self._engine, self._scout)
        _FIRST, _SECOND, _LAST = Heat(K.get("k1", 3), K.get("e1", 1e-6)), Heat(K.get("k2", 30), K.get("e2", 1e-8)), Heat(K.get("k3", 1000), 1e-12)
        race.run(_FIRST)
        race.run(_SECOND)
        if not self._finish_leader():
            return
        race.run(_LAST)
        misses = 0
        for _ in range(restarts):
            if misses == K.get("miss", 2) or not self._finish_leader() or not self._has_spare_calls():
                break
            lowest = self._evaluator.lowest.copy()
            contenders = np.argsort(lowest, kind="stable")[:_CONTENDERS].tolist()
            probes = [self._scout.other_basin(c, [e.model for e in race.field[c]]) for c in contenders]
            for component, start in zip(contenders, self._engine.serve(together(probes)), strict=True):
                if start is not None:
                    race.enter(component, *start)
            before = self._evaluator.best.fun
            race.run(_SECOND)
            misses = 0 if self._has_gained(before) else misses + 1
        self._finish_leader()

    def _restart_subsets(self, restarts: int) -> None:
        engine, register = self._engine, self._others.append
        misses = 0
        for attempt in range(restarts if engine.problem.keep < engine.problem.r else 0):
            if misses == 3 or not self._finish_leader() or not self._has_spare_calls():
                break
            before = self._evaluator.best.fun
            if misses == 0:
                descend_from(engine, exchanged_start(engine, register), register)
            x = random_start(engine, self._scout) if attempt else untrimmed_start(engine, register)
            descend_from(engine, x, register)
            self._finish_leader()
            misses = 0 if self._has_gained(before) else misses + 1
        self._finish_leader()

    def _finish_leader(self) -> bool:
        """Certify the best point, if it is new. Returns whether a lower one is worth seeking."""
        if self._certificate is None or not self._is_certified():
            self._certificate = certify(self._engine, self._entrants(), self._others.append)
            self._work_through_noise(self._certificate)
        return self._certificate.verdict.status is not Status.UNBOUNDED

    def _work_through_noise(self, certificate: Certificate) -> None:
        """The point may improve, but the verdict stays: noise hides whether it is stationary."""
        engine, best = self._engine, self._evaluator.best
        spread, variation = certificate.verdict.noise, certificate.model.test.variation
        misses = 0
        while engine.is_quadratic and spread > math.ulp(best.fun) and misses < K.get("nm", 2):
            before = best.fun
            entrant = smoothing_descent(engine, spread, variation, misses + 1, self._scout.random)
            self._others.append(entrant)
            try:
                entrant.finish(self._evaluator)
                self._evaluator.values(best.x)
            finally:
                entrant.verdict = certificate.verdict
                self._certificate = certificate._replace(x=best.x)
            misses = 0 if best.fun < before - spread / 2 and self._has_gained(before) else misses + 1

    def _has_gained(self, before: float) -> bool:
        """Whether the best value fell by an amount that matters beside the run's whole gain."""
        best = self._evaluator.best.fun
        return before - best > 1e-8 * (self._first_value - best)

    def _is_certified(self) -> bool:
        best = self._evaluator.best.x
        return self._certificate is not None and np.array_equal(self._certificate.x, best)

    def _has_spare_calls(self) -> bool:
        return 2 * self._evaluator.nfev <= self._evaluator.rules.budget

    def _entrants(self) -> list[Entrant]:
        field = self._race.field.values() if self._race else ()
        return [*(entrant for entrants in field for entrant in entrants), *self._others]

    def _write_report(self) -> None:
        report, entrants = self._report, self._entrants()
        report.nit = sum(entrant.descent.iterations for entrant in entrants)
        best = self._evaluator.best
        for entrant in sorted(entrants, key=lambda e: -e.model.fun):  # the lowest has the last word
            model = entrant.model
            if len(model.piece.components) == 1:
                report.states[int(model.piece.components[0])] = _state(entrant, best.fun)
        for component in np.flatnonzero(self._evaluator.lowest == math.inf).tolist():
            report.states[component] = "failed"
        if self._is_certified():
            assert self._certificate is not None
            verdict = self._certificate.verdict
            report.status, report.message = verdict.status, verdict.message
            report.stationarity = verdict.stationarity
            report.criticality = self._certificate.criticality
        elif leaders := [e.model for e in entrants if e.model.fun <= best.fun and e.rounds]:
            report.stationarity = leaders[0].stationarity()


def _state(entrant: Entrant, best: float) -> ComponentState:
    if entrant.verdict is None:
        return "running" if entrant.model.fun <= best else "parked"
    return "converged" if entrant.verdict.status is Status.CONVERGED else "stalled"
