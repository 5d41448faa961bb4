"""What a source of starts is, and the one loop of restarts."""

import math
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias, TypeVar

from lovomodel._evaluation.call import Request
from lovomodel._lowder.calls import Calls
from lovomodel._lowder.log import log
from lovomodel._lowder.models.model import ExactModel
from lovomodel._lowder.run.context import Context, Start
from lovomodel._lowder.run.run import Run
from lovomodel._lowder.starts.answers import End
from lovomodel._lowder.verdict import Verdict
from lovomodel._problem.objective.base import Objective
from lovomodel._problem.status import Status

T = TypeVar("T")

# A restart has gained if it adds this share to the whole gain: a hundred times what the optimality
# test lets pass, so that one minimum found twice is no gain.
_GAIN = 1e-8


class Enter(NamedTuple):
    """Asks the race for runs from these starts. It answers with them once they get no calls.

    Attributes:
        has_joined: In a wider search, whether a run has come to a known answer.
    """

    starts: Sequence[Start]
    has_joined: Callable[[Run], bool] | None = None


class Finish(NamedTuple):
    """Asks the race to test the best point, unless it has. It answers with the `Incumbent`."""

    most_failed: float = math.inf


class Incumbent(NamedTuple):
    """The run that holds the best point, and the verdict on that."""

    run: Run
    verdict: Verdict


# Work that pauses for calls, as `Calls` does, and also for the race.
Proposals: TypeAlias = Generator[list[Request] | Enter | Finish, Any, T]
Runs: TypeAlias = Mapping[Objective, Sequence[Run]]


def run_from(start: Start) -> Proposals[Run]:
    runs: list[Run] = yield Enter([start])
    return runs[0]


def finished(most_failed: float = math.inf) -> Proposals[Incumbent]:
    incumbent: Incumbent = yield Finish(most_failed)
    return incumbent


class Starts:
    """The base proposes none, so the race only finishes the best point that it has.

    Args:
        objective: What the race minimises.
        rounds: The most rounds of restarts.

    Attributes:
        equal_share: Runs whose values differ by this share have done equally well.
        draws: A wider search begins from the lowest of so many times as many points.
        disagree: Whether its starts have led to different values.
    """

    # After so many rounds in a row without a gain, it has nothing more to offer.
    _patience: float = 2

    def __init__(self, context: Context, objective: Objective, rounds: int = 0) -> None:
        self._context, self._record, self._objective = context, context.record, objective
        self._rounds, self._misses = rounds, 0
        self.equal_share, self.draws, self.disagree = 0.0, 1, False

    def first(self) -> Proposals[None]:
        """The runs that begin before anything is known."""
        yield from ()

    def attempt(self, start: Start) -> Proposals[ExactModel]:
        """A run from this start, and any that its end suggests. Returns the lowest model."""
        return (yield from run_from(start)).model

    def alternative(self, entry: float) -> Calls[Start | None]:
        """The start of the next alternative that has not run, if one is worth it.

        Args:
            entry: How many times higher than any run has fallen it may lie above the best value.
        """
        yield from ()
        return None

    def lowest_points(self) -> Iterator[Start]:
        """For each alternative that has given a finite value, where it was lowest."""
        return iter(())

    def objectives(self) -> list[Objective]:
        """Those that each need a run from a start of a wider search."""
        return [self._objective]

    def prepared(self, starts: list[Start]) -> Proposals[list[Start]]:
        """Where the runs from such starts should begin."""
        yield from ()
        return starts

    def pursued(self, run: Run) -> Proposals[Run]:
        """The lowest of such a run and of any that its end suggests."""
        yield from ()
        return run

    def finish(self) -> Proposals[Incumbent]:
        """Have the best point tested, if it is new."""
        return (yield from finished())

    def ahead(self, ends: Sequence[Run]) -> Iterator[Request]:
        """Calls that it expects to ask for, given the runs that will probably not move again."""
        return iter(())

    def note_fall(self, fall: float) -> None:
        """Some run has fallen by this much."""

    def restarts(self, runs: Runs) -> Proposals[None]:
        """Rounds of other starts, for as long as they have a reason and gain something."""
        for number in range(1, self._rounds + 1):
            before = self._record.best.fun
            if not (yield from self._round(runs, is_first=number == 1)):
                log.info("restarts end: nothing suggests that another start would go lower")
                return
            least = max(self._least_gain(before), self._context.tolerance or 0.0)
            self._misses = 0 if before - self._record.best.fun > least else self._misses + 1
            log.info("restart %d %s", number, "gained nothing" if self._misses else "went lower")
            if self._misses >= self._patience:
                return

    def _round(self, runs: Runs, is_first: bool) -> Proposals[bool]:
        """Returns whether it saw a reason to try any start."""
        yield from ()
        return False

    def _compare(self, run: Run, other: Run) -> None:
        """Note whether two runs on one objective disagree."""
        first, second = End.of(run, self.equal_share), End.of(other, self.equal_share)
        self.disagree |= bool(first and second and first.differs_from(second))

    def _least_gain(self, before: float) -> float:
        best = self._record.best
        return _GAIN * (best.first - best.fun) if best.history else 0.0  # nothing is feasible yet

    def _may_restart(self) -> Proposals[bool]:
        """The best point is finished first, so that the budget may end a restart at no loss."""
        if (yield from finished()).verdict.status is Status.UNBOUNDED:
            return False
        if 2 * self._record.nfev > self._context.budget:
            self._context.notes.append("Too little of the budget was left to try other starts.")
            return False
        return True
