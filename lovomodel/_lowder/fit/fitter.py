"""The stages of a trimmed fit, each made of descents."""

import numpy as np

from lovomodel._arrays import norm
from lovomodel._evaluation.evaluator import Evaluator
from lovomodel._lowder.calls import Calls
from lovomodel._lowder.conclusion import Verdict, conclude
from lovomodel._lowder.descent import Descent
from lovomodel._lowder.fit.jacobian import from_measurement, from_model, is_local
from lovomodel._lowder.fit.radii import FitRadii
from lovomodel._lowder.fit.subsets import promising_subsets
from lovomodel._lowder.fit.units import FitUnits
from lovomodel._lowder.measure.measurement import Measurement
from lovomodel._lowder.measure.noise import noise_in_f
from lovomodel._lowder.measure.optimality import Assessment, Precision
from lovomodel._lowder.models.gauss_newton import GaussNewton
from lovomodel._lowder.models.losses import Absolute, Subset
from lovomodel._lowder.parameters import Parameters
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
# A failed test was futile if the descent after it gained less than this share of f, and if it
# promised more than this share of what the test before it did. A converging descent promises less.
_FUTILE = 0.01
# The simplex gradients after which a descent gives way to the next start.
_TURN = 15

CREEPING = Verdict(Status.STALLED)


class Fitter:
    """What the descents of one run share.

    Attributes:
        futile_tests: After how many failed tests the latest `certify` gained next to nothing.
    """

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
        self.futile_tests = 0
        self.units = FitUnits(parameters, self.precision)

    def is_exact(self, model: GaussNewton) -> bool:
        """Whether the kept residuals are so near zero that nothing can be lower to speak of."""
        return model.fun <= self.precision.wanted(model.expansion())

    def descend(
        self, model: GaussNewton, tolerance: float, gradients: float, reach: float = 0.0
    ) -> Calls[None]:
        """One descent, ended as `GaussNewton.aim` says. Its first step may be `reach` long."""
        yield from self.units.sample(model)
        least = 0.0
        if not isinstance(model.loss, Absolute):  # whose units are not those of the objective
            hidden = noise_in_f(self.precision.noise, model.expansion())
            least = max((self.precision.tolerance or 0.0) / 10, hidden)
        model.aim(tolerance, gradients, least)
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
                yield from self.units.heed_noise(model)
            before = model.fun
            if model.is_linear:  # and yet not determined: its variables are nearly dependent
                yield from self.units.survey(model)
            else:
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

    def certify(
        self, model: GaussNewton, is_patient: bool, most_futile: float
    ) -> Calls[Verdict | None]:
        """Descend to the end, and make the optimality test there.

        It gives up with `None` after `most_futile` futile tests, and unless it is patient, on a
        descent that only creeps.
        """
        yield from self.descend(model, _FINE, 2)
        self.precision.top = max(self.precision.top, model.fun)
        self.futile_tests = 0
        last: list[Measurement] = []
        verdict = yield from conclude(_Finish(self, model, is_patient, most_futile), last.append)
        if verdict is CREEPING:
            return None
        kept, noise = np.flatnonzero(model.weights), self.precision.noise
        if last and is_local(model.problem, last[0]):
            self._report.jacobian = yield from from_measurement(model.problem, last[0], kept, noise)
        else:
            self._report.jacobian = from_model(model, noise)
        return verdict

    def _needs_no_renewal(self, model: GaussNewton) -> bool:
        return self.is_exact(model) or (model.is_linear and model.is_determined)


class _Finish:
    """The last descent of a fit, between its optimality tests."""

    def __init__(
        self, fitter: Fitter, model: GaussNewton, is_patient: bool, most_futile: float
    ) -> None:
        self.model, self.precision = model, fitter.precision
        self._fitter, self._is_patient, self._most_futile = fitter, is_patient, most_futile
        self._slow, self._promise = 0, 0.0

    def resume(self, measurement: Measurement, test: Assessment) -> Calls[Verdict | None]:
        model, fitter = self.model, self._fitter
        before, distance = model.fun, _distance(model)
        yield from fitter.units.learn_from_test(model, measurement)
        yield from fitter.descend(model, _FINEST, 10 if self.precision.noise else 3)
        model.is_wary |= model.is_unfinished
        is_converging, self._promise = test.decrease < _FUTILE * self._promise, test.decrease
        fitter.futile_tests += model.fun > (1 - _FUTILE) * before and not is_converging
        if fitter.futile_tests >= self._most_futile:
            return CREEPING
        is_receding = model.is_unfinished and _distance(model) > 1.05 * distance
        self._slow = self._slow + 1 if is_receding and model.fun > (1 - _CREEP) * before else 0
        return CREEPING if self._slow == 2 and not self._is_patient else None


def _distance(model: GaussNewton) -> float:
    return norm((model.x - model.problem.start) / model.problem.scale)
