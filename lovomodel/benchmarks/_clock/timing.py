"""Timing solvers and the script on the same cases, and the table of their ratios."""

import itertools
import math
import zlib
from collections.abc import Iterable, Iterator, Sequence
from statistics import geometric_mean
from typing import NamedTuple

from lovomodel._comparison.convergence import solved_level
from lovomodel._modelling.study import WaitingCall
from lovomodel._solving.result import Result
from lovomodel._solving.solver import Solver
from lovomodel._tables import as_text
from lovomodel.benchmarks._case import Case
from lovomodel.benchmarks._clock.peer import Peer, run_peer
from lovomodel.benchmarks._clock.workers import Cost, Workers, durations, serve_rounds, serve_study

# The standard deviation of the logarithm of a call's time.
SPREADS = {"even": 0.0, "uneven": 0.7}
MODES = "asynchronous", "default"


class Setting(NamedTuple):
    """`durations` is one of `SPREADS`, and `mode` one of `MODES`."""

    workers: int
    durations: str
    mode: str


class Timing(NamedTuple):
    """One run beside the script's. It is right if it has reached the best value with `success`."""

    case: str
    cost: Cost
    peer_cost: Cost
    is_right: bool
    is_peer_right: bool
    result: Result


class Course(NamedTuple):
    """A case, and what the script does on it."""

    case: Case
    peer: Peer

    @classmethod
    def of(cls, case: Case) -> "Course":
        return cls(case, run_peer(case.problem._flat()))

    def winner_alone(self) -> "Course":
        """The same without the black boxes that lose in the script."""
        problem = self.case.problem
        components = [problem._components()[self.peer.winner]]
        alone = problem.model_copy(update={"components": components})
        return self.of(Case(alone, self.case.best, name=self.case.name))

    def time(
        self,
        setting: Setting,
        solver: str | Solver = "lowder",
        seed: int = 0,
        tolerance: float = 1e-5,
        gradients: int | None = None,
    ) -> Timing:
        """Both see the same sequence of durations. `gradients` is the budget, if given."""
        problem, flat = self.case.problem, self.case.problem._flat()
        ours = Workers[WaitingCall](setting.workers, self.durations(setting, seed))
        theirs = Workers[int](setting.workers, self.durations(setting, seed))
        result = serve_study(
            problem,
            ours,
            solver=solver,
            seed=seed,
            asynchronous=setting.mode == "asynchronous",
            budget=gradients and gradients * flat.simplex_gradient,
        )
        serve_rounds(self.peer.chains, theirs)
        signed = flat.transform.signed
        fun, known = signed(result.fun), self.case.best
        best = min(fun, self.peer.fun) if known is None else signed(known)
        # The start may break limits, so its value is then no measure of progress.
        start = flat.transform.user_point(flat.start)
        first = math.inf if flat.has_limits else signed(problem.evaluate(start))
        level = solved_level(first, best, tolerance)
        is_right = result.success and fun <= level
        return Timing(
            self.case.name, ours.cost, theirs.cost, is_right, self.peer.fun <= level, result
        )

    def durations(self, setting: Setting, seed: int) -> Iterator[float]:
        return durations(SPREADS[setting.durations], [seed, zlib.crc32(self.case.name.encode())])


def settings(
    workers: Iterable[int] = (8, 32),
    durations: Iterable[str] = tuple(SPREADS),
    modes: Iterable[str] = MODES,
) -> list[Setting]:
    return [Setting(w, d, mode) for mode, w, d in itertools.product(modes, workers, durations)]


def table(rows: Iterable[tuple[str, Setting, Sequence[Timing]]]) -> str:
    """`time` and `calls` are geometric means of the ratios to the script's."""
    header = "problems", "mode", "workers", "durations", "time", "calls", "right", "script right"
    lines = [
        [
            label,
            setting.mode,
            str(setting.workers),
            setting.durations,
            f"{geometric_mean(t.cost.time / t.peer_cost.time for t in timings):.2f}",
            f"{geometric_mean(t.cost.calls / t.peer_cost.calls for t in timings):.2f}",
            f"{sum(t.is_right for t in timings)}/{len(timings)}",
            f"{sum(t.is_peer_right for t in timings)}/{len(timings)}",
        ]
        for label, setting, timings in rows
    ]
    return as_text(header, lines, left=("problems", "mode", "durations"))
