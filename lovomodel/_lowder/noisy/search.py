"""The plan of a run that may meet noise: interpolate while that works, then regress and select."""

import math
from contextlib import closing
from typing import Literal, Protocol

import numpy as np

from lovomodel._evaluation.evaluator import Evaluator
from lovomodel._evaluation.incumbent import Estimate
from lovomodel._lowder.calls import Calls, Paused
from lovomodel._lowder.conclusion import CUT_SHORT, UNBOUNDED, noise_advice
from lovomodel._lowder.descent import Ending
from lovomodel._lowder.log import log
from lovomodel._lowder.measure.noise import noise_at
from lovomodel._lowder.measure.stencil import stencil_at
from lovomodel._lowder.models.observations import CalledPoints
from lovomodel._lowder.noisy.run import Lead, Sampling
from lovomodel._lowder.noisy.selection import RunSelection
from lovomodel._lowder.parameters import Parameters
from lovomodel._lowder.piece import Piece
from lovomodel._problem.flat_problem import kept_indices
from lovomodel._problem.status import Status
from lovomodel._solving.solver import Report

# The share of the budget that interpolation may take once there is noise.
_INTERPOLATING = 0.4


class FirstStage(Protocol):
    """The search that a smooth problem gets, from which regressions may go on."""

    is_fit: bool

    def work(self, explore: bool, restarts: int) -> Calls[None]: ...

    def noise(self) -> float:
        """The largest standard deviation that it has found in an f that could be the lowest."""

    def finest(self) -> float:
        """The change in f below which its optimality test would not look."""

    def is_loud(self) -> bool:
        """Whether noise has kept it from testing its lowest point."""

    def leads(self, sampling: Sampling) -> list[Lead]:
        """Where regressions are to go on, the lowest first."""


class NoisySearch:
    """With `noise=None` it only gets near the answer, and reports the lowest value seen."""

    def __init__(
        self,
        evaluator: Evaluator,
        first: FirstStage,
        parameters: Parameters,
        noise: float | Literal["auto"] | None,
        tolerance: float | None,
        seed: int,
        report: Report,
    ) -> None:
        self._evaluator, self._first, self._parameters = evaluator, first, parameters
        self._is_asked, self._tolerance = noise is not None, tolerance or 0.0
        self._declared = noise if isinstance(noise, float) else 0.0
        self._rng, self._report = np.random.default_rng([seed, 1]), report
        self._found = 0.0  # the noise at the best point, if that had to be looked for
        known = evaluator.known.points if evaluator.known else ()
        self._observations = CalledPoints(evaluator.problem, known)

    def work(self, explore: bool, restarts: int) -> Calls[None]:
        record, first = self._observations.recording, self._first.work(explore, restarts)
        try:
            if self._is_asked:
                is_noisy = yield from record(self._interpolate(first))
            else:
                yield from first
                is_noisy = self._report.status is Status.STALLED and self._first.is_loud()
            if is_noisy and self._report.status not in (Status.FAILED, Status.UNBOUNDED):
                yield from record(self._regress())
        finally:
            self._report_single_values()

    def _interpolate(self, first: Calls[None]) -> Calls[bool]:
        """Returns whether there is noise. Looking for it costs calls only if the search is slow."""
        evaluator, has_looked = self._evaluator, False
        with closing(Paused(first)) as work:
            while work.requests is not None:
                if evaluator.nfev >= _INTERPOLATING * evaluator.rules.budget:
                    if self._is_noisy() or (not has_looked and (yield from self._finds_noise())):
                        return evaluator.best.fun < math.inf
                    has_looked = True
                evaluator.allow_for_noise(self._noise() or self._declared)
                yield from work.advance()
        if self._report.status is Status.STALLED and not self._is_noisy():
            return (yield from self._finds_noise())
        return self._is_noisy()

    def _noise(self) -> float:
        return max(self._first.noise(), self._found)

    def _is_noisy(self) -> bool:
        is_finite = self._evaluator.best.fun < math.inf
        return is_finite and (self._declared > 0 or self._noise() > self._finest())

    def _finds_noise(self) -> Calls[bool]:
        evaluator, best, finest = self._evaluator, self._evaluator.best, self._finest()
        if best.fun == math.inf:
            return False
        subset = kept_indices(evaluator.known_values(best.x), evaluator.problem.keep)
        guess = self._sampling().lead(subset, best.x, best.fun).guess
        stencil = yield from stencil_at(Piece(evaluator.problem, subset), guess.coordinates, best.x)
        self._found = yield from noise_at(stencil, finest)
        return self._found > finest

    def _finest(self) -> float:
        return max(self._first.finest(), 100 * math.ulp(self._evaluator.best.fun), 1e-150)

    def _sampling(self) -> Sampling:
        return Sampling(
            problem=self._evaluator.problem,
            parameters=self._parameters,
            observations=self._observations,
            rng=self._rng,
            width=self._evaluator.width,
            is_fit=self._first.is_fit,
            declared=self._declared,
            finest=self._finest(),
        )

    def _regress(self) -> Calls[None]:
        evaluator, report, sampling = self._evaluator, self._report, self._sampling()
        leads = self._first.leads(sampling)
        if not any(lead.can_move for lead in leads):
            return
        leads[0] = leads[0]._replace(noise=leads[0].noise or self._found)
        log.info("the values have noise, so regression models take over")
        selection = RunSelection(evaluator, sampling, leads, self._accuracy)
        if self._is_asked:
            report.status = report.stationarity = report.criticality = None
            report.message, report.notes = "", []
        ending = None
        try:
            ending = yield from selection.run(lambda: self._publish(selection))
        finally:
            report.nit += sum(run.iterations for run in selection.runs)
            self._publish(selection)
            self._describe(selection)
        if ending is Ending.UNBOUNDED:
            report.status, report.stationarity, report.message = UNBOUNDED
        elif self._is_asked:
            self._conclude(selection, has_ended=ending is not None)

    def _accuracy(self, noise: float) -> float:
        return self._tolerance if self._is_asked else max(self._tolerance, 2 * noise)

    def _publish(self, selection: RunSelection) -> None:
        if self._is_asked and (estimate := selection.estimate()) is not None:
            self._evaluator.adopt(estimate)

    def _report_single_values(self) -> None:
        """A run that ends before it has a regression has only single values to show."""
        evaluator, best = self._evaluator, self._evaluator.best
        if self._is_asked and best.estimate is None and self._is_noisy():
            noise = self._noise() or self._declared
            evaluator.adopt(Estimate(best.x, evaluator.known_values(best.x), noise, {}))
            self._report.notes.append("fun is the best single value seen, so it is a lucky one.")
        elif not self._is_asked and self._report.status is None and self._first.is_loud():
            self._report.notes.append(noise_advice(self._noise()))

    def _describe(self, selection: RunSelection) -> None:
        """What holds however the run ends."""
        report, leader, rivals = self._report, selection.leader, selection.rivals()
        if not self._is_asked:
            report.message = noise_advice(leader.noise)
            return
        for run in selection.runs:
            if len(components := run.lead.responses.components) == 1 and run.model is not None:
                is_located, is_open = run.gap <= run.noise, run is leader or run in rivals
                report.states[int(components[0])] = (
                    "converged" if is_located else "running" if is_open else "parked"
                )
        if (tie := selection.tie()) is not None and tie.model and leader.model:
            one, other = leader.model.function, tie.model.function
            both = f"{one} from {other}" if len(one.components) == 1 else "the two lowest subsets"
            report.notes.append(
                f"The noise cannot separate {both}: they differ by "
                f"{abs(tie.fun - leader.fun):.2g} ± {math.hypot(tie.error, leader.error):.2g}."
            )

    def _conclude(self, selection: RunSelection, has_ended: bool) -> None:
        report, leader = self._report, selection.leader
        is_located = leader.gap <= max(leader.noise, self._tolerance)
        level = f"The values have noise of about {leader.noise:.2g}"
        gap = f"x is expected to be about {leader.gap:.1g} worse than the optimum"
        if (has_ended and selection.is_sharp(leader)) or (is_located and not self._tolerance):
            report.status = Status.CONVERGED
            report.message = f"{level}, and {gap}. fun is an estimate of the true value at x."
        elif has_ended:
            report.status = Status.STALLED
            report.message = f"{level}, and no further samples near x can sharpen the estimate."
        else:
            report.status = Status.BUDGET
            place = gap if leader.gap < math.inf else "the optimum is not located yet"
            report.message = f"The budget is used up, so raise it to go on. {level}, and {place}."
        if any(run.gap > run.noise for run in selection.rivals()) and is_located:
            report.notes.append(CUT_SHORT)
