"""One solve: a race from its sources of starts to its report."""

from typing import Literal, NamedTuple

import numpy as np

from lovomodel._evaluation.evaluator import Evaluator
from lovomodel._lowder.calls import Calls
from lovomodel._lowder.parameters import Parameters
from lovomodel._lowder.race.driver import drive
from lovomodel._lowder.race.noise import NoiseStage
from lovomodel._lowder.race.passes import Passes
from lovomodel._lowder.race.race import Race
from lovomodel._lowder.race.report import write_report
from lovomodel._lowder.run.context import Context, Method
from lovomodel._lowder.starts.source import Starts
from lovomodel._lowder.starts.spread import SpreadStarts
from lovomodel._lowder.verdict import CUT_SHORT, UNDECIDED
from lovomodel._problem.status import Status, Stop
from lovomodel._solving.solver import Report

_DISAGREE = (
    "Different starts led to different answers, so a better one may exist: "
    "Lowder(starts=50) searches more widely."
)


class Plan(NamedTuple):
    """What the options make of a problem.

    Attributes:
        rounds: The most rounds of restarts.
        constrained: The method for alternatives that have limits.
        places: How many of the best alternatives are solved to the end.
        searches: How many starts the user pays for, their own included.
    """

    parameters: Parameters
    method: Method
    starts: type[Starts]
    passes: Passes
    rounds: int = 0
    tolerance: float | None = None
    noise: float | Literal["auto"] | None = None
    constrained: Method | None = None
    places: int = 1
    searches: int = 1

    def race(self, evaluator: Evaluator, seed: int) -> Race:
        problem, rng = evaluator.problem, np.random.default_rng(seed)
        limits = (
            evaluator.width,
            evaluator.rules.budget,
            self.constrained,
            evaluator.is_asynchronous,
        )
        context = Context(evaluator, self.method, self.parameters, self.tolerance, rng, *limits)
        objective = type(problem.objective)(
            self.method.outputs.of(problem.black_boxes), problem.keep
        )
        return Race(context, objective, self.passes, self.places)

    def search(self, race: Race, report: Report, rounds: int) -> Calls[None]:
        """With so many rounds of restarts. However it ends, it reports what its starts found."""
        own, wider = self.starts(race.context, race.objective, rounds), None
        if self.searches > 1:
            wider = SpreadStarts(race.context, race.objective, own, self.searches)
        try:
            yield from race.search(own, wider)
        finally:
            if wider is not None:
                report.starts = wider.tally
            elif own.disagree and self.noise is None:
                race.context.notes.append(_DISAGREE)

    def solve(self, evaluator: Evaluator, seed: int, report: Report) -> None:
        race = self.race(evaluator, seed)

        def search() -> Calls[None]:
            if (yield from race.find_finite_start()):
                yield from self.search(race, report, self.rounds)

        try:
            drive(evaluator, NoiseStage(race, self.noise, seed).around(search()))
        except Stop as stop:
            if race.has_slow_rival():  # the answer is a minimum, but it may be the wrong choice
                race.overrule(UNDECIDED)
            if stop.status is Status.BUDGET and race.verdict.status is not None:
                race.context.notes.append(CUT_SHORT)
            raise
        finally:
            write_report(race, report)
