"""The wider search that `starts` pays for: points all over the region, raced against the best."""

import math
from collections.abc import Sequence

from lovomodel._lowder.calls import Calls, gather, observe
from lovomodel._lowder.run.context import Context, Start
from lovomodel._lowder.run.run import Run
from lovomodel._lowder.starts.answers import Answers
from lovomodel._lowder.starts.scatter import spread_points
from lovomodel._lowder.starts.source import Enter, Incumbent, Proposals, Runs, Starts, finished
from lovomodel._problem.objective.base import Objective
from lovomodel._problem.status import Status
from lovomodel._solving.solver import Tally

# A point at which calls fail is replaced, from so many times as many. That is enough where calls
# succeed on a quarter of the region.
_SPARE = 4


class SpreadStarts(Starts):
    """Follows the search from the user's start, which counts as the first.

    A start has a point for each alternative, and its answer is the lowest that those lead to.

    Args:
        own: The source that suits the problem, which prepares each start.
        count: How many starts there are in all.
    """

    _patience = math.inf

    def __init__(self, context: Context, objective: Objective, own: Starts, count: int) -> None:
        super().__init__(context, objective, rounds=count)
        self._own, self._count, self._tried = own, count, 0
        self._answers = Answers(own.equal_share)
        self._waiting: list[list[Start]] = []

    @property
    def tally(self) -> Tally:
        reached = self._answers.reached(self._record.best.fun)
        return Tally(self._tried, reached, self._answers.distinct)

    def _round(self, runs: Runs, is_first: bool) -> Proposals[bool]:
        if is_first:
            self._incumbent: Incumbent = yield from finished()
        if self._incumbent.verdict.status is Status.UNBOUNDED:
            return False
        if is_first:
            yield from self._count_answer(self._incumbent.run)
            for run in [run for group in runs.values() for run in group if run.verdict]:
                yield from self._answers.place(run)
            self._waiting = yield from self._lowest_first()
        if not self._waiting:
            return False
        at_once = math.ceil(self._context.width / len(self._waiting[0]))
        groups, self._waiting = self._waiting[:at_once], self._waiting[at_once:]
        yield from self._race(groups)
        return True

    def _race(self, groups: Sequence[Sequence[Start]]) -> Proposals[None]:
        starts = yield from self._own.prepared([start for group in groups for start in group])
        starts = [start._replace(is_apart=True) for start in starts]
        entered = iter((yield Enter(starts, lambda run: bool(self._answers.joined_by(run)))))
        ends = [min((next(entered) for _ in group), key=self._answers.value_of) for group in groups]
        for run in sorted(ends, key=self._answers.value_of):
            if not self._answers.joined_by(run):
                run = yield from self._own.pursued(run)
            before, self._incumbent = self._incumbent, (yield from self._own.finish())
            is_new = self._incumbent is not before
            if is_new and self._incumbent.run.outlook().value < run.outlook().value:
                run = self._incumbent.run
            yield from self._count_answer(run)

    def _count_answer(self, run: Run) -> Calls[None]:
        if (answer := (yield from self._answers.place(run))) is not None:
            answer.starts += 1
        self._tried += 1

    def _lowest_first(self) -> Calls[list[list[Start]]]:
        """The sooner the best answer is found, the sooner other runs can be suspended."""
        drawn = yield from gather([self._draw(objective) for objective in self._own.objectives()])
        places = range(max(map(len, drawn)))
        return [[starts[place] for starts in drawn if place < len(starts)] for place in places]

    def _draw(self, objective: Objective) -> Calls[list[Start]]:
        """Starts at which calls succeed, feasible or not, the lowest first."""
        reads, wanted = objective.reads, self._own.draws * (self._count - 1)
        count = max(wanted, _SPARE * (self._count - 1))
        points = spread_points(self._context.of(reads).problem, count, self._context.rng)
        found: list[tuple[tuple[float, float], Start]] = []
        while points and (missing := wanted - len(found)):
            for sample in (yield from observe(reads, points[:missing])):
                if (value := objective.value(reads.values(sample.rows))) < math.inf:
                    rank = objective.value(sample.values), value
                    found.append((rank, Start(objective, sample.x)))
            points = points[missing:]
        return [start for _, start in sorted(found, key=lambda pair: pair[0])[: self._count - 1]]
