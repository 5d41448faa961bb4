"""Racing the components: the minimum of their minimum is the least of their minima."""

import math
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from lovomodel._arrays import Array, norm
from lovomodel._lowder.calls import Calls, gather
from lovomodel._lowder.descent import Ending
from lovomodel._lowder.known_starts import lowest_known
from lovomodel._lowder.log import log
from lovomodel._lowder.models.quadratic import capacity
from lovomodel._lowder.models.sampled import SampledModel
from lovomodel._lowder.piece import Piece
from lovomodel._lowder.restarts import Start, rescue
from lovomodel._lowder.search.engine import Engine
from lovomodel._lowder.search.local_run import LocalRun

# Two local runs of one piece that come within this many units are in the same basin.
_SAME_BASIN = 0.1
# The rounds, per n + 1, that a local run gets before the others have their turn.
_TURN = 20
# Points of a vector's trail are this far apart at least, as a cluster adds nothing for others.
_TRAIL_SPACING = 0.02
# The points at which a component that fails at the start is tried.
_RESCUE_TRIES = 6


@dataclass(frozen=True)
class Pass:
    """One pass over the components.

    Attributes:
        margin: A local run is parked once it could not lead with this many times its expected
            decrease.
        precision: It pauses once that decrease is this small a share of the gain so far.
        entry: A component waits for a later pass if it starts this many times higher above the
            best value than any local run has fallen.
        widest_margin: Makes it the final pass, in which the margin grows up to this for a local run
            whose model shows a narrow valley or a saddle.
    """

    margin: float
    precision: float
    entry: float
    widest_margin: float | None = None


# Chosen on MW, HS, QD, seed 0 of MIX, and the valleys of `scripts/measure_search.py`.
EXACT_PASSES = Pass(3, 3e-6, 1e5), Pass(10, 1e-8, 1e7), Pass(100, 1e-12, math.inf, 1e4)
# A tolerance asks for a cheap finish, so the first leader is not refined, and margins are narrower.
TOLERANT_PASSES = Pass(3, 1e-2, 1e5), Pass(10, 1e-8, 1e7), Pass(10, 1e-12, math.inf, 1e3)


class Race:
    """Keeps a local run per component, and gives calls only to those that could still win."""

    def __init__(self, engine: Engine, rng: np.random.Generator) -> None:
        self._engine, self._evaluator, self._rng = engine, engine.evaluator, rng
        self.passes = EXACT_PASSES if engine.tolerance is None else TOLERANT_PASSES
        # The local runs of each component; restarts add to them.
        self._runs: dict[int, list[LocalRun]] = defaultdict(list)
        start = engine.problem.start
        has_failed = self._evaluator.known_values(start).min() == np.inf
        self._origin = self._evaluator.best.x if has_failed else start
        self._origin_values = self._evaluator.known_values(self._origin)
        self._first_value = max(self._evaluator.best.fun, self._evaluator.best.known_first)
        self._unentered = np.ones(engine.problem.r, dtype=bool)
        # For each vector: points at which it was called, and how many each local run has been fed.
        self._trails: dict[int, list[Array]] = defaultdict(list)
        self._fed: dict[LocalRun, int] = defaultdict(int)
        # The gap to the runner-up stands in at first, as the lowest may start at its minimum.
        levels = np.unique(self._origin_values).tolist()
        self._longest_fall = levels[1] - levels[0] if len(levels) > 1 else math.inf
        self._lender: SampledModel | None = None

    def runs(self, component: int) -> list[LocalRun]:
        return self._runs[component]

    def models(self, component: int) -> list[SampledModel]:
        return [run.model for run in self._runs[component]]

    def run(self, rules: Pass) -> Calls[None]:
        """Go on until every local run has ended, pauses or is parked."""
        evaluator = self._evaluator
        waiting = sorted((r for rs in self._runs.values() for r in rs), key=lambda r: -r.model.fun)
        running: dict[LocalRun, int] = {}  # with the round at which its turn ends
        while True:
            while len(running) < evaluator.width and (
                run := (yield from self._next(waiting, rules))
            ):
                running[run] = run.rounds + _TURN * (run.model.coordinates.dimension + 1)
            if not running:
                return
            asked = [request for run in running for request in run.requests]
            for run in running:
                run.descent.width = self._engine.width(run.model, sharers=len(running))
            yield from gather([run.advance() for run in running])
            for x, black_box in asked:
                self._extend_trail(x, black_box)
            for run, last_round in list(running.items()):
                self._longest_fall = max(self._longest_fall, run.origin - run.model.fun)
                if run.model.fun <= evaluator.best.fun:
                    self._lender = run.model
                if reason := self._reason_to_stop(run, rules):
                    log.info("%s %s", run.model.function, reason)
                    del running[run]
                    if self._unentered.any():
                        self._engine.refine_units(run)
                elif run.rounds >= last_round:  # a slow descent must not hold up the rest
                    del running[run]
                    waiting.insert(0, run)

    def enter(self, component: int, x: Array, value: float) -> LocalRun:
        """Begin a local run of `component` from x."""
        engine, trail = self._engine, self._trails[self._engine.problem.owner[component]]
        known = [] if self._runs[component] else self._selection(trail)
        run = engine.begin(engine.model(np.array([component]), x, value, known, self._lender))
        self._fed[run] = len(trail)
        self._runs[component].append(run)
        return run

    def _next(self, waiting: list[LocalRun], rules: Pass) -> Calls[LocalRun | None]:
        """A component that has not run yet, lowest first; then the local runs that wait."""
        lowest = self._evaluator.lowest
        limit = self._evaluator.best.fun + rules.entry * self._longest_fall
        # A failed call says nothing of how high a component is.
        is_eligible = (lowest <= limit) | (lowest == math.inf)
        while len(candidates := np.flatnonzero(self._unentered & is_eligible)):
            component = int(candidates[lowest[candidates].argmin()])
            self._unentered[component] = False
            if start := (yield from self._start_of(component)):
                return self.enter(component, *start)
        while waiting:
            run = waiting.pop()
            yield from self._feed(run)
            if not self._reason_to_stop(run, rules):
                return run
        return None

    def _start_of(self, component: int) -> Calls[Start | None]:
        piece, best = Piece(self._engine.problem, np.array([component])), self._evaluator.best.x
        if start := (yield from lowest_known(self._evaluator, piece)):
            return start
        if (value := float(self._origin_values[component])) < math.inf:
            return self._origin, value
        if (value := (yield from piece.values([best]))[0]) < math.inf:
            return best, value
        return (yield from rescue(piece.problem, piece.values, self._rng, _RESCUE_TRIES))

    def _reason_to_stop(self, run: LocalRun, rules: Pass) -> str:
        """Empty if it deserves more calls."""
        if self._has_merged(run):
            return "is dropped: it has joined a lower local run"
        best, fun, expected = self._evaluator.best.fun, run.model.fun, run.expected_decrease()
        tolerance, gain = (
            self._engine.tolerance or 0.0,
            self._first_value - best or run.origin - fun,
        )
        if fun <= best:
            is_worth_it = run.ending is None and expected > max(rules.precision * gain, tolerance)
            return "" if is_worth_it else f"pauses: it leads, and may fall only {expected:.3g}"
        possible = rules.margin * expected
        if rules.widest_margin is not None:
            possible = run.possible_decrease(rules.margin, rules.widest_margin)
        if possible >= fun - best + tolerance and possible > rules.margin * rules.precision * gain:
            if run.ending is Ending.SETTLED and run.verdict is None:
                run.begin_test()
            if run.ending is None:
                return ""
        if run.confirm_units(is_final=rules.widest_margin is not None):
            return ""
        return f"is parked: it is {fun - best:.3g} above the best, and may fall {expected:.3g}"

    def _has_merged(self, run: LocalRun) -> bool:
        model = run.model
        return any(
            other.fun < model.fun
            and norm(model.coordinates.offset(other.x - model.x)) < _SAME_BASIN
            for other in self.models(int(model.function.components[0]))
        )

    def _extend_trail(self, x: Array, index: int) -> None:
        black_box, trail = self._engine.problem.black_boxes[index], self._trails[index]
        if black_box.size > 1:
            offset = self._engine.coordinates(black_box.support).offset
            if not trail or norm(offset(x - trail[-1])) >= _TRAIL_SPACING:
                trail.append(x)

    def _feed(self, run: LocalRun) -> Calls[None]:
        """Give a local run what its vector's calls for other components have shown."""
        trail = self._trails[run.model.function.black_boxes[0]]
        news = self._selection(trail[self._fed[run] :])
        self._fed[run] = len(trail)
        if news and run.ending is None:
            yield from run.model.learn(news)

    def _selection(self, trail: list[Array]) -> list[Array]:
        """As many points as a model holds: the first, which span, and a spread of the others."""
        n = self._engine.problem.n
        return trail[:n] + trail[n :: 1 + len(trail) // (capacity(n) + n)]
