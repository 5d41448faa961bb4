"""The race: it gives calls to the runs that could still win, and tests the one that does."""

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from lovomodel._arrays import Array
from lovomodel._evaluation.call import Request
from lovomodel._lowder.calls import Calls, observe
from lovomodel._lowder.descent import Ending
from lovomodel._lowder.geometry.coordinates import ScaledCoordinates
from lovomodel._lowder.log import log
from lovomodel._lowder.models.response_surface import SIGNIFICANT
from lovomodel._lowder.race.contention import Standard, has_joined
from lovomodel._lowder.race.passes import FINAL, NOISY, TO_THE_END, Pass, Passes, least_served_first
from lovomodel._lowder.race.ties import best_component, is_best, prefer_tested
from lovomodel._lowder.race.workers import Ahead, Workers
from lovomodel._lowder.run.context import Context, Start
from lovomodel._lowder.run.outlook import Outlook
from lovomodel._lowder.run.regression import Noise
from lovomodel._lowder.run.run import Run
from lovomodel._lowder.starts.scatter import finite_start
from lovomodel._lowder.starts.source import Enter, Finish, Incumbent, Proposals, Starts
from lovomodel._lowder.verdict import FAILED, UNDECIDED, Verdict, criticality
from lovomodel._problem.objective.base import Objective, Outputs
from lovomodel._problem.status import Status

T = TypeVar("T")

# The rounds, per n + 1, that a run gets before the others have their turn. Chosen on MW and HS.
_TURN = 20
# The simplex gradients that are spent on finding any finite objective: 30% of the default budget.
_FINITE_GRADIENTS = 30


class Race:
    """Its calls do not depend on the budget, except for where they stop.

    Attributes:
        objective: What it minimises.
        places: How many of the best alternatives it solves to the end.
        runs: Those that may win, by the objective that they began with.
        starts: The source of its latest search.
        has_searched: Whether that search has come to its end.
        tested: The run that was last finished, though its verdict may no longer stand.
        noise: What is known of it, once the runs have changed to regression.
    """

    def __init__(
        self, context: Context, objective: Objective, passes: Passes, places: int = 1
    ) -> None:
        self.context, self.objective, self._passes = context, objective, passes
        self.places = places
        self.runs: dict[Objective, list[Run]] = defaultdict(list)
        self.starts, self.has_searched = Starts(context, objective), False
        self.tested: Incumbent | None = None
        self.noise: Noise | None = None
        self._best = context.record.best
        self._tested_at: tuple[Array, float] = self._best.x, math.inf
        self._overruling: Verdict | None = None
        self._workers = Workers(context)
        self._helpers: list[Run] = []
        self._regressions: list[Run] = []
        self._iterations, self._first_value = 0, math.inf

    @property
    def contenders(self) -> list[Run]:
        return [run for runs in self.runs.values() for run in runs]

    @property
    def all_runs(self) -> list[Run]:
        return [*self.contenders, *self._helpers]

    @property
    def iterations(self) -> int:
        return self._iterations + sum(run.iterations for run in self.all_runs)

    @property
    def verdict(self) -> Verdict:
        """That of a test holds only for the point that was tested."""
        if self._overruling is not None:
            return self._overruling
        return self.tested.verdict if self.tested and self._stands(self.tested) else UNDECIDED

    def overrule(self, verdict: Verdict) -> None:
        """From now on this is the verdict, whatever has been tested."""
        self._overruling = verdict

    def lowest(self) -> Run | None:
        return min(self.contenders, key=lambda run: run.model.fun, default=None)

    def ranked(self) -> list[Run]:
        """The regressions, the incumbent first. One on few samples must be lower by more."""

        def rank(run: Run) -> tuple[bool, float]:
            surface = run.surface
            assert surface is not None
            return not surface.is_fitted, surface.fun + SIGNIFICANT * surface.error

        return sorted(self._regressions, key=rank)

    def rivals(self) -> list[Run]:
        """The regressions that could still be lower than the incumbent."""
        ranked, standard = self.ranked(), self.standard()
        return [run for run in ranked[1:] if not self._reason_to_suspend(run, NOISY, standard)]

    def has_slow_rival(self) -> bool:
        """Whether another alternative has descended for more than a turn, and may still win."""
        rules, tested = self._passes.final, self.tested
        if rules is None or tested is None or self.noise is not None:
            return False
        return any(
            run.ending is None
            and run.progress.rounds > _turn(run)
            and self.standard().may_be_beaten_by(run, run.outlook(), rules)
            for run in self.contenders
            if run.start.objective is not tested.run.start.objective
        )

    def standard(self) -> Standard:
        tolerance, best = self.context.tolerance or 0.0, self._best.fun
        if self.noise is None:
            # Where limits were broken at first, f may have risen, and each run has its own gain.
            gain = 0.0 if self.context.problem.has_limits else self._first_value - best
            if self.places > 1:
                best = float(np.sort(self.context.record.lowest)[: self.places][-1])
            return Standard(None, Outlook(best, 0.0), gain, tolerance)
        incumbent = self.ranked()[0]
        outlook = incumbent.outlook()
        if not self.noise.is_reported:  # then the answer is a single value, and no better than that
            tolerance = max(tolerance, SIGNIFICANT * outlook.noise)
        return Standard(incumbent, outlook, 0.0, tolerance, self.noise)

    def find_finite_start(self) -> Calls[bool]:
        """Look for a finite objective if no point has had one. Returns whether there is one."""
        problem = self.context.problem
        if not self._best.is_found:
            log.info("the objective is not finite at the start, so other points are tried")
            tries = _FINITE_GRADIENTS * (problem.n + 1)
            yield from finite_start(problem, self.objective, self.context.rng, tries)
        for index in problem.own:
            if not self._best.is_found:
                objective = self.context.alternative(problem.black_boxes[index].first)
                own, tries = problem.alternative(index), _FINITE_GRADIENTS * (problem.n + 1)
                yield from finite_start(own, objective, self.context.rng, tries)
        if not self._best.is_found:
            self.overrule(FAILED)
        self._first_value = max(self._best.fun, self._best.known_first)
        return self._best.is_found

    def search(self, starts: Starts, wider: Starts | None = None) -> Calls[None]:
        """Run from all that a source proposes, and then a wider one, and finish the best point."""
        self.starts = starts
        yield from self.follow(starts.first())
        for rules in self._passes.opening:
            yield from self.share(rules, starts=starts)
        final = self._passes.final
        if final and (yield from self.finish()).verdict.status is not Status.UNBOUNDED:
            yield from self.share(final, starts=starts)
        yield from self.follow(starts.restarts(self.runs))
        if wider is not None:
            yield from self.follow(wider.restarts(self.runs))
        yield from self.finish()
        yield from self._finish_runners_up()
        self.has_searched = True

    def follow(self, proposals: Proposals[T]) -> Calls[T]:
        """Answer a source of starts until it ends."""
        answer: Any = None
        with closing(proposals):
            while True:
                try:
                    asked = proposals.send(answer)
                except StopIteration as end:
                    result: T = end.value
                    return result
                if isinstance(asked, Enter):
                    answer = yield from self._run_from(asked)
                elif isinstance(asked, Finish):
                    answer = yield from self.finish(asked.most_failed)
                else:
                    answer = yield asked

    def change_objective(self, objective: Objective) -> None:
        """Minimise another function of the same calls. No run or verdict carries over."""
        self._iterations, self.objective, self.tested = self.iterations, objective, None
        self._helpers.clear()
        self.runs.clear()

    def enter(self, start: Start) -> Run:
        run = Run(self.context.of(start.objective.reads), start)
        (self.runs[start.objective] if start.goal is None else self._helpers).append(run)
        return run

    def regress(self, runs: list[Run], noise: Noise, found: float) -> None:
        """Go on with these runs alone, as regressions. The first may have the noise `found`."""
        self.overrule(self.verdict)
        self.noise, self._regressions = noise, runs
        for run in runs:
            run.regress(noise, found if run is runs[0] else 0.0)

    def share(
        self, rules: Pass, runs: Sequence[Run] | None = None, starts: Starts | None = None
    ) -> Calls[None]:
        """Go on until every run has ended or is suspended, and no alternative is worth entering."""
        waiting = sorted(self.contenders if runs is None else runs, key=lambda r: -r.model.fun)
        running: dict[Run, int] = {}  # with the round at which its turn ends
        at_once = 1 if rules.is_even else self.context.width
        while True:
            while len(running) < at_once and (
                run := (yield from self._next(waiting, rules, starts))
            ):
                running[run] = run.progress.rounds + _turn(run)
            if not running:
                return
            for run in (yield from self._workers.serve(list(running), self._ahead(running))):
                if starts is not None:
                    starts.note_fall(run.progress.origin - run.model.fun)
                if run.model.fun <= self._best.fun and run.start.goal is None:
                    self.context.prior = run.model
                if run not in running:
                    continue
                if rules.is_even or not self._deserves_calls(run, rules):
                    del running[run]
                elif run.progress.rounds >= running[run]:  # a slow one must not hold up the rest
                    del running[run]
                    waiting.insert(0, run)

    def finish(self, most_failed: float = math.inf) -> Calls[Incumbent]:
        """Descend from the best point, under full evaluations, until it passes for a minimum.

        This last descent is what the paper's theory covers.
        """
        tested, must_decide = self.tested, most_failed == math.inf
        if tested and self._stands(tested) and not (must_decide and tested.verdict is UNDECIDED):
            return tested
        run = next(filter(self._holds_best, self.contenders), None)
        while True:
            run = run or self._enter_at_best()
            run.follow(self.objective)
            yield from self.share(TO_THE_END, [run])
            run.begin_test(most_failed)
            yield from self.share(TO_THE_END, [run])
            if (verdict := (yield from self._confirmed(run))) is not None:
                self.tested, self._tested_at = (
                    Incumbent(run, verdict),
                    (self._best.x, self._best.fun),
                )
                return self.tested
            run = None

    def _ahead(self, running: Collection[Run]) -> Ahead:
        """What is likely to be needed later, for workers that would be idle now."""
        final = self._passes.final if self.noise is None and not self.has_searched else None

        def runs() -> list[Run]:
            others = [run for run in self.contenders if run not in running]
            if final is None or not others:
                return []
            standard = self.standard()
            return [run for run in others if not self._reason_to_suspend(run, final, standard)]

        def requests() -> Iterator[Request]:
            for run in running:
                if run.is_being_tested and self._holds_best(run):
                    yield from ((run.model.x, i) for i in self.objective.reads.black_boxes)
            ends = [r for r in self.contenders if r.is_being_tested or r not in running]
            is_ending = any(run.is_being_tested for run in running)
            yield from self.starts.ahead(ends if is_ending else ())

        return Ahead(runs, requests)

    def _confirmed(self, run: Run) -> Calls[Verdict | None]:
        """The verdict of a run that has been tested; `None` if some other point is lower."""
        verdict, model = run.verdict, run.model
        assert verdict is not None
        if verdict.status in (None, Status.UNBOUNDED):
            return verdict
        prefer_tested(self.context.record, run)
        yield from observe(self.objective.reads, [model.x])
        if not self._holds_best(run):
            return None
        if verdict.status is not Status.CONVERGED:
            return verdict

        def coordinates(reads: Outputs) -> ScaledCoordinates:
            return self.context.of(reads).coordinates(reads.support)

        kind = yield from criticality(self.objective, model, run.precision, coordinates)
        # Testing a tie may lower the best value: within the accuracy, if the tie is stationary.
        is_valid = kind == "strong" or self._holds_best(run)
        return verdict._replace(criticality=kind) if is_valid else None

    def _enter_at_best(self) -> Run:
        parent = None if (lowest := self.lowest()) is None else lowest.model
        objective = self.objective
        if self.context.has_unlike_alternatives:
            objective, parent = self.context.alternative(best_component(self.context.record)), None
        return self._begin(Start(objective, self._best.x, parent, continues=True))

    def _finish_runners_up(self) -> Calls[None]:
        """Test the alternatives that hold the other places, until those stay the same."""
        while self.places > 1:
            best = np.argsort(self.context.record.lowest, kind="stable")[: self.places]
            groups = [self.runs.get(self.context.alternative(c), ()) for c in best.tolist()]
            lowest = [min(runs, key=lambda run: run.model.fun) for runs in groups if runs]
            if (run := next((run for run in lowest if run.verdict is None), None)) is None:
                return
            yield from self.share(TO_THE_END, [run])
            run.begin_test()
            yield from self.share(TO_THE_END, [run])
            prefer_tested(self.context.record, run)
            yield from self.finish()

    def _begin(self, start: Start) -> Run:
        run = self.enter(start)
        if self.noise is None:
            run.begin()
        else:
            run.regress(self.noise)
            self._regressions.append(run)
        return run

    def _holds_best(self, run: Run) -> bool:
        return is_best(self.context.record, run, run.model.x, run.model.fun)

    def _stands(self, tested: Incumbent) -> bool:
        return is_best(self.context.record, tested.run, *self._tested_at)

    def _run_from(self, asked: Enter) -> Calls[list[Run]]:
        runs = [self._begin(start) for start in asked.starts]
        if self._helpers:
            yield from self.share(TO_THE_END, self._helpers)
        elif asked.has_joined:
            yield from self.share(replace(FINAL, has_joined=asked.has_joined), runs)
        else:
            yield from self.share(self._passes.later, runs)
        if asked.has_joined:
            self._forget_losers(runs, asked.has_joined)
        self._forget()
        return runs

    def _forget_losers(self, raced: Sequence[Run], is_known: Callable[[Run], bool]) -> None:
        """The runs of a wider search are many, so only one with a new lowest minimum is kept."""
        for run in raced:
            runs = self.runs[run.start.objective]
            is_new = self._holds_best(run) or not is_known(run)
            if not (is_new and run is min(runs, key=_standing)):
                runs.remove(run)
                self._iterations += run.iterations

    def _forget(self) -> None:
        """A model of all outputs is large, and the lowest knows all that matters."""
        before = self.iterations
        self._helpers.clear()
        if self.context.method.models_all_outputs and (runs := self.runs[self.objective]):
            runs[:] = [min(runs, key=lambda run: run.model.fun)]
        self._iterations += before - self.iterations

    def _next(self, waiting: list[Run], rules: Pass, starts: Starts | None) -> Calls[Run | None]:
        """An alternative that has not run yet; then the runs that wait."""
        if starts is not None and (start := (yield from starts.alternative(rules.entry))):
            return self._begin(start)
        if rules.is_even:  # estimates move both ways, so the order is never settled
            waiting[:] = reversed(least_served_first(self.ranked(), self.rivals()))
        while waiting:
            run = waiting.pop()
            if rules is not TO_THE_END:
                yield from run.learn_shared_points()
            if self._deserves_calls(run, rules):
                return run
        return None

    def _deserves_calls(self, run: Run, rules: Pass) -> bool:
        if rules is TO_THE_END:
            return run.ending is None
        if (reason := self._reason_to_suspend(run, rules, self.standard())) and not rules.is_even:
            log.info("%s %s", run.model.piece, reason)
        return not reason

    def _reason_to_suspend(self, run: Run, rules: Pass, standard: Standard) -> str:
        """Empty if it deserves more calls, which may be those of a test or of a check of units."""
        outlook, best = run.outlook(), standard.best.value
        fun, expected, *_, is_feasible = outlook
        is_incumbent = (
            run is standard.incumbent if standard.incumbent else fun <= best and is_feasible
        )
        others = [standard.incumbent] if standard.incumbent else self.runs[run.start.objective]
        if rules.has_joined(run) if rules.has_joined else has_joined(run, others):
            return "is dropped: it has joined a lower run"
        if is_incumbent:
            is_worth_it = rules.refines and run.can_go_on
            is_worth_it = is_worth_it and not standard.is_precise(run, outlook, rules)
            return "" if is_worth_it else f"pauses: it leads, and may fall only {expected:.3g}"
        if standard.may_be_beaten_by(run, outlook, rules):
            if run.ending is Ending.SETTLED and run.verdict is None:
                run.begin_test()
            if run.can_go_on:
                return ""
        if run.confirm_units(is_final=rules.widest_margin is not None):
            return ""
        if outlook.is_stuck(rules.margin):
            return "is parked: it is not getting closer to its limits"
        return f"is parked: it is {fun - best:.3g} above the best, and may fall {expected:.3g}"


def _turn(run: Run) -> int:
    return _TURN * (run.model.coordinates.dimension + 1)


def _standing(run: Run) -> tuple[bool, float, float]:
    outlook = run.outlook()
    return not outlook.is_feasible, outlook.violation, outlook.value
