"""The plan of a native run: race, finish the leader, look again, and report."""

import math

import numpy as np

from lovomodel._evaluation.status import Status
from lovomodel._lowder.certificate import Certificate, certify
from lovomodel._lowder.engine import Engine
from lovomodel._lowder.entrant import Entrant
from lovomodel._lowder.knobs import K
from lovomodel._lowder.race import Heat, Race
from lovomodel._lowder.scouting import Scout
from lovomodel._solving.solver import ComponentState, Report

# Only so many of the lowest components are probed for other basins.
_CONTENDERS = 8


class Search:
    """One run. Its calls do not depend on the budget, except for where they stop."""

    def __init__(self, engine: Engine, seed: int, report: Report) -> None:
        self._engine, self._evaluator, self._report = engine, engine.evaluator, report
        self._scout = Scout(engine, seed)
        self._race: Race | None = None
        self._finishers: list[Entrant] = []
        self._certificate: Certificate | None = None

    def run(self, explore: bool, restarts: int) -> None:
        try:
            self._scout.leave_failed_start()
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
            if not self._finish_leader() or not self._has_spare_calls():
                return
            before = sum(len(e) for e in race.field.values())
            for component in np.argsort(self._evaluator.lowest, kind="stable")[:_CONTENDERS]:
                known = [entrant.model for entrant in race.field[component]]
                if start := self._scout.other_basin(np.array([component]), known):
                    race.enter(int(component), *start)
            if before == sum(len(e) for e in race.field.values()):
                misses += 1
                if misses >= K.get("miss", 1): break
            race.run(_SECOND)
        self._finish_leader()

    def _restart_subsets(self, restarts: int) -> None:
        """Subsets are too many to race, so descend whichever is lowest at a few other starts."""
        for _ in range(restarts):
            if not self._finish_leader() or not self._has_spare_calls():
                return
        self._finish_leader()

    def _finish_leader(self) -> bool:
        """Certify the best point, if it is new. Returns whether a lower one is worth seeking."""
        if not self._is_certified():
            self._certificate = certify(self._engine, self._entrants(), self._finishers.append)
        assert self._certificate is not None
        return self._certificate.verdict.status is not Status.UNBOUNDED

    def _is_certified(self) -> bool:
        best = self._evaluator.best.x
        return self._certificate is not None and np.array_equal(self._certificate.x, best)

    def _has_spare_calls(self) -> bool:
        return 2 * self._evaluator.nfev <= self._evaluator.rules.budget

    def _entrants(self) -> list[Entrant]:
        field = self._race.field.values() if self._race else ()
        return [*(entrant for entrants in field for entrant in entrants), *self._finishers]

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
