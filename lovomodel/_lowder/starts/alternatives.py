"""Starts for the lowest of several components: each is an alternative, with runs of its own."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from lovomodel._arrays import Array, norm
from lovomodel._evaluation.call import Request
from lovomodel._lowder.calls import Calls, gather, values_at
from lovomodel._lowder.geometry.coordinates import units_of
from lovomodel._lowder.log import log
from lovomodel._lowder.models.model import ExactModel
from lovomodel._lowder.run.context import Context, Start
from lovomodel._lowder.run.old_calls import shared_points
from lovomodel._lowder.run.run import Run
from lovomodel._lowder.starts.basins import (
    Probe,
    beyond_a_hill,
    is_start_new,
    less_violating,
    own_start,
)
from lovomodel._lowder.starts.scatter import anywhere, finite_start, lowest_of
from lovomodel._lowder.starts.source import Enter, Proposals, Runs, Starts
from lovomodel._problem.objective.base import Objective

# A component that fails at the start is tried at the nearby points of `finite_start` alone.
_TRIES = 6
# These were chosen on HS, seed 0 of MIX, and the wells of `scripts/measure_search.py`.
# So many of the lowest components are probed, each at so many points.
_CONTENDERS, _PROBES = 8, 5
# Random points cover a space only in a few dimensions. In more, and until some component shows
# another basin, a loser gets fewer probes, and only the lowest-lying ones get a midpoint: those
# under this share of the height that the model expects.
_FEW_DIMENSIONS, _FEW_PROBES, _SUSPECTS, _LOW_LYING = 4, 3, 2, 0.8


class AlternativeStarts(Starts):
    """The minimum of their minimum is the least of their minima. They enter lowest first."""

    def __init__(self, context: Context, objective: Objective, rounds: int) -> None:
        super().__init__(context, objective, rounds)
        record, start = context.record, context.problem.start
        is_failed = record.known_values(start, is_raw=True).min() == np.inf
        self._origin = record.best.x if is_failed else start
        self._origin_values = record.known_values(self._origin, is_raw=True)
        for index, (_, x) in context.problem.own.items():
            own = context.problem.black_boxes[index].components
            self._origin_values[own] = record.known_values(x, is_raw=True)[own]
        self._is_waiting = np.ones(context.problem.r, dtype=bool)
        self._alternative, self._has_probed = context.alternative, False
        self._probes: dict[int, list[Array]] = {}
        # The gap to the runner-up stands in at first, as the lowest may start at its minimum.
        levels = np.unique(self._origin_values).tolist()
        self._longest_fall = levels[1] - levels[0] if len(levels) > 1 else math.inf

    def note_fall(self, fall: float) -> None:
        self._longest_fall = max(self._longest_fall, fall)

    def alternative(self, entry: float) -> Calls[Start | None]:
        lowest = self._record.lowest
        # A failed call says nothing of how high a component is.
        is_low = (lowest <= self._record.best.fun + entry * self._longest_fall) | (lowest == np.inf)
        while len(candidates := np.flatnonzero(self._is_waiting & is_low)):
            order = np.lexsort((self._origin_values[candidates], lowest[candidates]))
            component = int(candidates[order[0]])
            self._is_waiting[component] = False
            if (x := (yield from self._first_point(component))) is not None:
                objective = self._alternative(component)
                return Start(objective, x, shared=shared_points(self._context, objective.reads)[0])
        return None

    def lowest_points(self) -> Iterator[Start]:
        for component in range(self._context.problem.r):
            if (x := self._record.lowest_points[component]) is not None:
                yield Start(self._alternative(component), x)

    def objectives(self) -> list[Objective]:
        return [self._alternative(component) for component in range(self._context.problem.r)]

    def _round(self, runs: Runs, is_first: bool) -> Proposals[bool]:
        if not (yield from self._may_restart()):
            return False
        self._has_probed = True
        contenders = self._contenders()
        own = {c: _of_component(c, runs.get(self._alternative(c), ())) for c in contenders}
        points = yield from gather([self._other_basin(c, own[c], not is_first) for c in contenders])
        if self._record.known is not None:
            points += yield from gather([self._own_start(c, own[c]) for c in contenders])
        pairs = zip(2 * contenders, points, strict=False)
        starts = [Start(self._alternative(c), x) for c, x in pairs if x is not None]
        for start in starts:
            log.info("%s restarts, as a probe shows that it is not convex", start.objective)
        for run in (yield Enter(starts)) if starts else ():
            component = int(run.start.objective.reads.components[0])
            if (earlier := own[component]) and component == self._record.lowest.argmin():
                self._compare(run, min(earlier, key=lambda other: other.model.fun))
        return bool(starts)

    def ahead(self, ends: Sequence[Run]) -> Iterator[Request]:
        """The probes of the first round, and their midpoints with the minima."""
        for component in self._contenders() if self._rounds and not self._has_probed else ():
            reads, points = (
                self._alternative(component).reads,
                self._probes.setdefault(component, []),
            )
            points += [self._probe(self._context.of(reads)) for _ in range(_PROBES - len(points))]
            yield from ((x, reads.black_boxes[0]) for x in points)
        for model in (run.model for run in ends if not self._has_probed):
            reads = model.objective.reads
            for x in self._probes.get(int(reads.components[0]), ()):
                yield (x + model.x) / 2, reads.black_boxes[0]

    def _contenders(self) -> list[int]:
        lowest: list[int] = np.argsort(self._record.lowest, kind="stable")[:_CONTENDERS].tolist()
        return lowest

    @staticmethod
    def _probe(context: Context) -> Array:
        problem = context.problem
        return anywhere(problem, units_of(context.coordinates()), context.rng.random(problem.n))

    def _first_point(self, component: int) -> Calls[Array | None]:
        record, objective = self._record, self._alternative(component)
        if record.known is not None:
            x = record.known.nearest_to_lower(component, record.lowest[component])
            if x is not None:
                yield from values_at(objective, [x])
            if (x := record.best_point(component)) is not None:
                return x
        problem = self._context.of(objective.reads).problem
        if self._origin_values[component] < math.inf:
            return self._origin if problem is record.problem else problem.start
        if (x := (yield from lowest_of(objective, [record.best.x]))) is not None:
            return x
        return (yield from finite_start(problem, objective, self._context.rng, _TRIES))

    def _own_start(self, component: int, runs: list[Run]) -> Calls[Array | None]:
        """The user's start is one more probe, if the component has only gone on from known ones."""
        record = self._record
        problem = self._context.of(self._alternative(component).reads).problem
        if not runs or any(np.array_equal(r.progress.start, problem.start) for r in runs):
            return None
        lowest = min((run.model for run in runs), key=lambda model: model.fun)
        # Even a short move may cross a ridge, which for the incumbent is worth one call.
        if lowest.fun > record.best.fun and not is_start_new(record, lowest.x):
            return None
        return (yield from own_start(record, self._alternative(component), lowest))

    def _other_basin(
        self, component: int, runs: list[Run], is_thorough: bool
    ) -> Calls[Array | None]:
        """A random point from which the component may descend to a minimum that is not known."""
        objective = self._alternative(component)
        context = self._context.of(objective.reads)
        minima = [run.model for run in runs]
        coordinates = context.coordinates(objective.reads.support)
        is_thorough |= all(np.count_nonzero(m.first_differences) <= _FEW_DIMENSIONS for m in minima)
        count = _PROBES if is_thorough or self._record.lowest.argmin() == component else _FEW_PROBES
        count = count if coordinates.dimension else 0
        points = self._probes.pop(component, [])[:count]
        points += [self._probe(context) for _ in range(count - len(points))]
        if objective.reads.has_limits and self._record.lowest[component] == math.inf:
            return (yield from less_violating(minima, points))
        values = yield from values_at(objective, points)
        lowest = min((model.fun for model in minima), default=math.inf)
        if min(values, default=math.inf) < lowest:
            return points[int(np.argmin(values))]

        def nearest(x: Array) -> ExactModel:
            return min(minima, key=lambda model: norm(coordinates.offset(model.x - x)))

        pairs = zip(points, values, strict=True)
        probes = [Probe(x, value, nearest(x)) for x, value in pairs if value < math.inf]
        if not is_thorough:
            probes = sorted(probes, key=Probe.share_of_expected)[:_SUSPECTS]
            probes = [probe for probe in probes if probe.share_of_expected() < _LOW_LYING]
        return (yield from beyond_a_hill(objective, probes, lowest)) if probes else None


def _of_component(component: int, runs: Sequence[Run]) -> list[Run]:
    """Without those that an index swap has taken to another."""
    return [run for run in runs if run.model.piece.components[0] == component]
