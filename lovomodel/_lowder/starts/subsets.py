"""Starts for a sum of the lowest values, whose subsets are too many to race."""

import numpy as np

from lovomodel._arrays import Array
from lovomodel._lowder.calls import observe, values_at
from lovomodel._lowder.descent import Goal
from lovomodel._lowder.geometry.coordinates import units_of
from lovomodel._lowder.log import log
from lovomodel._lowder.run.context import Start
from lovomodel._lowder.starts.basins import is_start_new, own_start
from lovomodel._lowder.starts.scatter import anywhere, lowest_of
from lovomodel._lowder.starts.source import Proposals, Runs, Starts, finished, run_from
from lovomodel._problem.objective.base import Objective
from lovomodel._problem.status import Status

# These were set by hand, on clouds of points whose best subset is known by brute force.
# A random start is the lowest of so many points.
_DRAWS = 3
# A descent that is only a means to a start ends at this δ.
_ROUGH = Goal(radius=1e-3)


class SubsetStarts(Starts):
    """A model of one subset's sum says nothing of the others, so each is tried by calls."""

    _patience = 3  # a round more, as its rounds are of different kinds

    def first(self) -> Proposals[None]:
        if self._record.known is None:
            return
        run, verdict = yield from finished()
        self._lowest = run
        if verdict.status is not Status.UNBOUNDED and is_start_new(self._record, run.model.x):
            x = yield from own_start(self._record, self._objective, run.model)
            yield from self._restart(x, "the start", is_apart=True)

    def _round(self, runs: Runs, is_first: bool) -> Proposals[bool]:
        problem, reads = self._context.problem, self._objective.reads
        if problem.keep == problem.r or not (yield from self._may_restart()):
            return False
        self._lowest = (yield from finished()).run
        if not self._misses:
            (best,) = yield from observe(reads, [self._record.best.x])
            subset = reads.piece(_exchanged(best.values, problem.keep))
            yield from self._restart((yield from self._minimiser(subset)), "an exchange")
        if is_first:
            (best,) = yield from observe(reads, [self._record.best.x])
            x = yield from self._minimiser(reads.untrimmed(best.values))
            yield from self._restart(x, "the whole sum")
        else:
            units, rng = units_of(self._context.coordinates()), self._context.rng
            points = [anywhere(problem, units, rng.random(problem.n)) for _ in range(_DRAWS)]
            yield from self._restart((yield from lowest_of(self._objective, points)), "anywhere")
        return True

    def _minimiser(self, objective: Objective) -> Proposals[Array]:
        return (yield from run_from(Start(objective, self._record.best.x, goal=_ROUGH))).model.x

    def _restart(self, x: Array | None, source: str, is_apart: bool = False) -> Proposals[None]:
        if x is not None and (yield from values_at(self._objective, [x]))[0] < np.inf:
            log.info("restart from %s, as another subset or basin may be lower", source)
            run = yield from run_from(Start(self._objective, x, is_apart=is_apart))
            self._compare(run, self._lowest)


def _exchanged(values: Array, keep: int) -> Array:
    """The weights that exchange the highest kept component for the lowest dropped one."""
    order, weights = np.argsort(values, kind="stable"), np.zeros(len(values))
    weights[order[: keep - 1]] = weights[order[keep - np.isinf(values[order[keep]])]] = 1.0
    return weights
