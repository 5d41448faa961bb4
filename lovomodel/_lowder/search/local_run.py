"""A descent on one piece that can be paused, and that checks its units as it goes."""

import math
from collections import deque
from collections.abc import Callable

import numpy as np

from lovomodel._arrays import norm
from lovomodel._evaluation.evaluator import Request
from lovomodel._lowder.calls import Calls, Paused
from lovomodel._lowder.conclusion import UNBOUNDED, Verdict, conclude, noise_advice
from lovomodel._lowder.descent import Descent, Ending
from lovomodel._lowder.measure.measurement import Measurement
from lovomodel._lowder.measure.optimality import Assessment, Precision
from lovomodel._lowder.measure.units import revised_axes
from lovomodel._lowder.models.quadratic import CLIFF, QuadraticModel
from lovomodel._lowder.models.sampled import SampledModel
from lovomodel._lowder.parameters import Parameters
from lovomodel._lowder.radii import Radii, StepRadii
from lovomodel._lowder.search.noise_check import NoiseCheck
from lovomodel._lowder.search.unit_checks import UnitChecks, rescale
from lovomodel._problem.status import Status

# How many units a tangent is followed while no curvature has shown.
_UNKNOWN_REACH = 1e3
# Noise up to this share of the size of f is rounding, which a model need not allow for.
_ROUNDING = 1e-14
# The last margin grows with the condition number of the model. Beyond the given one it is a valley,
# whose tangent is followed for so many units. Chosen on MIX, HS and `scripts/measure_search.py`.
_MARGIN_PER_CONDITION = 0.3
_VALLEY, _VALLEY_REACH = 300.0, 3.0


class LocalRun:
    """One descent, which `advance` serves a batch at a time until it has an `ending`.

    Args:
        on_rescale: Told of each model whose variables have been given new units.

    Attributes:
        start: Where it began.
        origin: Its value there.
        rounds: The batches that it has been served.
        verdict: What the optimality test said of its end, if that has been made.
    """

    def __init__(
        self,
        model: SampledModel,
        parameters: Parameters,
        precision: Precision,
        on_rescale: Callable[[SampledModel], None],
    ) -> None:
        self._is_quadratic = isinstance(model, QuadraticModel)
        radii = StepRadii(parameters) if self._is_quadratic else Radii(parameters)
        self.descent = Descent(model, radii, parameters, precision if self._is_quadratic else None)
        self.precision, self.origin = precision, model.fun
        self.start, self._is_testing, self._has_run_off = model.x, False, False
        self.rounds = self._young_since = 0
        self.verdict: Verdict | None = None
        self.checks = UnitChecks(self.descent, parameters, on_rescale)
        self._noise_check = NoiseCheck(self.descent, precision)
        self._trace: deque[float] = deque(maxlen=model.coordinates.dimension // 2 + 3)
        self._work = Paused(self._sample_and_descend(parameters.initial_sample_radius))

    @property
    def model(self) -> SampledModel:
        return self.descent.model

    @property
    def has_learnt_curvature(self) -> bool:
        return self.rounds - self._young_since > 3 * (self.model.coordinates.dimension + 1)

    @property
    def requests(self) -> list[Request]:
        """The batch that it is waiting for."""
        return self._work.requests or []

    @property
    def ending(self) -> Ending | None:
        return self._work.result if self._work.requests is None else None

    def advance(self) -> Calls[None]:
        outputs = yield self.requests
        self.rounds += 1
        self._work.answer(outputs)
        self._trace.append(self.model.fun)

    def settle(self) -> Calls[None]:
        while self.ending is None:
            yield from self.advance()

    def finish(self) -> Calls[Verdict]:
        """Run to the end, and make the optimality test there."""
        yield from self.settle()
        self.verdict = self._untested(self.ending) or (yield from conclude(self))
        return self.verdict

    def resume(self, measurement: Measurement, test: Assessment) -> Calls[Verdict | None]:
        model, radii, at = self.model, self.descent.radii, measurement.expansion
        size, error = self.precision.size(at), self.precision.error(at)
        is_noisy = self.precision.noise > _ROUNDING * size
        model.noise = self.precision.noise if is_noisy else 0.0
        axes = revised_axes(measurement, self.precision.problem, max(size, 10 * error))
        if axes is not None or is_noisy:  # the old samples are then too close to tell anything
            rescale(model, measurement, np.eye(len(at.gradient)) if axes is None else axes)
        offsets = model.coordinates.offset(np.array([test.point, *measurement.points]) - at.x)
        step, radius = norm(offsets[0]), float(np.median(np.linalg.norm(offsets[1:], axis=1)))
        yield from model.learn([*measurement.points, test.point])
        # The measured steps change f by 300 times its noise, and a thirtieth of them by 0.3.
        radii.floor = radius / 30 if is_noisy else 0.0
        radii.reset(max(min(radius, step or radius), radii.floor), 2 * max(radius, step))
        return self._untested((yield from self._descend()))

    def _untested(self, ending: Ending | None) -> Verdict | None:
        """The verdict on an ending that leaves nothing to test."""
        if ending is Ending.NOISY:
            return Verdict(Status.STALLED, message=noise_advice(self.precision.noise))
        return UNBOUNDED if ending is Ending.UNBOUNDED else None

    def is_loud(self) -> bool:
        """Whether it has met more noise than interpolation can do with."""
        return self.precision.noise > 0 and self.precision.is_loud(self.model.expansion())

    def expected_decrease(self) -> float:
        """An estimate of how far its value can still fall, to be taken with a margin."""
        model = self.model
        if self.rounds == 0 or self.checks.is_busy or self._is_testing:
            return math.inf
        if self.ending is not None:
            return 0.0
        n = model.coordinates.dimension
        if not self._is_young():
            return max(2 * model.decrease, self._trace[0] - model.fun)
        # While it knows little curvature: the fall along the tangent, right across the region.
        reach = 2 * math.sqrt(n) * max(self.descent.radii.trust, 1.0)
        is_bounded = self.checks.surveys or self.descent.has_met_curvature
        tangent = model.expansion()._replace(hessian=np.zeros((n, n)))
        return tangent.minimise(reach if is_bounded else _UNKNOWN_REACH)[1]

    def possible_decrease(self, narrowest: float, widest: float) -> float:
        """How far it might fall at worst. A narrow valley or a saddle hides more than a bowl does.

        Args:
            narrowest: The margin on the expected decrease in a bowl.
            widest: The same at a saddle.
        """
        at, expected = self.model.expansion(), self.expected_decrease()
        n = len(at.gradient)
        if self.descent.is_expanding and self.ending is None:
            return math.inf
        if not n or expected == math.inf or self._is_young():
            return widest * expected
        smallest, largest = np.linalg.eigvalsh(at.hessian)[[0, -1]]
        condition = largest / smallest if smallest > 0 else math.inf
        margin = min(max(_MARGIN_PER_CONDITION * condition, narrowest), widest)
        # The tangent bounds a convex function, as far as the minimiser may plausibly lie.
        travelled = norm(at.coordinates.offset(at.x - self.start))
        reach = max(2 * travelled, 1.0 if condition < _VALLEY else _VALLEY_REACH)
        return max(margin * expected, at._replace(hessian=np.zeros((n, n))).minimise(reach)[1])

    def _is_young(self) -> bool:
        age = self.rounds - self._young_since
        return self.ending is None and age <= self.model.coordinates.dimension + 2

    def confirm_units(self, is_final: bool) -> bool:
        """Before it is parked: begin to check the units if they are in doubt, and say so."""
        if self.verdict or self._untested(self.ending):
            return False
        if is_due := self.checks.are_due_before_parking(is_final):
            self._work = Paused(self._check_and_descend(is_final))
        return is_due

    def begin_test(self) -> None:
        """Go on from a descent that has settled, through the optimality test."""

        def test() -> Calls[Ending]:
            self._is_testing = True
            self.verdict = yield from conclude(self)
            self._is_testing = False
            return Ending.UNBOUNDED if self.verdict is UNBOUNDED else Ending.SETTLED

        self._work = Paused(test())

    def _sample_and_descend(self, radius: float) -> Calls[Ending]:
        model = self.model
        yield from model.sample(radius)
        self.precision.top = max(self.precision.top, self.origin)
        if (rises := np.abs(model.first_rises[np.isfinite(model.first_rises)])).size:
            rises = rises[rises <= CLIFF * max(np.median(rises), abs(self.origin))]  # no penalties
            self.precision.first_rise, self.precision.first_radius = float(rises.max()), radius
        return (yield from self._descend())

    def _check_and_descend(self, is_final: bool) -> Calls[Ending]:
        yield from self._check_units(is_final)
        return (yield from self._descend())

    def _descend(self) -> Calls[Ending]:
        """The paper's linear method takes its units as given, until the optimality test objects."""
        doubts = self._has_doubts if self._is_quadratic else None
        while not (doubts and self.is_loud()):
            ending = yield from self.descent.run(doubts)
            if ending is Ending.SETTLED:
                if doubts and self._noise_check.may_explain_errors():
                    yield from self._check_noise()
                return Ending.NOISY if doubts and self.is_loud() else ending
            if ending is Ending.UNBOUNDED:
                if self._has_run_off or not (doubts and (yield from self._finds_larger_units())):
                    return ending
            elif self._noise_check.is_due():
                yield from self._check_noise()
            else:
                yield from self._check_units(is_final=False)
                if self.checks.is_endless:
                    return Ending.UNBOUNDED
        return Ending.NOISY

    def _check_noise(self) -> Calls[None]:
        was_testing, self._is_testing = self._is_testing, True
        yield from self._noise_check.run()
        self._is_testing = was_testing

    def _has_doubts(self) -> bool:
        return self._noise_check.is_due() or self.checks.are_due()

    def _finds_larger_units(self) -> Calls[bool]:
        """Endless steps may only mean that the units were far too small. This is asked once."""
        coordinates, self._has_run_off = self.model.coordinates, True
        yield from self.checks.survey(seeks_flat=False)
        return self.model.coordinates is not coordinates and not self.checks.is_endless

    def _check_units(self, is_final: bool) -> Calls[None]:
        coordinates = self.model.coordinates
        if self.has_learnt_curvature and self._noise_check.may_explain_errors():
            yield from self._check_noise()  # noise makes a Hessian look ill-conditioned
            if self.precision.noise:
                return
        yield from self.checks.run(is_final)
        if self.model.coordinates is not coordinates:
            self._young_since, self.precision.first_rise = self.rounds, 0.0
