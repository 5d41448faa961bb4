"""The plan of a run on plain values: race, finish the leader, restart, and report."""

import math
from dataclasses import replace

import numpy as np

from lovomodel._lowder.calls import Calls, drive
from lovomodel._lowder.measure.optimality import stationarity
from lovomodel._lowder.noisy.run import Lead, Sampling
from lovomodel._lowder.restarts import rescue_objective, restart
from lovomodel._lowder.search.basins import try_other_basins
from lovomodel._lowder.search.certificate import Certificate, certify
from lovomodel._lowder.search.engine import Engine
from lovomodel._lowder.search.local_run import LocalRun
from lovomodel._lowder.search.race import Race
from lovomodel._lowder.search.subset_restarts import try_other_subsets, try_own_start
from lovomodel._problem.flat_problem import kept_indices
from lovomodel._problem.status import Status
from lovomodel._solving.solver import ComponentState, Report

# A restart has gained if it adds this share to the run's whole gain.
_GAIN = 1e-8
# A few hundred roundings in double precision.
_CANCELLATION = 1e-13

_NO_RESTARTS = "Too little of the budget was left to try other starts."


class Search:
    """One run. Its calls do not depend on the budget, except for where they stop."""

    is_fit = False

    def __init__(self, engine: Engine, seed: int, report: Report) -> None:
        self._engine, self._evaluator, self._report = engine, engine.evaluator, report
        self._best, self._rng = engine.evaluator.best, np.random.default_rng(seed)
        self._race: Race | None = None
        self._certificate: Certificate | None = None
        self._has_restarted = self._has_ended = False
        # Subsets get a round more, as their rounds are of different kinds.
        self.patience = 2 if engine.problem.keep == 1 else 3

    def run(self, explore: bool, restarts: int) -> None:
        drive(self._evaluator, self.work(explore, restarts))

    def work(self, explore: bool, restarts: int) -> Calls[None]:
        try:
            yield from self._search(explore, restarts)
            self._has_ended = True
        finally:
            self._write_report()

    def noise(self) -> float:
        return max((run.precision.noise for run in self._engine.local_runs), default=0.0)

    def finest(self) -> float:
        if (leader := self._leader()) is None:
            return 0.0
        if leader.is_loud():
            return _CANCELLATION * leader.precision.noise
        at = leader.model.expansion()
        rise = float(np.abs(at.gradient).sum() + np.abs(at.hessian).trace())
        # Terms as large as the rise over a unit leave their rounding in f, however small f is.
        return max(replace(leader.precision, tolerance=None).wanted(at), _CANCELLATION * rise)

    def is_loud(self) -> bool:
        return (leader := self._leader()) is not None and leader.is_loud()

    def leads(self, sampling: Sampling) -> list[Lead]:
        """The lowest end of each piece, and the components that a race has not come to."""
        evaluator, problem = self._evaluator, self._engine.problem
        leads: dict[bytes, Lead] = {}
        has_ended = self._has_ended
        for run in sorted(self._engine.local_runs, key=lambda run: run.model.fun):
            responses = sampling.responses(run.model.function.components)
            lead = Lead(responses, run.model.expansion(), run.precision.noise, has_ended)
            if problem.keep > 1:  # its coordinates may lack variables of the other responses
                lead = sampling.lead(responses.components, run.model.x, run.model.fun)._replace(
                    noise=lead.noise, has_ended=has_ended
                )
            leads.setdefault(responses.components.tobytes(), lead)
        if self._race is not None:
            for component in np.flatnonzero(evaluator.lowest < math.inf).tolist():
                subset, x = np.array([component]), evaluator.lowest_points[component]
                if subset.tobytes() not in leads and x is not None:
                    lead = sampling.lead(subset, x, float(evaluator.lowest[component]))
                    leads[subset.tobytes()] = lead._replace(has_ended=has_ended)
        subset = kept_indices(evaluator.known_values(self._best.x), problem.keep)
        return list(leads.values()) or [sampling.lead(subset, self._best.x, self._best.fun)]

    def try_starts(self, misses: int) -> Calls[bool]:
        # The leader is finished first, so that the budget may end a restart at no loss.
        is_bounded = yield from self._finish_leader()
        if not is_bounded:
            return False
        if 2 * self._evaluator.nfev > self._evaluator.rules.budget:
            self._report.notes.append(_NO_RESTARTS)
            return False
        is_first, self._has_restarted = not self._has_restarted, True
        if self._race is not None:
            return (yield from try_other_basins(self._engine, self._race, self._rng, not is_first))
        yield from try_other_subsets(self._engine, self._rng, is_first, is_new=not misses)
        return True

    def has_gained(self, before: float) -> bool:
        whole = self._best.first - self._best.fun
        return before - self._best.fun > max(_GAIN * whole, self._engine.tolerance or 0.0)

    def _search(self, explore: bool, restarts: int) -> Calls[None]:
        problem = self._engine.problem
        if not (yield from rescue_objective(self._evaluator, self._rng)):
            self._report.status = Status.FAILED
            return
        if explore and problem.keep == 1:
            self._race = Race(self._engine, self._rng)
            first, second, final = self._race.passes
            yield from self._race.run(first)
            yield from self._race.run(second)
            if (yield from self._finish_leader()):
                yield from self._race.run(final)
        elif explore and self._evaluator.known and (yield from self._finish_leader()):
            yield from try_own_start(self._engine)
        if explore and (problem.keep == 1 or problem.keep < problem.r):
            yield from restart(self._evaluator, self, restarts)
        yield from self._finish_leader()

    def _finish_leader(self) -> Calls[bool]:
        """Certify the best point, if it is new. Returns whether a lower one is worth seeking."""
        certificate = self._current_certificate()
        if certificate is None:
            certificate = self._certificate = yield from certify(self._engine)
        return certificate.verdict.status is not Status.UNBOUNDED

    def _leader(self) -> LocalRun | None:
        return min(self._engine.local_runs, key=lambda run: run.model.fun, default=None)

    def _current_certificate(self) -> Certificate | None:
        certificate = self._certificate
        return certificate if certificate and np.array_equal(certificate.x, self._best.x) else None

    def _write_report(self) -> None:
        report, runs = self._report, self._engine.local_runs
        report.nit = sum(run.descent.iterations for run in runs)
        # A component's state is that of its lowest local run, and of equals one that was tested.
        for run in sorted(runs, key=lambda run: (-run.model.fun, run.verdict is not None)):
            components = run.model.function.components
            if len(components) == 1:
                report.states[int(components[0])] = _state(run, self._best.fun)
        for component in np.flatnonzero(self._evaluator.lowest == math.inf).tolist():
            report.states[component] = "failed"
        if certificate := self._current_certificate():
            report.status, report.stationarity, report.message = certificate.verdict
            report.criticality = certificate.criticality
        elif leaders := [run for run in runs if run.model.fun <= self._best.fun and run.rounds]:
            with np.errstate(all="ignore"):
                at = leaders[0].model.expansion()
                report.stationarity = stationarity(at.minimise(1.0)[1], leaders[0].precision, at)


def _state(run: LocalRun, best: float) -> ComponentState:
    if run.verdict is None:
        return "running" if run.model.fun <= best else "parked"
    return "converged" if run.verdict.status is Status.CONVERGED else "stalled"
