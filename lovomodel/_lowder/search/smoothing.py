"""Going on after noise has stalled a descent."""

import math

import numpy as np

from lovomodel._arrays import Array
from lovomodel._lowder.models.quadratic import QuadraticModel, capacity
from lovomodel._lowder.piece import Calls, Piece
from lovomodel._lowder.search.engine import Engine
from lovomodel._lowder.search.local_run import LocalRun
from lovomodel._problem.flat_problem import kept_indices

_FIRST_RADIUS = 0.1
# The spread around a lucky lowest value is several standard deviations of the noise.
_DEVIATION_PER_SPREAD = 0.15


class RegressionModel(QuadraticModel):
    """A quadratic fitted through noise, to a full sample that is kept as wide as the radius."""

    _near = 2.0
    _geometry_share = 1.0

    def __init__(self, engine: Engine, noise: float, random: np.random.Generator) -> None:
        best, problem = engine.evaluator.best, engine.problem
        piece = Piece(problem, kept_indices(engine.evaluator.known_values(best.x), problem.keep))
        super().__init__(
            piece, engine.atlas.coordinates(piece.support), engine.scale, best.x, best.fun
        )
        self._noise, self._random = noise, random

    def sample(self, radius: float) -> Calls[None]:
        yield from super().sample(radius)
        n = self.coordinates.dimension
        directions: Array = self._random.standard_normal(
            (min(n * (n + 1) // 2, capacity(n) - n), n)
        )
        yield from self.learn([self.coordinates.step(self.x, u, None, radius) for u in directions])


def smoothing_descent(
    engine: Engine, spread: float, variation: float, attempt: int, random: np.random.Generator
) -> LocalRun:
    """A descent from the best point that stops at the radius where noise hides the curvature."""
    model = RegressionModel(engine, _DEVIATION_PER_SPREAD * spread, random)
    smallest = min(0.5 * math.sqrt(spread / variation), _FIRST_RADIUS)
    radius = min(1e3 * smallest, _FIRST_RADIUS) * attempt
    return engine.begin(
        model, delta_min=smallest, initial_sample_radius=radius, initial_trust_radius=radius
    )
