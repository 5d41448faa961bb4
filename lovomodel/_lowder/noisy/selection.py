"""Ranking and selection: which noisy local run gets the next calls, and which of them is lowest."""

import math
from collections.abc import Callable

import numpy as np

from lovomodel._evaluation.evaluator import Evaluator
from lovomodel._evaluation.incumbent import Estimate
from lovomodel._lowder.calls import Calls, full_evaluations
from lovomodel._lowder.descent import Ending
from lovomodel._lowder.log import log
from lovomodel._lowder.models.design import draw
from lovomodel._lowder.noisy.run import Lead, NoisyRun, Sampling
from lovomodel._problem.flat_problem import kept_indices

# Two estimates are separated by so many standard errors of their difference. The test is made
# again and again, so this is more than a single one would need.
_SEPARATED = 3.5
# The message calls them inseparable within so many.
_TIED = 2.0
# A run may still fall by this many times the gap that it expects.
_MARGIN = 20.0
# An interpolating descent that met noise stopped within so many σ of its minimum. Those on
# seed 0 of MIX left up to a few hundred.
_LEFT_BY_INTERPOLATION = 1000.0
# Without a tolerance, the standard error need not fall below this share of σ: 2,500 calls' worth.
_SHARPEST = 0.02
# The full evaluations, near the leader's point, that tell whether other components are lower there.
_FULL_EVALUATIONS = 4


class RunSelection:
    """Shares the calls between the leader and the runs that could still beat it.

    Args:
        tolerance: The accuracy that is wanted for a given noise; 0 for all that can be had.
    """

    def __init__(
        self,
        evaluator: Evaluator,
        sampling: Sampling,
        leads: list[Lead],
        tolerance: Callable[[float], float],
    ) -> None:
        self._evaluator, self._sampling, self._tolerance = evaluator, sampling, tolerance
        self.runs = [NoisyRun(lead, sampling) for lead in leads if lead.can_move]
        self._fixed = [lead for lead in leads if not lead.can_move]
        self.leader = min(self.runs, key=lambda run: run.fun)
        self._looked_around: dict[NoisyRun, int] = {}
        problem = evaluator.problem
        is_race = problem.keep == 1 and len(leads) > 1
        self._may_swap = not is_race and len(leads[0].responses.components) < problem.r

    def run(self, on_progress: Callable[[], None]) -> Calls[Ending | None]:
        """Go on until the answer is sharp enough. `None` if the budget ends first."""
        while True:
            if self._is_look_due():
                yield from self._look_around()
            if (run := self._next()) is None:
                return Ending.SETTLED
            if run.work.requests is None:
                return run.work.result
            if run.cost > self._room():
                break
            yield from run.advance()
            self.leader = min(self.runs, key=_rank)
            on_progress()
        if (model := self.leader.model) is not None:
            count = self._room() // len(model.responses.black_boxes)
            if count > 0:
                yield from model.learn(draw(model.coordinates, model.x, count, self._sampling.rng))
            yield from self.leader.step_to_minimiser()
        return None

    def rivals(self) -> list[NoisyRun]:
        """The runs that could still be lower than the leader, by more than the tolerance."""
        leader = self.leader
        level = leader.fun - self._tolerance(leader.noise)
        return [
            run
            for run in self.runs
            if run is not leader
            and run.fun - self._possible_decrease(run) < level
            and not (run.is_exhausted or (self.is_sharp(run) and self._is_done(leader)))
            and not _is_same(run, leader)
        ]

    def tie(self) -> NoisyRun | None:
        """The lowest run that the noise does not separate from the leader."""
        leader = self.leader
        tied = (
            run
            for run in self.runs
            if run is not leader
            and run.model is not None
            and run.fun - leader.fun < _TIED * math.hypot(run.error, leader.error)
            and not _is_same(run, leader)
        )
        return min(tied, key=lambda run: run.fun, default=None)

    def is_sharp(self, run: NoisyRun) -> bool:
        wanted = self._tolerance(run.noise) or _SHARPEST * run.noise
        return max(run.error, 2 * run.gap) <= max(wanted, self._sampling.finest)

    def estimate(self) -> Estimate | None:
        if (model := self.leader.model) is None:
            return None
        values, minima = np.full(self._evaluator.problem.r, np.nan), {}
        for run in self.runs:
            if (other := run.model) is None:
                continue
            components = other.responses.components
            if len(components) == 1:
                minima[int(components[0])] = other.x, other.fun
            if (there := other.values_at(model.x)) is not None:
                # No component outside the leader's subset is to displace one of its own.
                least = np.nextafter(model.values[model.kept].max(), np.inf)
                values[components] = np.maximum(there, least)
        values[model.responses.components] = model.values
        error = model.error
        for lead in self._fixed if self._evaluator.problem.keep == 1 else ():
            values[lead.responses.components] = lead.guess.fun  # its one value is all there is
            error = model.noise if lead.guess.fun < model.fun else error
        return Estimate(model.x, values, error, minima)

    def _next(self) -> NoisyRun | None:
        """The rival that has had the fewest calls. The leader gets at least a third of all."""
        leader, rivals = self.leader, self.rivals()
        if not rivals or (leader.gap == math.inf and not leader.is_exhausted):
            return None if self._is_done(leader) else leader
        rival = min(rivals, key=lambda run: (run.calls, run.fun))
        is_behind = 3 * leader.calls < sum(run.calls for run in self.runs)
        # A comparison gains most from the less certain of the two.
        is_weaker = rival.gap < math.inf and leader.error > rival.error
        return leader if (is_behind or is_weaker) and not self._is_done(leader) else rival

    def _is_done(self, run: NoisyRun) -> bool:
        return run.is_exhausted or self.is_sharp(run)

    def _possible_decrease(self, run: NoisyRun) -> float:
        if run.model is None and run.lead.has_ended:
            return _LEFT_BY_INTERPOLATION * max(run.noise, self.leader.noise / 10)
        return _MARGIN * run.gap + _SEPARATED * math.hypot(run.error, self.leader.error)

    def _room(self) -> int:
        """The calls that are left, less those for a last step and its full evaluation."""
        evaluator = self._evaluator
        reserve = 2 * len(evaluator.problem.black_boxes)
        return evaluator.rules.budget - evaluator.nfev - reserve

    def _is_look_due(self) -> bool:
        leader, calls = self.leader, _FULL_EVALUATIONS * len(self._evaluator.problem.black_boxes)
        is_due = leader.gap < math.inf and leader.calls > 4 * self._looked_around.get(leader, 0)
        return self._may_swap and is_due and calls < self._room()

    def _look_around(self) -> Calls[None]:
        """The index swap: enter another subset if it may be lower at the leader's point."""
        evaluator, model = self._evaluator, self.leader.model
        assert model is not None
        problem, self._looked_around[self.leader] = evaluator.problem, self.leader.calls
        points = draw(model.coordinates, model.x, _FULL_EVALUATIONS, self._sampling.rng, 0.2)
        seen = np.array((yield from full_evaluations(evaluator, points)))
        means = seen.mean(axis=0)
        hopes = np.nan_to_num(means - _TIED * seen.std(axis=0, ddof=1), nan=np.inf)
        means[model.responses.components] = hopes[model.responses.components] = model.values
        subset = kept_indices(hopes, problem.keep)
        if any(np.isin(subset, run.lead.responses.components).all() for run in self.runs):
            return
        lead = self._sampling.lead(subset, model.x, float(means[subset].sum()))
        self.runs.append(NoisyRun(lead, self._sampling))
        log.info("another subset enters, as it may be lower at the point of %s", model.function)


def _rank(run: NoisyRun) -> tuple[bool, float]:
    """An estimate that rests on few samples must be lower by more."""
    return run.model is None, run.fun + _TIED * run.error


def _is_same(run: NoisyRun, other: NoisyRun) -> bool:
    """Whether they have come to one minimum of one piece."""
    if run.model is None or other.model is None:
        return False
    is_alike = np.array_equal(run.model.function.components, other.model.function.components)
    return is_alike and other.model.values_at(run.model.x) is not None
