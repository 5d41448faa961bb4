"""When a descent on plain values measures its units, and how it adopts new ones."""

import math
from collections.abc import Callable

import numpy as np

from lovomodel._arrays import Array, norm
from lovomodel._lowder.calls import Calls
from lovomodel._lowder.descent import ENDLESS_RADIUS, Descent
from lovomodel._lowder.geometry.coordinates import units_of
from lovomodel._lowder.log import log
from lovomodel._lowder.measure.measurement import Measurement
from lovomodel._lowder.measure.stencil import LEAP, Line, Stencil, stencil_at
from lovomodel._lowder.measure.units import (
    UNEVEN,
    check_first_steps,
    off_the_boundary,
    revised_axes,
    survey,
    with_weak_directions,
)
from lovomodel._lowder.models.sampled import SampledModel
from lovomodel._lowder.parameters import Parameters

# First samples that are `UNEVEN` leave the units in doubt at once. This lower factor does so before
# a young descent is parked for good, and was chosen on the same problems.
_SOMEWHAT_UNEVEN = 30.0
# So do so many first samples that are all higher, as they would be if they were too far.
_ALL_HIGHER = 3
# So does a model whose Hessian has this condition number.
_ILL_CONDITIONED = 1e4
# In iterations per n + 1: when a model is mature, and when its condition is first looked at.
_MATURE, _PERIOD = 2, 5
# A line is straight if its bend is less than this share of its slope.
_STRAIGHT = 1e-7


class UnitChecks:
    """The first samples double as a measurement. More calls are made only where they leave doubt.

    Args:
        on_rescale: Told of each model whose variables get new units.

    Attributes:
        is_first: Whether no other descent has put the units to the test.
        is_endless: Whether the latest measurement found a line on which f falls without end.
        surveys: How many times the units have been measured.
        is_busy: Whether calls for that are under way.
    """

    def __init__(
        self,
        descent: Descent[SampledModel],
        parameters: Parameters,
        on_rescale: Callable[[SampledModel], None],
    ) -> None:
        self._descent, self._parameters, self._on_rescale = descent, parameters, on_rescale
        self._first = descent.model
        self._start, self._origin = descent.model.x, descent.model.fun
        self.is_first = self.is_endless = False
        self.surveys = self._surveyed_at = 0
        self.is_busy = self._is_start_checked = self._has_sought_flat = False

    def credit(self, iterations: int) -> None:
        """Count the descent as older, as it goes on from the calls of another."""
        self._surveyed_at -= iterations

    def are_due(self) -> bool:
        """After a poor step."""
        is_due = self._has_uneven_start(UNEVEN) or self._is_slow(_PERIOD * 2**self.surveys)
        return is_due and self._may_change()

    def are_due_before_parking(self, is_final: bool) -> bool:
        factor = _SOMEWHAT_UNEVEN if is_final and self._age() <= _MATURE else UNEVEN
        is_flat = not self._first.first_rises.all() and not self._has_sought_flat
        is_due = self._has_uneven_start(factor) or (is_final and (is_flat or self._is_slow(1)))
        return is_due and self._may_change()

    def run(self, is_final: bool = False) -> Calls[None]:
        """Confirm or correct the units. Variables that show no effect wait for the final check."""
        rises, self.is_busy = self._first.first_rises, True
        seeks_flat = not rises.all() and (is_final or not rises.any())
        is_quick = not seeks_flat and self._has_uneven_start(_SOMEWHAT_UNEVEN)
        steps = (yield from self._check_start()) if is_quick else None
        if steps is not None or not is_quick:
            yield from self.survey(seeks_flat, steps)
            self.surveys, self._surveyed_at = self.surveys + 1, self._descent.iterations
        self.is_busy, self._is_start_checked = False, True
        self._has_sought_flat |= seeks_flat

    def _may_change(self) -> bool:
        model = self._descent.model
        is_guess = np.isnan(model.function.problem.declared_scale)
        return not model.noise and bool(model.coordinates.moves[:, is_guess].any())

    def _age(self) -> float:
        iterations = self._descent.iterations - self._surveyed_at
        return iterations / (self._descent.model.coordinates.dimension + 1)

    def _has_gained(self) -> bool:
        """Whether any step has gone below the first samples."""
        lowest = self._origin + float(self._first.first_rises.min(initial=0.0))
        return self._descent.model.fun < lowest

    def _has_uneven_start(self, factor: float) -> bool:
        rises = self._first.first_rises
        if self._is_start_checked or not rises.size:
            return False
        sizes = np.abs(rises[rises != 0])
        if not sizes.size or sizes.max() > factor * sizes.min():
            return True
        is_collapsed = self._descent.radii.trust <= self._parameters.initial_sample_radius
        if self.is_first and is_collapsed and self._age() <= _MATURE:  # its steps were all too long
            return True
        is_telling = sizes.size >= _ALL_HIGHER or factor < UNEVEN
        return bool(is_telling and (rises >= 0).all() and not self._has_gained())

    def _is_slow(self, age: float) -> bool:
        if self._age() < age:
            return False
        curvatures = np.abs(np.linalg.eigvalsh(self._descent.model.expansion().hessian))
        return bool(curvatures.max(initial=0.0) > _ILL_CONDITIONED * curvatures.min(initial=np.inf))

    def _check_start(self) -> Calls[Array | None]:
        first = self._first
        stencil = yield from stencil_at(first.function, first.coordinates, self._start)
        steps = self._steps(stencil)
        if len(steps) != len(first.first_rises):
            return steps
        better = yield from check_first_steps(stencil, steps, first.first_rises)
        if better is None:
            yield from first.learn(stencil.called)
            log.info("%s keeps its units, which two more calls confirm", first.function)
        return better

    def survey(self, seeks_flat: bool, steps: Array | None = None) -> Calls[None]:
        """Until a step has gained anything, the first samples are half of this measurement."""
        model, p = self._descent.model, self._parameters
        guess, is_slow = model.expansion(), self._is_slow(1)
        is_young = not self.surveys and self._age() <= _MATURE
        if is_young and model is self._first and not self._has_gained():
            guess = guess._replace(x=self._start, fun=self._origin, hessian=0 * guess.hessian)
        stencil = yield from stencil_at(model.function, model.coordinates, guess.x)
        if steps is None or model.coordinates is not self._first.coordinates:
            steps = self._steps(stencil)
        stencil, steps = yield from off_the_boundary(stencil, steps)
        guess = guess._replace(x=stencil.x, fun=float(stencil.centre[0]))
        measurement = yield from survey(stencil, guess, steps, seeks_flat)
        # Later on, the distance that is left says nothing of how large the variables are.
        axes = revised_axes(measurement, model.function.problem, is_relative=not is_young)
        if axes is not None:
            rescale(model, measurement, axes)
            self._on_rescale(model)
        elif is_slow:
            measurement = yield from with_weak_directions(measurement)
            if (axes := revised_axes(measurement, model.function.problem)) is not None:
                rescale(model, measurement, axes)
        self.is_endless = any(_falls_for_ever(measurement, line) for line in measurement.lines)
        if axes is None:
            log.info("%s keeps its units, which a measurement confirms", model.function)
        else:
            self._descent.radii.reset(p.initial_sample_radius, p.initial_trust_radius)
        yield from model.learn([guess.x, *measurement.points])

    def _steps(self, stencil: Stencil) -> Array:
        radius = self._parameters.initial_sample_radius
        return stencil.axes(np.full(stencil.coordinates.dimension, radius))


def _falls_for_ever(measurement: Measurement, line: Line) -> bool:
    """Whether a step grew for as long as it could, with no bound and no curvature in its way."""
    stencil, slope = measurement.stencil, float(line.slope[0])
    if not (abs(line.bend[0]) < _STRAIGHT * abs(slope) and (line.is_longest or line.is_unresolved)):
        return False
    beyond = -math.copysign(LEAP, slope) * line.step
    room = stencil.coordinates.offset(stencil.coordinates.nearest(stencil.x, beyond) - stencil.x)
    return not line.has_failures and norm(room) > max(norm(beyond) / 2, ENDLESS_RADIUS)


def rescale(model: SampledModel, measurement: Measurement, axes: Array) -> None:
    """Let the model begin again along these axes, from the curvature that was measured."""
    at, coordinates = measurement.expansion, model.coordinates.along(axes)
    change = at.coordinates.offset(coordinates.moves)
    model.restart(coordinates, change @ at.hessian @ change.T)
    log.info(
        "%s rescales, as a measurement shows other units: %s", model.function, units_of(coordinates)
    )
