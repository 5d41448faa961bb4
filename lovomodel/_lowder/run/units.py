"""The policy for units: when a run measures them, and what it does with the measurement."""

import math

import numpy as np

from lovomodel._arrays import Array, norm
from lovomodel._lowder.calls import Calls
from lovomodel._lowder.descent import ENDLESS_RADIUS, Descent, learn
from lovomodel._lowder.geometry.coordinates import ScaledCoordinates, units_of
from lovomodel._lowder.log import log
from lovomodel._lowder.measure.expansion import Expansion
from lovomodel._lowder.measure.measurement import Measurement
from lovomodel._lowder.measure.optimality import Precision
from lovomodel._lowder.measure.stencil import LEAP, PENALTY, Line, Stencil, stencil_at
from lovomodel._lowder.measure.units import (
    UNEVEN,
    check_first_steps,
    measure_for_scaling,
    off_the_boundary,
    with_weak_directions,
)
from lovomodel._lowder.models.model import ExactModel
from lovomodel._lowder.run.context import Context
from lovomodel._lowder.run.first_model import take_first_points

# These were chosen on MW, HS, QD and seeds 0 and 2 of MIX, plain and rewritten.
# First samples that are `UNEVEN` leave the units in doubt at once. This lower factor does so before
# a young descent is suspended for good.
_SOMEWHAT_UNEVEN = 30.0
# So do so many first samples that are all higher, as they would be if they were too far.
_ALL_HIGHER = 3
# So does a model whose Hessian has this condition number.
_ILL_CONDITIONED = 1e4
# In iterations per n + 1: when a model is mature, and when its condition is first looked at.
_MATURE, _PERIOD = 2, 5
# A line is straight if its second difference is less than this share of its first, which is about
# the root of the rounding.
_STRAIGHT = 1e-7


class Units:
    """The first samples double as a measurement. More calls are made only where they leave doubt.

    Attributes:
        is_endless: Whether the latest measurement found a line on which f falls without end.
        measurements: How many times doubt has led to one.
    """

    def __init__(
        self, context: Context, descent: Descent[ExactModel], precision: Precision
    ) -> None:
        self._context, self._descent, self._precision = context, descent, precision
        self._parameters, self._first = context.parameters, descent.model
        self._start, self._origin = descent.model.x, descent.model.fun
        self._is_untested = not context.runs  # by any other run
        self.measurements = self._measured_at = 0
        self.is_endless = self._is_start_checked = self._has_sought_flat = False

    def sample(self) -> Calls[None]:
        """Give the model its first samples, or else measure, which gives them too."""
        model, radius = self._descent.model, self._parameters.initial_sample_radius
        yield from take_first_points(model, radius)
        if model.is_sampled:
            sizes = np.abs(model.first_differences[np.isfinite(model.first_differences)])
            if sizes.size:
                sizes = sizes[sizes <= PENALTY * max(np.median(sizes), abs(self._origin))]
                self._precision.note_first_samples(float(sizes.max()), radius)
        elif model.coordinates.dimension:
            yield from self._measure(model.expansion(), is_two_sided=False)
            if not model.expansion().hessian.any():
                yield from self._measure(model.expansion(), seeks_flat=True, is_two_sided=False)

    def remeasure_if_idle(self) -> Calls[None]:
        """Measure after one step if a variable has no effect, as a rate has at amplitude zero.

        Without this, the measured fits take 4% more calls to solve.
        """
        model = self._descent.model
        if model.is_sampled and model.has_idle_variable():
            yield from self._descent.step_once(self._parameters.initial_trust_radius)
            yield from self._measure(model.expansion(), is_early=False)

    def credit(self, iterations: int) -> None:
        """Count the descent as older, as it goes on from the calls of another."""
        self._measured_at -= iterations

    def are_in_doubt(self) -> bool:
        """After a poor step."""
        age = _PERIOD * 2**self.measurements
        is_due = self._has_uneven_start(UNEVEN) or self._is_ill_conditioned(age)
        return is_due and self._may_change()

    def are_in_doubt_before_suspension(self, is_final: bool) -> bool:
        if self._first.balances_units:
            return False
        factor = _SOMEWHAT_UNEVEN if is_final and self._age() <= _MATURE else UNEVEN
        is_flat = not self._first.first_differences.all() and not self._has_sought_flat
        is_due = self._has_uneven_start(factor)
        is_due = is_due or (is_final and (is_flat or self._is_ill_conditioned(1)))
        return is_due and self._may_change()

    def check(self, is_final: bool = False) -> Calls[None]:
        """Confirm or correct the units. Variables that show no effect wait for the final check."""
        differences = self._first.first_differences
        seeks_flat = not differences.all() and (is_final or not differences.any())
        is_quick = not seeks_flat and self._has_uneven_start(_SOMEWHAT_UNEVEN)
        steps = (yield from self._check_start()) if is_quick else None
        if steps is not None or not is_quick:
            yield from self._measure_again(seeks_flat, steps)
            self.measurements, self._measured_at = self.measurements + 1, self._descent.iterations
        self._is_start_checked = True
        self._has_sought_flat |= seeks_flat

    def were_too_small(self) -> Calls[bool]:
        """Endless steps may only mean that the units were far too small."""
        coordinates = self._descent.model.coordinates
        yield from self._measure_again(seeks_flat=False)
        return self._descent.model.coordinates is not coordinates and not self.is_endless

    def learn_from_test(self, measurement: Measurement, points: list[Array]) -> Calls[None]:
        model = self._descent.model
        coordinates = model.coordinates
        model.revise(measurement, self._precision)
        yield from self._learn(points, coordinates)

    def _may_change(self) -> bool:
        model = self._descent.model
        is_guess = np.isnan(self._context.problem.declared_scale)
        return not model.noise and bool(model.coordinates.moves[:, is_guess].any())

    def _age(self) -> float:
        iterations = self._descent.iterations - self._measured_at
        return iterations / (self._descent.model.coordinates.dimension + 1)

    def _has_gained(self) -> bool:
        """Whether any step has gone below the first samples."""
        lowest = self._origin + float(self._first.first_differences.min(initial=0.0))
        return self._descent.model.fun < lowest

    def _has_uneven_start(self, factor: float) -> bool:
        differences = self._first.first_differences
        if self._is_start_checked or not differences.size:
            return False
        sizes = np.abs(differences[differences != 0])
        if not sizes.size or sizes.max() > factor * sizes.min():
            return True
        is_collapsed = self._descent.radii.trust <= self._parameters.initial_sample_radius
        if self._is_untested and is_collapsed and self._age() <= _MATURE:
            return True  # its steps were all too long
        is_telling = sizes.size >= _ALL_HIGHER or factor < UNEVEN
        return bool(is_telling and (differences >= 0).all() and not self._has_gained())

    def _is_ill_conditioned(self, age: float) -> bool:
        if self._age() < age:
            return False
        curvatures = np.abs(np.linalg.eigvalsh(self._descent.model.expansion().hessian))
        return bool(curvatures.max(initial=0.0) > _ILL_CONDITIONED * curvatures.min(initial=np.inf))

    def _check_start(self) -> Calls[Array | None]:
        first = self._first
        stencil = yield from stencil_at(first.piece, first.coordinates, self._start)
        steps = self._first_steps(first, stencil)
        if len(steps) != len(first.first_differences):
            return steps
        better = yield from check_first_steps(stencil, steps, first.first_differences)
        if better is None:
            yield from learn(first, stencil.called)
            log.info("%s keeps its units, which two more calls confirm", first.piece)
        return better

    def _measure_again(self, seeks_flat: bool, steps: Array | None = None) -> Calls[None]:
        """Until a step has gained anything, the first samples are half of this measurement."""
        model = self._descent.model
        guess, coordinates = model.expansion(), model.coordinates
        is_early = not self.measurements and self._age() <= _MATURE
        if is_early and model is self._first and not self._has_gained():
            guess = guess.tangent()._replace(x=self._start, fun=self._origin)
        steps = steps if coordinates is self._first.coordinates else None
        seeks_valley = self._is_ill_conditioned(1)
        yield from self._measure(guess, steps, seeks_flat, is_early, seeks_valley=seeks_valley)
        if model.coordinates is coordinates:
            log.info("%s keeps its units, which a measurement confirms", model.piece)

    def _measure(
        self,
        guess: Expansion,
        steps: Array | None = None,
        seeks_flat: bool = False,
        is_early: bool = True,
        is_two_sided: bool = True,
        seeks_valley: bool = False,
    ) -> Calls[None]:
        """Take differences around the point of `guess`, and let the model adopt what they show."""
        model, p = self._descent.model, self._parameters
        coordinates = model.coordinates
        stencil = yield from stencil_at(model.piece, coordinates, guess.x)
        steps = self._first_steps(model, stencil) if steps is None else steps
        if is_two_sided:
            stencil, steps = yield from off_the_boundary(stencil, steps)
            guess = guess._replace(x=stencil.x, fun=stencil.fun)
        stencil.noise = model.noise or None
        measurement = yield from measure_for_scaling(
            stencil, guess, steps, seeks_flat, is_two_sided
        )
        if is_anew := model.rescale(measurement, is_early):
            self._context.share_units(model)
        elif seeks_valley:
            measurement = yield from with_weak_directions(measurement)
            is_anew = model.rescale(measurement, is_early=False)
        if is_anew:
            self._descent.radii.reset(p.initial_sample_radius, p.initial_trust_radius)
        self.is_endless = any(_falls_for_ever(measurement, line) for line in measurement.lines)
        yield from self._learn([guess.x, *measurement.points], coordinates)

    def _learn(self, points: list[Array], before: ScaledCoordinates) -> Calls[None]:
        model = self._descent.model
        yield from learn(model, points)
        model.allow_for_noise(self._precision)
        if model.coordinates is not before:
            units = units_of(model.coordinates)
            log.info("%s rescales, as a measurement shows other units: %s", model.piece, units)

    def _first_steps(self, model: ExactModel, stencil: Stencil) -> Array:
        return stencil.axes(model.spacing(self._parameters.initial_sample_radius))


def _falls_for_ever(measurement: Measurement, line: Line) -> bool:
    """Whether a step grew for as long as it could, with no bound and no curvature in its way."""
    stencil = measurement.stencil
    slope, curvature = stencil.piece.along(stencil.centre, line.first, line.second)
    if not (abs(curvature) < _STRAIGHT * abs(slope) and (line.is_longest or line.is_unresolved)):
        return False
    beyond = -math.copysign(LEAP, slope) * line.step
    room = stencil.coordinates.offset(stencil.coordinates.nearest(stencil.x, beyond) - stencil.x)
    return not line.has_failures and norm(room) > max(norm(beyond) / 2, ENDLESS_RADIUS)
