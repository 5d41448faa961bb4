"""Finding new starts: away from failing calls, and in other basins."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from lovomodel._arrays import Array, norm
from lovomodel._lowder.models.sampled import SampledModel
from lovomodel._lowder.piece import Calls, Piece
from lovomodel._lowder.search.engine import Engine

# A point, and a component's value there.
Start = tuple[Array, float]

_PROBES = 5
_ABOVE_CHORD = 0.6


class StartSampler:
    """Draws seeded random points of the region, and tries them."""

    def __init__(self, engine: Engine, seed: int) -> None:
        self._engine, self._problem = engine, engine.problem
        self.random = np.random.default_rng(seed)

    def leave_failed_start(self) -> None:
        """Look for any point with a finite objective, if the start has none."""
        evaluator = self._engine.evaluator
        for x in self._around(self._problem.start, 2 * self._problem.n + 10):
            if evaluator.best.fun < math.inf:
                return
            evaluator.values(x)

    def foothold(self, component: int, x: Array, value: float) -> Start | None:
        """A point at which the component is finite: x if it can be, else one not far off."""
        if value < math.inf:
            return x, value
        piece = Piece(self._problem, np.array([component]))
        for point in (self._engine.evaluator.best.x, *self._around(x, 6)):
            (value,) = self._engine.serve(piece.values([point]))
            if value < math.inf:
                return point, value
        return None

    def other_basin(self, component: int, known: Sequence[SampledModel]) -> Calls[Start | None]:
        """A random point from which the component may descend to a minimum that is not `known`.

        The midpoint between a probe and the nearest known minimum tells. If it lies above both,
        a hill parts them (Ursem's hill-valley test); if above the chord, the function is at least
        not convex. A convex bowl shows neither, and so costs a few probes and no descent.
        """
        piece = Piece(self._problem, np.array([component]))
        coordinates = self._engine.atlas.coordinates(piece.support)
        points = [self.anywhere() for _ in range(_PROBES if coordinates.dimension else 0)]
        probes = yield from _finite(piece, points)
        lowest = min((model.fun for model in known), default=math.inf)
        if not probes or min(value for _, value in probes) < lowest:
            return min(probes, key=lambda probe: probe[1], default=None)
        minima = [min(known, key=lambda m: norm(coordinates.offset(m.x - x))) for x, _ in probes]
        middles = [(x + model.x) / 2 for (x, _), model in zip(probes, minima, strict=True)]
        heights = yield from piece.values(middles)
        best, most = None, _ABOVE_CHORD
        for probe, model, middle, height in zip(probes, minima, middles, heights, strict=True):
            if height < lowest:
                return middle, height
            rise = abs(probe[1] - model.fun) + 1e3 * math.ulp(model.fun)
            # 0.5 on the chord, and above 1 on a hill.
            share = (height - min(model.fun, probe[1])) / rise
            if most < share < math.inf:
                best, most = probe, share
        return best

    def _around(self, x: Array, count: int) -> Iterator[Array]:
        """Points at growing distances from x, in opposite pairs, then anywhere."""
        problem = self._problem
        for radius in (0.01, 0.3, 1.0)[: count // 2]:
            direction = self.random.standard_normal(problem.n)
            move = radius / norm(direction) * direction * self._engine.scale
            yield problem.region.project(x + move)
            yield problem.region.project(x - move)
        for _ in range(count - 6):
            yield self.anywhere()

    def anywhere(self) -> Array:
        """Uniform within the bounds, or within two units of the start where they are far."""
        problem, region = self._problem, self._problem.region
        lower = np.maximum(region.lower, problem.start - 2 * self._engine.scale)
        upper = np.minimum(region.upper, problem.start + 2 * self._engine.scale)
        return region.project(lower + self.random.random(problem.n) * (upper - lower))


def _finite(piece: Piece, points: Sequence[Array]) -> Calls[list[Start]]:
    values = yield from piece.values(points)
    return [(x, value) for x, value in zip(points, values, strict=True) if value < math.inf]
