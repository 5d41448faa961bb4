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
from lovomodel._lowder.search.local_run import Entrant, advance
from lovomodel._lowder.search.starts import Scout

# Two descents of one piece that come this close are in the same basin.
_SAME_BASIN = 0.1
# Only so many of the lowest components are probed for other basins.
_CONTENDERS = 8
# The rounds, per n + 1, that a descent gets before the others have their turn.
_TURN = 20
# Points of a vector's trail are this far apart at least, as a cluster tells others nothing more.
_TRAIL_SPACING = 0.02


@dataclass(frozen=True)
class Heat:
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

    def __init__(self, engine: Engine, scout: Scout) -> None:
        self._engine, self._evaluator, self._scout = engine, engine.evaluator, scout
        # The descents of each component; restarts add to them.
        self._field: dict[int, list[Entrant]] = defaultdict(list)
        start = engine.problem.start
        has_failed = self._evaluator.values(start).min() == np.inf
        self._origin = self._evaluator.best.x if has_failed else start
        self._origin_values = self._evaluator.values(self._origin)
        self._first_value = self._evaluator.best.fun
        self._unentered = np.ones(engine.problem.r, dtype=bool)
        # For each vector: points at which it was called, and how many each descent has been fed.
        self._trails: dict[int, list[Array]] = defaultdict(list)
        self._fed: dict[Entrant, int] = defaultdict(int)
        # The gap to the runner-up stands in at first, as the lowest may start at its minimum.
        levels = np.unique(self._origin_values).tolist()
        self._longest_fall = levels[1] - levels[0] if len(levels) > 1 else math.inf
        self._lender: SampledModel | None = None

    def run(self, heat: Heat) -> None:
        """Go on until every descent has ended, rests or is parked."""
        evaluator = self._evaluator
        waiting = sorted((e for es in self._field.values() for e in es), key=lambda e: -e.model.fun)
        running: dict[Entrant, int] = {}  # with the round at which its turn ends
        while True:
            while len(running) < evaluator.width and (entrant := self._next(waiting, heat)):
                running[entrant] = entrant.rounds + _TURN * (entrant.model.chart.dimension + 1)
            if not running:
                return
            asked = [request for entrant in running for request in entrant.requests]
            advance(list(running), evaluator)
            for x, box in asked:
                self._extend_trail(x, box)
            for entrant, last_round in list(running.items()):
                self._longest_fall = max(self._longest_fall, entrant.origin - entrant.model.fun)
                if entrant.model.fun <= evaluator.best.fun:
                    self._lender = entrant.model
                if not self._deserves_calls(entrant, heat):
                    del running[entrant]
                elif entrant.rounds >= last_round:  # a slow descent must not hold up the rest
                    del running[entrant]
                    waiting.insert(0, entrant)

    def enter_other_basins(self) -> bool:
        """Probe the lowest components for other basins. Returns whether any descent was added."""
        contenders = np.argsort(self._evaluator.lowest, kind="stable")[:_CONTENDERS].tolist()
        probes = [self._scout.other_basin(c, [e.model for e in self._field[c]]) for c in contenders]
        starts = self._engine.serve(together(probes))
        for component, start in zip(contenders, starts, strict=True):
            if start is not None:
                self._enter(component, *start)
        return any(starts)

    def _enter(self, component: int, x: Array, value: float) -> Entrant:
        """Begin a descent of `component` from x."""
        engine = self._engine
        trail = self._trails[engine.problem.owner[component]] if not self._field[component] else []
        known = self._selection(trail)
        model = engine.model(np.array([component]), x, value, known, self._lender)
        entrant = engine.begin(model)
        self._fed[entrant] = len(self._trails[engine.problem.owner[component]])
        self._field[component].append(entrant)
        return entrant

    def _next(self, waiting: list[Entrant], heat: Heat) -> Entrant | None:
        """A component that has not run yet, lowest first; then the descents that wait."""
        lowest = self._evaluator.lowest
        limit = self._evaluator.best.fun + heat.entry * self._longest_fall
        # A failed call says nothing of how high a component is.
        is_eligible = (lowest <= limit) | (lowest == math.inf)
        while len(candidates := np.flatnonzero(self._unentered & is_eligible)):
            component = int(candidates[lowest[candidates].argmin()])
            self._unentered[component] = False
            x, value = self._origin, float(self._origin_values[component])
            if foothold := self._scout.foothold(component, x, value):
                return self._enter(component, *foothold)
        while waiting:
            entrant = waiting.pop()
            self._feed(entrant)
            if self._deserves_calls(entrant, heat):
                return entrant
        return None

    def _deserves_calls(self, entrant: Entrant, heat: Heat) -> bool:
        if entrant.verdict is not None or self._has_merged(entrant):
            return False
        best, fun, prospect = self._evaluator.best.fun, entrant.model.fun, entrant.prospect()
        can_win = fun - heat.margin * prospect <= best
        gain = self._first_value - best or entrant.origin - fun
        return can_win and prospect > heat.precision * gain

    def _has_merged(self, entrant: Entrant) -> bool:
        model = entrant.model
        return any(
            other.model.fun < model.fun
            and norm(model.chart.offset(other.model.x - model.x)) < _SAME_BASIN
            for other in self._field[int(model.piece.components[0])]
        )

    def _extend_trail(self, x: Array, box: int) -> None:
        problem, trail = self._engine.problem, self._trails[box]
        if problem.boxes[box].size > 1 and (
            not trail or norm((x - trail[-1]) / self._engine.scale) >= _TRAIL_SPACING
        ):
            trail.append(x)

    def _feed(self, entrant: Entrant) -> None:
        """Give a descent what its vector's calls for other components have shown."""
        trail = self._trails[entrant.model.piece.boxes[0]]
        news = self._selection(trail[self._fed[entrant] :])
        self._fed[entrant] = len(trail)
        if news and entrant.verdict is None:
            self._engine.serve(entrant.model.learn(news))

    def _selection(self, trail: list[Array]) -> list[Array]:
        """As many points as a model holds: the first, which span, and a spread of the others."""
        n = self._engine.problem.n
        return trail[:n] + trail[n :: 1 + len(trail) // (capacity(n) + n)]
