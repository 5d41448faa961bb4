"""Measurements in a fit: they give its model a Jacobian, units, and a level of noise."""

import math

import numpy as np

from lovomodel._arrays import EPS
from lovomodel._lowder.calls import Calls
from lovomodel._lowder.geometry.coordinates import units_of
from lovomodel._lowder.log import log
from lovomodel._lowder.measure.inspection import inspect
from lovomodel._lowder.measure.measurement import Measurement
from lovomodel._lowder.measure.optimality import Precision
from lovomodel._lowder.measure.stencil import stencil_at
from lovomodel._lowder.measure.units import (
    measured_units,
    revised_axes,
    survey,
    with_weak_directions,
)
from lovomodel._lowder.models.gauss_newton import GaussNewton
from lovomodel._lowder.models.samples import observe
from lovomodel._lowder.parameters import Parameters

# An entry without a scale is first sampled at this share of δ₀. At δ₀ itself, two more of NIST's
# 52 fits end in a wrong basin.
_GUESSED = 1 / 30
# A variable is idle if a unit of it has less than this share in the change of the residuals.
_IDLE = 1e-12
# It is faint if it takes this many units to change the residuals by their norm.
_FAINT = 300.0
# Oblique coordinates are worth their cost once the Jacobian's condition number is this large.
_OBLIQUE = 1e5
# Samples stay within a tenth of a unit however loud the noise, as they are spaced by its root.
_LOUDEST = 0.01


class FitUnits:
    """Keeps the models of one fit sampled, and in units that suit them."""

    def __init__(self, parameters: Parameters, precision: Precision) -> None:
        self._parameters, self._precision = parameters, precision
        self._noise_level = 4 * EPS

    def sample(self, model: GaussNewton) -> Calls[None]:
        """Give a model its first samples, or those that it lacks for the noise found since."""
        if self._noise_level > 10 * model.noise_level:
            model.allow_for(self._noise_level)
            model.others = []
        if not model.others and model.coordinates.dimension:
            yield from self.survey(model)
            if not model.jacobian_norm:
                yield from self.survey(model, seeks_flat=True)

    def wake(self, model: GaussNewton) -> Calls[None]:
        """Measure again after one step if a variable is idle, as a rate is at amplitude zero."""
        is_free = model.coordinates.moves.any(axis=0)
        is_idle = (model.column_norms * model.units <= _IDLE * model.jacobian_norm)[is_free]
        if is_idle.any() and not is_idle.all():
            model.aim(0.0, math.inf)
            yield from model.learn([model.propose(self._parameters.initial_trust_radius).x])
            yield from self.survey(model, is_two_sided=True)

    def survey(
        self, model: GaussNewton, seeks_flat: bool = False, is_two_sided: bool = False
    ) -> Calls[None]:
        """Measure the units, with calls that also give the Jacobian."""
        stencil = yield from stencil_at(model.function, model.coordinates, model.x)
        stencil.noise, moves = self._precision.noise or None, model.coordinates.moves
        is_guess = moves[:, np.isnan(model.problem.declared_scale)].any(axis=1)
        radii = self._parameters.initial_sample_radius * np.where(is_guess, _GUESSED, 1.0)
        steps = stencil.axes(np.maximum(radii, model.finest_spacing))
        measurement = yield from survey(stencil, model.expansion(), steps, seeks_flat, is_two_sided)
        # Only a second point shows how far a line stays straight.
        is_known = [len(line.points) == 2 for line in measurement.lines]
        axes = measurement.steps * np.nan_to_num(is_known * measured_units(measurement))[:, None]
        lengths = np.abs(axes @ moves).max(axis=0)
        if is_two_sided:
            model.others = []
            model.longest_units = np.where(lengths > 0, lengths, model.longest_units)
        model.longest_units = np.maximum(model.longest_units, lengths)
        # In a curved model, a long step along a weak direction would leave the start's basin.
        if model.is_linear and not is_two_sided and measurement.condition > _OBLIQUE:
            measurement = yield from with_weak_directions(measurement)
        yield from self._adopt(model, measurement)

    def heed_noise(self, model: GaussNewton) -> Calls[None]:
        stencil = yield from stencil_at(model.function, model.coordinates, model.x)
        inspection = yield from inspect(stencil, model.expansion(), self._precision, is_retry=True)
        yield from self._adopt(model, inspection.measurement)

    def learn_from_test(self, model: GaussNewton, measurement: Measurement) -> Calls[None]:
        """Its steps were short, so a unit that seems far too small is surveyed with longer ones."""
        units = np.linalg.norm(measurement.steps, axis=1) * measured_units(measurement, model.fun)
        yield from self._adopt(model, measurement)
        if (units > _FAINT).any():
            yield from self.survey(model, seeks_flat=True, is_two_sided=True)

    def _adopt(self, model: GaussNewton, measurement: Measurement) -> Calls[None]:
        before, guess = units_of(model.coordinates), measurement.guess
        if measurement.has_weak_directions:
            axes = revised_axes(measurement, model.problem, guess.fun)
            if axes is not None and np.linalg.cond(axes) > _OBLIQUE:
                model.use_axes(axes)
        model.rescale(np.sqrt(measurement.expansion.changes(np.ones(model.problem.n))[1]))
        for sample in (yield from observe(model.problem, measurement.points)):
            model.add(sample)
        if noise := self._precision.noise:
            level = noise * math.sqrt(guess.squares) / (model.jacobian_norm or math.inf)
            self._noise_level = min(max(level, 4 * EPS), _LOUDEST)
            model.allow_for(self._noise_level)
        if not np.array_equal(units := units_of(model.coordinates), before):
            log.info("%s rescales, as a measurement shows other units: %s", model.function, units)
