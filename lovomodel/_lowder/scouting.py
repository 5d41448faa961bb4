"""Finding new starts: away from failing calls, and in other basins."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from lovomodel._arrays import Array, Indices, norm
from lovomodel._lowder.engine import Engine
from lovomodel._lowder.knobs import K
from lovomodel._lowder.piece import Piece
from lovomodel._lowder.sampled_model import SampledModel


class Scout:
    """Draws seeded random points of the region, and tries them."""

    def __init__(self, engine: Engine, seed: int) -> None:
        self._engine, self._problem = engine, engine.problem
        self._random = np.random.default_rng(seed)

    def leave_failed_start(self) -> None:
        """Look for any point with a finite objective, if the start has none."""
        evaluator = self._engine.evaluator
        for x in self._around(self._problem.start, 2 * self._problem.n + 10):
            if evaluator.best.fun < math.inf:
                return
            evaluator.values(x)

    def foothold(self, component: int, x: Array, value: float) -> tuple[Array, float] | None:
        """A point at which the component is finite: x if it can be, else one not far off."""
        if value < math.inf:
            return x, value
        piece = Piece(self._problem, np.array([component]))
        for point in (self._engine.evaluator.best.x, *self._around(x, 6)):
            (value,) = self._engine.serve(piece.values([point]))
            if value < math.inf:
                return point, value
        return None

    def other_basin(self, components: Indices, known: Sequence[SampledModel]) -> tuple[Array, float] | None:
        """A random point that is lower than the `known` minima of a piece, or cut off from them.

        A hill between two points puts them in different basins (Ursem's hill-valley test). A bowl
        has no hills, so it costs a few probes and no descent.
        """
        piece, serve = Piece(self._problem, components), self._engine.serve
        dimension = self._engine.atlas.chart(piece.support).dimension
        points = [self._anywhere() for _ in range(K.get("probes", 6) if dimension else 0)]
        probes = sorted(zip(serve(piece.values(points)), points, strict=True), key=lambda p: p[0])
        lowest = min((model.fun for model in known), default=math.inf)
        probes = [(value, x) for value, x in probes if value < math.inf]
        if probes and probes[0][0] < lowest:
            return probes[0][1], probes[0][0]
        if not probes:
            return None
        nearest = [min(known, key=lambda m: norm(m.chart.offset(m.x - x))) for _, x in probes]
        middles = [(x + model.x) / 2 for (_, x), model in zip(probes, nearest, strict=True)]
        heights = serve(piece.values(middles))
        for (value, x), model, middle, height in zip(probes, nearest, middles, heights, strict=True):
            if height < lowest:
                return middle, height
            if max(value, model.fun) < height < math.inf:
                return x, value
        return None

    def _around(self, x: Array, count: int) -> Iterator[Array]:
        """Points at growing distances from x, in opposite pairs, then anywhere."""
        problem = self._problem
        for radius in (0.01, 0.3, 1.0)[: count // 2]:
            direction = self._random.standard_normal(problem.n)
            move = radius / norm(direction) * direction * problem.scale
            yield problem.region.project(x + move)
            yield problem.region.project(x - move)
        for _ in range(count - 6):
            yield self._anywhere()

    def _anywhere(self) -> Array:
        """Uniform within the bounds, or within two units of the start where they are far."""
        problem, region = self._problem, self._problem.region
        lower = np.maximum(region.lower, problem.start - 2 * problem.scale)
        upper = np.minimum(region.upper, problem.start + 2 * problem.scale)
        return region.project(lower + self._random.random(problem.n) * (upper - lower))
