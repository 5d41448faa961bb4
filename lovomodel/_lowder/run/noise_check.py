"""When a descent suspects noise, before that can pass for curvature or for wrong units."""

import math
import statistics

import numpy as np

from lovomodel._arrays import Array
from lovomodel._lowder.calls import Calls
from lovomodel._lowder.descent import Descent, learn
from lovomodel._lowder.log import log
from lovomodel._lowder.measure.noise import LINE, across, estimate_noise
from lovomodel._lowder.measure.optimality import Precision
from lovomodel._lowder.measure.stencil import stencil_at
from lovomodel._lowder.models.interpolating import InterpolatingModel

# The samples behind a gradient lie within so many δ.
_SAMPLED = 10.0
# An error is suspect if it would take this many times the model's curvature to explain. A smooth
# function's stays below `_SAMPLED`.
_UNEXPLAINED = 3 * _SAMPLED
# Noise below this share of the errors is not their cause, and noise explains no error over so many
# standard deviations. Chosen on seed 0 of MIX, with and without noise.
_NEGLIGIBLE, _EXPLAINED = 0.02, 10.0


class NoiseCheck:
    """Watches a model's errors as δ shrinks. It makes calls only if they do not shrink with it."""

    def __init__(self, descent: Descent[InterpolatingModel], precision: Precision) -> None:
        self._descent, self._precision = descent, precision
        self._excluded = math.inf  # errors above this are known not to be noise
        self._coordinates, self._radius = descent.model.coordinates, descent.radii.sample
        self._hessian: Array | None = None  # from before δ first fell

    def is_due(self) -> bool:
        """After a poor step."""
        model, radius = self._descent.model, self._descent.radii.sample
        if model.coordinates is not self._coordinates or self._hessian is None:
            self._coordinates, self._radius = model.coordinates, radius
        if radius >= self._radius:
            self._hessian = model.hessian
        assert self._hessian is not None
        curved = (
            np.abs(self._hessian).sum(axis=0).max(initial=0.0) * max(model.last_step, radius) ** 2
        )
        return model.errors[-1] > _UNEXPLAINED * curved > 0 and self.may_explain_errors()

    def may_explain_errors(self) -> bool:
        precision, error = self._precision, self._error()
        is_open = not precision.noise and error < self._excluded
        at = self._descent.model.expansion()  # whose curvature may be nothing but noise
        return is_open and error > precision.accuracy(at.tangent())

    def run(self) -> Calls[None]:
        model, radii = self._descent.model, self._descent.radii
        stencil = yield from stencil_at(model.piece, model.coordinates, model.x)
        length = min(_SAMPLED * max(radii.sample, model.last_step), LINE)
        steps = stencil.axes(np.full(model.coordinates.dimension, length))
        negligible = _NEGLIGIBLE * min(model.errors)
        noise, kink = yield from estimate_noise(stencil, across(steps), negligible)
        self._excluded = 0.0 if kink else _EXPLAINED * max(noise, negligible)
        if noise > max(negligible, _NEGLIGIBLE * self._error() / _EXPLAINED):
            log.info("%s has noise of %.2g", model.piece, noise)
            self._precision.noise = model.noise = noise
            if self._hessian is not None and model.coordinates is self._coordinates:
                model.hessian = self._hessian  # since then it has fitted the noise
        yield from learn(model, [stencil.lowest[0]])

    def _error(self) -> float:
        return statistics.median(self._descent.model.errors)
