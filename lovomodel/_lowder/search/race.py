"""Racing the components: the minimum of their minimum is the least of their minima."""

import math
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from lovomodel._arrays import Array, norm
from lovomodel._lowder.models.quadratic import capacity
from lovomodel._lowder.models.sampled import SampledModel
from lovomodel._lowder.piece import together
from lovomodel._lowder.search.engine import Engine
from lovomodel._lowder.search.local_run import LocalRun, advance
from lovomodel._lowder.search.starts import StartSampler

# Two descents of one piece that come this close are in the same basin.
_SAME_BASIN = 0.1
# Only so many of the lowest components are probed for other basins.
_CONTENDERS = 8
# The rounds, per n + 1, that a descent gets before the others have their turn.
_TURN = 20
# Points of a vector's trail are this far apart at least, as a cluster tells others nothing more.
_TRAIL_SPACING = 0.02


@dataclass(frozen=True)
class Pass:
    """One pass over the field.

    Attributes:
        margin: A descent is parked once it could not lead with this many times its prospect.
        precision: It rests once its prospect is this small a share of the run's gain so far.
        entry: A component sits it out if it starts this many times higher above the best value
            than any descent has fallen.
    """

    margin: float
    precision: float
    entry: float


class Race:
    """Keeps a descent per component, and gives calls only to those that could still win."""

    def __init__(self, engine: Engine, sampler: StartSampler) -> None:
        self._engine, self._evaluator, self._sampler = engine, engine.evaluator, sampler
        # The descents of each component; restarts add to them.
        self._field: dict[int, list[LocalRun]] = defaultdict(list)
        start = engine.problem.start
        has_failed = self._evaluator.values(start).min() == np.inf
        self._origin = self._evaluator.best.x if has_failed else start
        self._origin_values = self._evaluator.values(self._origin)
        self._first_value = self._evaluator.best.fun
        self._unentered = np.ones(engine.problem.r, dtype=bool)
        # For each vector: points at which it was called, and how many each descent has been fed.
        self._trails: dict[int, list[Array]] = defaultdict(list)
        self._fed: dict[LocalRun, int] = defaultdict(int)
        # The gap to the runner-up stands in at first, as the lowest may start at its minimum.
        levels = np.unique(self._origin_values).tolist()
        self._longest_fall = levels[1] - levels[0] if len(levels) > 1 else math.inf
        self._lender: SampledModel | None = None

    def run(self, current_pass: Pass) -> None:
        """Go on until every descent has ended, rests or is parked."""
        evaluator = self._evaluator
        waiting = sorted((e for es in self._field.values() for e in es), key=lambda e: -e.model.fun)
        running: dict[LocalRun, int] = {}  # with the round at which its turn ends
        while True:
            while len(running) < evaluator.width and (
                local_run := self._next(waiting, current_pass)
            ):
                running[local_run] = local_run.rounds + _TURN * (
                    local_run.model.coordinates.dimension + 1
                )
            if not running:
                return
            asked = [request for local_run in running for request in local_run.requests]
            advance(list(running), evaluator)
            for x, black_box in asked:
                self._extend_trail(x, black_box)
            for local_run, last_round in list(running.items()):
                self._longest_fall = max(self._longest_fall, local_run.origin - local_run.model.fun)
                if local_run.model.fun <= evaluator.best.fun:
                    self._lender = local_run.model
                if not self._deserves_calls(local_run, current_pass):
                    del running[local_run]
                elif local_run.rounds >= last_round:  # a slow descent must not hold up the rest
                    del running[local_run]
                    waiting.insert(0, local_run)

    def enter_other_basins(self) -> bool:
        """Probe the lowest components for other basins. Returns whether any descent was added."""
        contenders = np.argsort(self._evaluator.lowest, kind="stable")[:_CONTENDERS].tolist()
        probes = [
            self._sampler.other_basin(c, [e.model for e in self._field[c]]) for c in contenders
        ]
        starts = self._engine.serve(together(probes))
        for component, start in zip(contenders, starts, strict=True):
            if start is not None:
                self._enter(component, *start)
        return any(starts)

    def _enter(self, component: int, x: Array, value: float) -> LocalRun:
        """Begin a descent of `component` from x."""
        engine = self._engine
        trail = self._trails[engine.problem.owner[component]] if not self._field[component] else []
        known = self._selection(trail)
        model = engine.model(np.array([component]), x, value, known, self._lender)
        local_run = engine.begin(model)
        self._fed[local_run] = len(self._trails[engine.problem.owner[component]])
        self._field[component].append(local_run)
        return local_run

    def _next(self, waiting: list[LocalRun], current_pass: Pass) -> LocalRun | None:
        """A component that has not run yet, lowest first; then the descents that wait."""
        lowest = self._evaluator.lowest
        limit = self._evaluator.best.fun + current_pass.entry * self._longest_fall
        # A failed call says nothing of how high a component is.
        is_eligible = (lowest <= limit) | (lowest == math.inf)
        while len(candidates := np.flatnonzero(self._unentered & is_eligible)):
            component = int(candidates[lowest[candidates].argmin()])
            self._unentered[component] = False
            x, value = self._origin, float(self._origin_values[component])
            if foothold := self._sampler.foothold(component, x, value):
                return self._enter(component, *foothold)
        while waiting:
            local_run = waiting.pop()
            self._feed(local_run)
            if self._deserves_calls(local_run, current_pass):
                return local_run
        return None

    def _deserves_calls(self, local_run: LocalRun, current_pass: Pass) -> bool:
        if local_run.verdict is not None or self._has_merged(local_run):
            return False
        best, fun, prospect = self._evaluator.best.fun, local_run.model.fun, local_run.prospect()
        can_win = fun - current_pass.margin * prospect <= best
        gain = self._first_value - best or local_run.origin - fun
        return can_win and prospect > current_pass.precision * gain

    def _has_merged(self, local_run: LocalRun) -> bool:
        model = local_run.model
        return any(
            other.model.fun < model.fun
            and norm(model.coordinates.offset(other.model.x - model.x)) < _SAME_BASIN
            for other in self._field[int(model.piece.components[0])]
        )

    def _extend_trail(self, x: Array, black_box: int) -> None:
        problem, trail = self._engine.problem, self._trails[black_box]
        if problem.black_boxes[black_box].size > 1 and (
            not trail or norm((x - trail[-1]) / self._engine.scale) >= _TRAIL_SPACING
        ):
            trail.append(x)

    def _feed(self, local_run: LocalRun) -> None:
        """Give a descent what its vector's calls for other components have shown."""
        trail = self._trails[local_run.model.piece.black_boxes[0]]
        news = self._selection(trail[self._fed[local_run] :])
        self._fed[local_run] = len(trail)
        if news and local_run.verdict is None:
            self._engine.serve(local_run.model.learn(news))

    def _selection(self, trail: list[Array]) -> list[Array]:
        """As many points as a model holds: the first, which span, and a spread of the others."""
        n = self._engine.problem.n
        return trail[:n] + trail[n :: 1 + len(trail) // (capacity(n) + n)]
