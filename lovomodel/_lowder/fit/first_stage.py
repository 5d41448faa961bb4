"""A trimmed fit as the first stage of a run that may meet noise."""

import math
from typing import Literal

import numpy as np

from lovomodel._arrays import norm
from lovomodel._evaluation.evaluator import Evaluator
from lovomodel._lowder.calls import Calls
from lovomodel._lowder.fit.search import FitSearch
from lovomodel._lowder.geometry.choice import coordinates_for
from lovomodel._lowder.measure.noise import across, noise_at, noise_in_squares
from lovomodel._lowder.measure.stencil import stencil_at
from lovomodel._lowder.models.losses import Trimmed
from lovomodel._lowder.models.samples import KeptRows, observe
from lovomodel._lowder.noisy.run import Lead, Sampling

# Smooth residuals change by less than the second share of their norm over the first many units.
_TINY_STEP, _TINY_CHANGE = 1e-9, 1e-6


class FitStage:
    """Estimates the noise first if some is expected, as it would spoil the first Jacobian."""

    is_fit = True

    def __init__(
        self, evaluator: Evaluator, fit: FitSearch, noise: float | Literal["auto"] | None
    ) -> None:
        self._evaluator, self._fit, self._option = evaluator, fit, noise
        self._precision = fit.fitter.precision

    def work(self, explore: bool, restarts: int) -> Calls[None]:
        if isinstance(self._option, float):
            self._precision.noise = self._option
        elif self._option is not None and self._evaluator.best.fun < math.inf:
            self._precision.noise = yield from self._first_noise()
        yield from self._fit.work(explore, restarts)

    def noise(self) -> float:
        evaluator = self._evaluator
        return noise_in_squares(self._precision.noise, evaluator.best.fun, evaluator.problem.keep)

    def finest(self) -> float:
        return 1e-10 * max(self._evaluator.best.fun, 1e-10 * self._precision.top)

    def is_loud(self) -> bool:
        return False  # its own descent already spaces its samples for the noise

    def leads(self, sampling: Sampling) -> list[Lead]:
        best = self._evaluator.best
        lead = sampling.lead(np.arange(self._evaluator.problem.r), best.x, best.fun)
        return [lead._replace(noise=self.noise())]

    def _first_noise(self) -> Calls[float]:
        problem, x = self._evaluator.problem, self._evaluator.best.x
        coordinates = coordinates_for(problem, None, problem.scale)
        if not (n := coordinates.dimension):
            return 0.0
        (start,) = yield from observe(problem, [x])
        rows = KeptRows(problem, Trimmed(problem.keep).weights(start.squares), start.rows.shape[1])
        stencil = yield from stencil_at(rows, coordinates, x)
        step = across(stencil.axes(np.full(n, _TINY_STEP)))
        (change,) = yield from stencil.changes([coordinates.nearest(x, step)])
        if change is None or norm(change) <= _TINY_CHANGE * norm(stencil.centre):
            return 0.0
        # With far too large a unit the change is a slope, which this tells from noise.
        return (yield from noise_at(stencil, 0.1 * norm(change) / math.sqrt(rows.size), _TINY_STEP))
