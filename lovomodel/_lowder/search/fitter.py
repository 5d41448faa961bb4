"""The stages of a trimmed fit, each made of descents."""

import math

import numpy as np

from lovomodel._arrays import EPS, norm
from lovomodel._evaluation.evaluator import Evaluator
from lovomodel._lowder.calls import Calls
from lovomodel._lowder.descent import Descent
from lovomodel._lowder.geometry.coordinates import units_of
from lovomodel._lowder.log import log
from lovomodel._lowder.measure.inspection import inspect
from lovomodel._lowder.measure.measurement import Measurement
from lovomodel._lowder.measure.optimality import Assessment, Precision
from lovomodel._lowder.measure.stencil import stencil_at
from lovomodel._lowder.measure.units import (
    measured_units,
    revised_axes,
    survey,
    with_weak_directions,
)
from lovomodel._lowder.models.gauss_newton import GaussNewton
from lovomodel._lowder.models.losses import Subset
from lovomodel._lowder.models.samples import observe
from lovomodel._lowder.parameters import Parameters
from lovomodel._lowder.search.conclusion import Verdict, conclude
from lovomodel._lowder.search.fit_radii import FitRadii
from lovomodel._lowder.search.subsets import promising_subsets
from lovomodel._problem.status import Status
from lovomodel._solving.solver import Report

# The relative decreases at which a descent ends: while basins compete, and in the best of them.
ROUGH, _FINE, _FINEST = 1e-3, 1e-9, 1e-13
# How many subsets may fail to keep the model's promise.
_MISSES = 3
# The least relative gain for which a subset is tried, and the most units in a first step to it.
_GAIN, _LONGEST_JUMP = 1e-6, 2.0
# Smaller gains from test to test, ever farther out, are those of a valley that may have no end.
_CREEP = 0.05
# The simplex gradients after which a descent gives way to the next start.
_TURN = 15


# A variable is faint if it takes this many units to change the residuals by their norm.
_FAINT = 300.0
_IDLE = 1e-12
# Oblique coordinates are worth their cost once the Jacobian's condition number is this large.
_OBLIQUE = 1e5

CREEPING = Verdict(Status.STALLED)


class Fitter:
    """What the descents of one run share."""

    def __init__(
        self,
        evaluator: Evaluator,
        parameters: Parameters,
        seed: int,
        report: Report,
        tolerance: float | None = None,
    ) -> None:
        self.parameters, self.rng = parameters, np.random.default_rng(seed)
        self.precision = Precision(evaluator.problem, parameters.delta_min, tolerance)
        self._width, self._report = evaluator.width, report
        self._noise_level = 4 * EPS

    def sample(self, model: GaussNewton) -> Calls[None]:
        """Give a model its first samples, or those that it lacks for the noise found since."""
        if self._noise_level > 10 * model.noise_level:
            model.allow_for(self._noise_level)
            model.others = []
        if not model.others and model.coordinates.dimension:
            yield from self.survey(model, seeks_flat=False)
            if not model.jacobian_norm:
                yield from self.survey(model, seeks_flat=True)

    def survey(
        self, model: GaussNewton, seeks_flat: bool, is_two_sided: bool = False
    ) -> Calls[None]:
        """Measure the units, with calls that also give the Jacobian."""
        stencil = yield from stencil_at(model.function, model.coordinates, model.x)
        stencil.noise = self.precision.noise or None
        radius = max(self.parameters.initial_sample_radius, model.finest_spacing)
        steps = stencil.axes(np.full(model.coordinates.dimension, radius))
        measurement = yield from survey(stencil, model.expansion(), steps, seeks_flat, is_two_sided)
        axes = measurement.steps * np.nan_to_num(measured_units(measurement))[:, None]
        lengths = np.abs(axes @ model.coordinates.moves).max(axis=0)
        if is_two_sided:
            model.others, model.longest_units = (
                [],
                np.where(lengths > 0, lengths, model.longest_units),
            )
        model.longest_units = np.maximum(model.longest_units, lengths)
        if measurement.condition > _OBLIQUE and all(line.change for line in measurement.lines):
            measurement = yield from with_weak_directions(measurement)
        yield from self.adopt(model, measurement)

    def wake(self, model: GaussNewton) -> Calls[None]:
        """Measure again after one step if a variable is idle, as a rate is at an amplitude of zero."""
        is_idle = model.coordinates.moves.any(axis=0) & (
            model.column_norms <= _IDLE * model.jacobian_norm / model.units
        )
        if is_idle.any() and not is_idle.all() and not self.is_exact(model):
            model.aim(0.0, math.inf)
            yield from model.learn([model.propose(self.parameters.initial_trust_radius).x])
            yield from self.survey(model, seeks_flat=False, is_two_sided=True)

    def adopt(self, model: GaussNewton, measurement: Measurement) -> Calls[None]:
        """Take in the calls of a measurement, and the noise and directions that it found."""
        before = units_of(model.coordinates)
        size = measurement.guess.fun if measurement.guess.hessian.any() else None
        axes = revised_axes(measurement, model.problem, size)
        if axes is not None and measurement.has_weak_directions and np.linalg.cond(axes) > _OBLIQUE:
            model.use_axes(axes)
        model.rescale(np.sqrt(measurement.expansion.changes(np.ones(model.problem.n))[1]))
        for sample in (yield from observe(model.problem, measurement.points)):
            model.add(sample)
        if noise := self.precision.noise:
            level = noise * math.sqrt(measurement.guess.squares) / (model.jacobian_norm or math.inf)
            self._noise_level = min(max(level, 4 * EPS), 0.01)
            model.allow_for(self._noise_level)
        if not np.array_equal(units := units_of(model.coordinates), before):
            log.info("%s rescales, as calls show other units: %s", model.function, units)

    def is_exact(self, model: GaussNewton) -> bool:
        """Whether the kept residuals are so near zero that nothing can be lower to speak of."""
        return model.fun <= self.precision.accuracy(model.expansion())

    def descend(
        self, model: GaussNewton, tolerance: float, gradients: float, reach: float = 0.0
    ) -> Calls[None]:
        """One descent, ended as `GaussNewton.aim` says. Its first step may be `reach` long."""
        yield from self.sample(model)
        model.aim(tolerance, gradients)
        p = self.parameters
        descent = Descent(model, FitRadii(p, model, max(reach, p.initial_trust_radius)), p)
        descent.width = self._width
        try:
            yield from descent.run()
        finally:
            self._report.nit += descent.iterations

    def renew(self, model: GaussNewton) -> Calls[None]:
        """Make the Jacobian at x accurate."""
        if points := model.renewal(0.01, model.coordinates.dimension):
            yield from model.learn(points)

    def settle(self, model: GaussNewton) -> Calls[None]:
        """Descend to the bottom of the basin, roughly."""
        for _ in range(5):
            yield from self.descend(model, ROUGH, _TURN)
            if model.is_unfinished or self._needs_no_renewal(model):
                return
            if model.is_rough:
                stencil = yield from stencil_at(model.function, model.coordinates, model.x)
                inspection = yield from inspect(stencil, model.expansion(), self.precision, True)
                yield from self.adopt(model, inspection.measurement)
            before = model.fun
            yield from self.renew(model)
            yield from self.descend(model, ROUGH / 10, _TURN)
            if model.is_unfinished or model.fun > 0.9 * before:
                return

    def exchange(self, model: GaussNewton, keep: int) -> Calls[GaussNewton]:
        """Move to other subsets for as long as the model knows of a better one, and is right."""
        tried: set[bytes] = set()
        misses = 0
        while misses < _MISSES and model.coordinates.dimension and not self.is_exact(model):
            tried.add(model.weights.tobytes())
            for value, length, mask in promising_subsets(model, keep, self.rng):
                if mask.tobytes() in tried or value > (1 - _GAIN) * model.fun or misses >= _MISSES:
                    continue
                tried.add(mask.tobytes())
                rival = model.branch(Subset(mask))
                reach = 1.5 * length if model.is_linear else min(1.5 * length, _LONGEST_JUMP)
                yield from self.descend(rival, ROUGH, 3, reach)
                rival = rival.branch(model.loss)
                if rival.fun < (1 - _GAIN) * model.fun:
                    yield from self.descend(rival, ROUGH / 10, 10)
                    if rival.fun < (1 - ROUGH) * model.fun and not self._needs_no_renewal(rival):
                        yield from self.renew(rival)
                    model = rival
                    break
                misses += 1
            else:
                break
        return model

    def certify(self, model: GaussNewton, is_patient: bool) -> Calls[Verdict | None]:
        """Descend until a step on an accurate Jacobian gains nothing, and test the point.

        Unless it is patient, it gives up with `None` on a descent that only creeps.
        """
        yield from self.descend(model, _FINE, 2)
        self.precision.top = max(self.precision.top, model.fun)
        verdict = yield from conclude(_Finish(self, model, is_patient))
        return None if verdict is CREEPING else verdict

    def _needs_no_renewal(self, model: GaussNewton) -> bool:
        return self.is_exact(model) or (model.is_linear and model.is_determined)


class _Finish:
    """The last descent of a fit, between its optimality tests."""

    def __init__(self, fitter: Fitter, model: GaussNewton, is_patient: bool) -> None:
        self.model, self.precision = model, fitter.precision
        self._fitter, self._is_patient, self._slow = fitter, is_patient, 0

    def resume(self, measurement: Measurement, test: Assessment) -> Calls[Verdict | None]:
        model, fitter = self.model, self._fitter
        before, distance = model.fun, _distance(model)
        units = np.linalg.norm(measurement.steps, axis=1) * measured_units(measurement, model.fun)
        yield from fitter.adopt(model, measurement)
        yield from model.learn([test.point])
        if (units > _FAINT).any():
            yield from fitter.survey(model, seeks_flat=True, is_two_sided=True)
        yield from fitter.descend(model, _FINEST, 10 if self.precision.noise else 3)
        model.is_wary |= model.is_unfinished
        is_receding = model.is_unfinished and _distance(model) > 1.05 * distance
        self._slow = self._slow + 1 if is_receding and model.fun > (1 - _CREEP) * before else 0
        return CREEPING if self._slow == 2 and not self._is_patient else None


def _distance(model: GaussNewton) -> float:
    return norm((model.x - model.problem.start) / model.problem.scale)
