"""Starts for a model of residuals, which can foresee a better subset and doubt its own answer."""

import math
from typing import cast

from lovomodel._arrays import Array
from lovomodel._lowder.calls import observe
from lovomodel._lowder.descent import Goal
from lovomodel._lowder.log import log
from lovomodel._lowder.models.residual import ResidualModel
from lovomodel._lowder.run.context import Context, Start
from lovomodel._lowder.run.run import Run
from lovomodel._lowder.starts.basins import is_start_new, own_start
from lovomodel._lowder.starts.diagnostics import diagnosis
from lovomodel._lowder.starts.filtering import filtered_start
from lovomodel._lowder.starts.scatter import displaced, lowest_of
from lovomodel._lowder.starts.source import (
    Enter,
    Incumbent,
    Proposals,
    Runs,
    Starts,
    finished,
    run_from,
)
from lovomodel._lowder.steps.subsets import Candidate, promising_subsets
from lovomodel._problem.objective.base import Objective
from lovomodel._problem.status import Status

# These were set with NIST's regressions, the LTS sets and seeds 0 and 1 of TRIM in view.
# While basins compete, a decrease below this share of f is slight.
SLIGHT = 1e-3
# The descents that only prepare a start: on the subset that the first Jacobian favours, on one
# that a later Jacobian does, and on all rows.
_LTS, _EXCHANGE = Goal(1e-2, gradients=3), Goal(SLIGHT, gradients=3)
_L1 = Goal(1e-2, gradients=15, is_relative=True)
# A run that only takes its first samples.
_SAMPLE = Goal(gradients=0)
# How many subsets may fail to keep the model's promise, and the least share of f to promise.
_MISSES, _PROMISE = 3, 1e-6
# The first step to a subset may be so many times as long as its model says, but at most so many
# units unless that model is exact.
_ROOM, _LONGEST_JUMP = 1.5, 2.0
# How far, in units, the random starts of one round lie from the user's.
_SPREADS = 0.5, 2.0
# Under trimming, a wider search screens so many points for each start. On seeds 0 and 1 of shapes
# among clutter and a protein's alignment, twice as many starts then succeed, for 40% more calls.
_DRAWS = 10
# Two rough descents whose values differ by less than this share have found one basin.
_SAME_BASIN = 0.01
# Residuals are non-smooth, as those of an integrator that jumps, if so many tests fail in vain, or
# if their noise is this share of the objective. Both were chosen on four ODE models under RK45.
_FAILED_TESTS, _JUMPS = 3, 1e-5


class ResidualStarts(Starts):
    """Other starts are tried only while the answer shows a sign of being poor."""

    def __init__(self, context: Context, objective: Objective, rounds: int = 0) -> None:
        super().__init__(context, objective, rounds)
        self._examined: Incumbent | None = None
        self.equal_share = SLIGHT
        if context.problem.keep < context.problem.r:  # then minima are many, and some nearly tie
            self.equal_share, self.draws = _SAME_BASIN, _DRAWS

    def first(self) -> Proposals[None]:
        self._origin = yield from self._sampled(self._record.best.x)
        yield from self._search(self._origin)
        best = self._model(self._incumbent.run)
        if not self._is_exact(best) and is_start_new(self._record, best.x):
            x = yield from own_start(self._record, self._objective, best)
            if x is not None:
                log.info("restart from the start, as a hill may part it from the known points")
                yield from self._search((yield from self._sampled(x)))

    def attempt(self, start: Start) -> Proposals[ResidualModel]:
        return self._model((yield from self._exchanged((yield from run_from(start)))))

    def prepared(self, starts: list[Start]) -> Proposals[list[Start]]:
        sampling = [start._replace(parent=self._origin, goal=_SAMPLE) for start in starts]
        models = [self._model(run) for run in (yield Enter(sampling))]
        return [continuing(model, self._objective) for model in (yield from self._favoured(models))]

    def pursued(self, run: Run) -> Proposals[Run]:
        return (yield from self._exchanged(run, self._record.best.fun))

    def finish(self) -> Proposals[Incumbent]:
        """On non-smooth residuals, also look for lower dips nearby."""
        self._incumbent: Incumbent = yield from finished(_FAILED_TESTS)
        model = self._model(self._incumbent.run)
        if self._incumbent is self._examined or not self._is_non_smooth(model):
            self._examined = self._incumbent
            return self._incumbent
        log.info("restart from long differences around this point, as the residuals are not smooth")
        while (start := (yield from filtered_start(self._context.problem, model))) is not None:
            before, rival = model.fun, (yield from self.attempt(start))
            model = rival if rival.fun < model.fun else model
            if model.fun > (1 - SLIGHT) * before:
                break
        self._incumbent = self._examined = yield from finished()
        return self._incumbent

    def _exchanged(self, run: Run, best: float = math.inf) -> Proposals[Run]:
        """Runs on other subsets while the model knows one below it and `best`, and is right."""
        model, misses = self._model(run), 0
        tried: set[bytes] = set()
        while misses < _MISSES and self._has_subsets(model):
            tried.add(model.weights.tobytes())
            for candidate in promising_subsets(model, self._context.rng):
                key, level = candidate.mask.tobytes(), (1 - _PROMISE) * model.fun
                if key in tried or candidate.value > min(level, best) or misses >= _MISSES:
                    continue
                tried.add(key)
                reach = _ROOM * candidate.length
                goal = _EXCHANGE._replace(
                    reach=reach if model.is_linear else min(reach, _LONGEST_JUMP)
                )
                rival = yield from self._by_way_of(self._subset(model, candidate), model, goal)
                if rival.fun < level:
                    run = yield from run_from(continuing(rival, model.objective))
                    model = self._model(run)
                    break
                misses += 1
            else:
                break
        return run

    def _favoured(self, models: list[ResidualModel]) -> Proposals[list[ResidualModel]]:
        """Each after a short descent on the subset that its Jacobian favours."""
        starts = {}
        for place, model in enumerate(models):
            if self._has_subsets(model):
                subset = self._subset(model, promising_subsets(model, self._context.rng)[0])
                starts[place] = continuing(model, subset, _LTS)
        runs = (yield Enter(list(starts.values()))) if starts else []
        found = {
            place: self._model(run).branch(models[place].objective)
            for place, run in zip(starts, runs, strict=True)
        }
        return [found.get(place, model) for place, model in enumerate(models)]

    def _search(self, origin: ResidualModel) -> Proposals[None]:
        """From the subset that the Jacobian favours, and if in doubt from a fit of all rows."""
        (model,) = yield from self._favoured([origin])
        model = yield from self.attempt(continuing(model, self._objective))
        if self._has_subsets(model) and not model.is_linear and (reason := diagnosis(model)):
            log.info("restart by way of least absolute deviations, as %s", reason)
            untrimmed = self._objective.reads.untrimmed(origin.centre.values)
            model = yield from self._by_way_of(untrimmed, origin, _L1)
            yield from self.attempt(continuing(model, self._objective))
        yield from self.finish()

    def _round(self, runs: Runs, is_first: bool) -> Proposals[bool]:
        problem, origin, rng = self._context.problem, self._origin, self._context.rng
        for spread in _SPREADS:
            best, verdict = self._model(self._incumbent.run), self._incumbent.verdict
            if not (reason := self._doubt()):
                return False
            log.info("restart about %g units from the start, as %s", spread, reason)
            moves = spread * rng.standard_normal((2 * problem.n + 2, problem.n))
            points = [displaced(problem, origin.x, origin.units, move) for move in moves]
            x = yield from lowest_of(self._objective, points)
            start = Start(self._objective, origin.x if x is None else x, origin)
            model = yield from self.attempt(start)
            yield from self.finish()
            if abs(model.fun - best.fun) > _SAME_BASIN * best.fun:
                self.disagree = True
            else:
                self._patience = 1  # where starts agree, little more is to be found
                is_sure = verdict is self._incumbent.verdict and verdict.status is Status.CONVERGED
                if is_sure and problem.keep == problem.r:
                    return False
        return True

    def _least_gain(self, before: float) -> float:
        return _SAME_BASIN * before

    def _doubt(self) -> str:
        """Why another start may do better. No start cures a stall that noise explains."""
        (run, verdict), model = self._incumbent, self._model(self._incumbent.run)
        if model.coordinates.dimension and not self._is_exact(model) and (why := diagnosis(model)):
            return why
        is_explained = verdict.status is Status.CONVERGED or run.precision.noise > 0
        return "" if is_explained else "the optimality test did not pass"

    def _is_non_smooth(self, model: ResidualModel) -> bool:
        if not model.coordinates.dimension or self._is_exact(model):
            return False
        run = self._incumbent.run
        noise = model.expansion().noise(run.precision.noise)
        return run.failed_tests >= _FAILED_TESTS or noise > _JUMPS * model.fun

    def _has_subsets(self, model: ResidualModel) -> bool:
        is_trimmed = len(model.piece.components) < len(model.weights)
        return is_trimmed and model.coordinates.dimension > 0 and not self._is_exact(model)

    def _is_exact(self, model: ResidualModel) -> bool:
        return self._context.precision().is_at_floor(model.expansion())

    def _sampled(self, x: Array) -> Proposals[ResidualModel]:
        yield from observe(self._objective.reads, [x])
        return (yield from self._run(Start(self._objective, x, goal=_SAMPLE)))

    def _by_way_of(
        self, objective: Objective, model: ResidualModel, goal: Goal
    ) -> Proposals[ResidualModel]:
        """The same model, after a descent on another objective."""
        found = yield from self._run(continuing(model, objective, goal))
        return found.branch(model.objective)

    def _run(self, start: Start) -> Proposals[ResidualModel]:
        return self._model((yield from run_from(start)))

    @staticmethod
    def _model(run: Run) -> ResidualModel:
        return cast(ResidualModel, run.model)

    @staticmethod
    def _subset(model: ResidualModel, candidate: Candidate) -> Objective:
        return model.objective.reads.piece(candidate.mask, model.centre.rows.shape[1])


def continuing(model: ResidualModel, objective: Objective, goal: Goal | None = None) -> Start:
    """The start of a run on an objective, from the samples of a model."""
    return Start(objective, model.x, model, continues=True, goal=goal)
