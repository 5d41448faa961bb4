"""The stages of a trimmed fit, each made of descents."""

import math

import numpy as np

from lovomodel._arrays import EPS, norm
from lovomodel._evaluation.evaluator import Evaluator
from lovomodel._lowder.descent import Descent
from lovomodel._lowder.measure.fit_units import first_units
from lovomodel._lowder.models.gauss_newton import GaussNewton
from lovomodel._lowder.models.losses import Subset
from lovomodel._lowder.models.model import Verdict
from lovomodel._lowder.parameters import Parameters
from lovomodel._lowder.piece import Calls
from lovomodel._lowder.search.fit_radii import FitRadii
from lovomodel._lowder.search.inspection import inspect, judge, stretch
from lovomodel._lowder.search.subsets import promising_subsets
from lovomodel._problem.status import Status
from lovomodel._solving.solver import Report

# For the options that the user leaves alone. Units are the size of each variable.
_DEFAULTS = {
    "initial_sample_radius": 1e-3,
    "initial_trust_radius": 0.5,
    "delta_min": 1e-14,
    "beta": 1.0,
    "eta2": 0.6,
}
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


class Fitter:
    """What the descents of one run share.

    Attributes:
        jitter: The noise that was found, as `SampleSet.jitter`; zero if none was.
    """

    def __init__(
        self, evaluator: Evaluator, parameters: Parameters, seed: int, report: Report
    ) -> None:
        unset = _DEFAULTS.keys() - parameters.model_fields_set
        self.parameters = parameters.model_copy(update={name: _DEFAULTS[name] for name in unset})
        self.rng = np.random.default_rng(seed)
        self.noise_level = 0.0
        self._width, self._report = evaluator.width, report

    def sample(self, model: GaussNewton) -> Calls[None]:
        """Give a model its first samples, or those that it lacks for the noise found since."""
        if self.noise_level > model.noise_level:
            model.allow_for(self.noise_level)
            model.others = []
        yield from model.sample(self.parameters.initial_sample_radius)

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
            if model.is_unfinished or _needs_no_renewal(model):
                return
            if model.is_rough and not self.noise_level:
                yield from self._heed(model, (yield from inspect(model)))
            before = model.fun
            yield from self.renew(model)
            yield from self.descend(model, ROUGH / 10, _TURN)
            if model.is_unfinished or model.fun > 0.9 * before:
                return

    def exchange(self, model: GaussNewton, keep: int) -> Calls[GaussNewton]:
        """Move to other subsets for as long as the model knows of a better one, and is right."""
        tried: set[bytes] = set()
        misses = 0
        while misses < _MISSES and model.coordinates.dimension and not is_exact(model):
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
                    if rival.fun < (1 - ROUGH) * model.fun and not _needs_no_renewal(rival):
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
        if not model.coordinates.dimension:
            return Verdict(Status.CONVERGED, 0.0)
        yield from self.descend(model, _FINE, 2)
        slow = 0
        while model.fun > 0:
            before, was_exact, distance = model.fun, is_exact(model), _distance(model)
            obstacle = yield from inspect(model)
            is_news = yield from self._heed(model, obstacle)
            if not obstacle:
                yield from stretch(model)
            yield from self.descend(model, _FINEST, 10 if obstacle else 3)
            gain = 1 - model.fun / before
            if not is_news and (was_exact or gain <= (ROUGH if obstacle else _FINE)):
                return obstacle or judge(model)
            model.is_wary |= model.is_unfinished
            is_receding = model.is_unfinished and _distance(model) > 1.05 * distance
            slow = slow + 1 if is_receding and gain < _CREEP else 0
            if slow == 2 and not is_patient:
                return None
        return Verdict(Status.CONVERGED, 0.0)

    def _heed(self, model: GaussNewton, obstacle: Verdict | None) -> Calls[bool]:
        """Space the samples for any noise that an inspection found. Say whether that is news."""
        if not (obstacle and obstacle.noise):
            self.noise_level = 0.0
            model.allow_for(4 * EPS)
            return False
        # Close samples show only the noise, so the slope that it compares with needs wide ones.
        model.others = []
        for sample in (yield from model.surround(max(0.03, model.finest_spacing))):
            model.add(sample)
        noise_level = min(obstacle.noise / (model.jacobian_norm or math.inf), 0.01)
        is_news = not self.noise_level and noise_level > 0
        self.noise_level = max(noise_level, 4 * EPS)
        model.allow_for(self.noise_level)
        yield from self.renew(model)
        return is_news


def _distance(model: GaussNewton) -> float:
    return norm((model.x - model.problem.start) / first_units(model.problem))


def _needs_no_renewal(model: GaussNewton) -> bool:
    return is_exact(model) or (model.is_linear and model.is_determined)


def is_exact(model: GaussNewton) -> bool:
    """Whether the kept residuals are zero but for rounding, so that nothing can be lower."""
    # Where the answer is zero, x and its units shrink together, and so would the standard.
    shrinkage = float((first_units(model.problem) / model.units).min())
    return model.residual_norm <= 1e-13 * model.jacobian_norm * min(max(shrinkage, 1.0), 1e6)
