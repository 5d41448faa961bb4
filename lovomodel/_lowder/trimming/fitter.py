"""The stages of a trimmed fit, each made of descents."""

import math

import numpy as np

from lovomodel._arrays import EPS
from lovomodel._evaluation.evaluator import Evaluator
from lovomodel._evaluation.status import Status
from lovomodel._lowder.descent import Descent
from lovomodel._lowder.model import Verdict
from lovomodel._lowder.parameters import Parameters
from lovomodel._lowder.piece import Calls
from lovomodel._lowder.trimming.gauss_newton import GaussNewton
from lovomodel._lowder.trimming.inspection import inspect, judge
from lovomodel._lowder.trimming.kn import Q
from lovomodel._lowder.trimming.losses import Subset
from lovomodel._lowder.trimming.radii import FitRadii
from lovomodel._lowder.trimming.subsets import promising_subsets
from lovomodel._solving.solver import Report

# For the options that the user leaves alone. Units are the size of each variable.
_DEFAULTS = {
    "initial_sample_radius": Q("d0", 1e-3),
    "initial_trust_radius": Q("D0", 0.3),
    "delta_min": 1e-14,
    "beta": 1.0,
    "eta2": 0.6,
}
# The relative decreases at which a descent ends: while basins compete, and in the best of them.
ROUGH, _FINE, _FINEST = 1e-3, 1e-9, 1e-13
# How many subsets may fail to keep the model's promise.
_MISSES = 3
# The simplex gradients after which a descent gives way to the next start.
_TURN = Q("turn", 15)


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
        self.jitter = 0.0
        self._width, self._report = evaluator.width, report
        self.ev = evaluator

    def log(self, *a):
        if Q("v"): print(self.ev.nfev, *a)

    def sample(self, model: GaussNewton) -> Calls[None]:
        """Give a model its first samples, or those that it lacks for the noise found since."""
        if self.jitter > model.jitter:
            model.allow_for(self.jitter)
            model.others = []
        yield from model.sample(self.parameters.initial_sample_radius)

    def descend(
        self, model: GaussNewton, tolerance: float, gradients: float, reach: float = 0.0
    ) -> Calls[None]:
        """One descent, whose first step may be as long as `reach`."""
        yield from self.sample(model)
        model.aim(tolerance, gradients)
        p = self.parameters
        descent = Descent(model, FitRadii(p, model, max(reach, p.initial_trust_radius)), p)
        descent.width = self._width
        before = self._report.nit
        steps = descent.run()
        outputs = None
        while True:
            try:
                requests = steps.send(outputs)  # type: ignore[arg-type]
            except StopIteration:
                self.log("descended", type(model.loss).__name__, model.fun)
                return
            self._report.nit = before + descent.iterations
            if Q("v", 0) > 1: self.log("   ", model.fun, descent.radii.trust, model.error, requests[0][0])
            outputs = yield requests

    def renew(self, model: GaussNewton) -> Calls[None]:
        """Make the Jacobian at x accurate."""
        if points := model.renewal(Q("ren", 0.01), model.chart.dimension):
            yield from model.learn(points)

    def settle(self, model: GaussNewton) -> Calls[None]:
        """Descend to the bottom of the basin, roughly."""
        for _ in range(5):
            yield from self.descend(model, ROUGH, _TURN)
            if model.is_unfinished or _needs_no_renewal(model):
                return
            if model.is_rough and not self.jitter:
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
        while misses < _MISSES and model.chart.dimension and not is_exact(model):
            tried.add(model.weights.tobytes())
            for value, length, mask in promising_subsets(model, keep, self.rng):
                if mask.tobytes() in tried or value > (Q("opt", 1) - 1e-6) * model.fun or misses >= _MISSES:
                    continue
                tried.add(mask.tobytes())
                self.log("cand", value, length)
                rival = model.branch(Subset(mask))
                yield from self.descend(rival, ROUGH, Q("smost", 3), 1.5 * length)
                rival = rival.branch(model.loss)
                if rival.fun < (1 - 1e-6) * model.fun:
                    yield from self.descend(rival, ROUGH / 10, 10)
                    if rival.fun < (1 - ROUGH) * model.fun and not _needs_no_renewal(rival):
                        yield from self.renew(rival)
                    model = rival
                    break
                misses += 1
            else:
                break
        return model

    def certify(self, model: GaussNewton) -> Calls[Verdict]:
        """Descend until a step on an accurate Jacobian gains nothing, and test the point."""
        if not model.chart.dimension:
            return Verdict(Status.CONVERGED, 0.0)
        yield from self.descend(model, _FINE, 2)
        while model.fun > 0:
            before, was_exact = model.fun, is_exact(model)
            verdict = yield from inspect(model)
            self.log("inspected", model.fun, verdict)
            is_news = yield from self._heed(model, verdict)
            is_smooth = verdict.status is Status.CONVERGED
            yield from self.descend(model, _FINEST, 3 if is_smooth else 10)
            gain = 1 - model.fun / before
            if not is_news and (was_exact or gain <= (_FINE if is_smooth else ROUGH)):
                return judge(model) if is_smooth else verdict
        return Verdict(Status.CONVERGED, 0.0)

    def _heed(self, model: GaussNewton, verdict: Verdict) -> Calls[bool]:
        """Space the samples for the noise in a verdict. Say whether that is a marked change."""
        if not verdict.noise:
            self.jitter = 0.0
            model.allow_for(4 * EPS)
            return False
        # Close samples show only the noise, so the slope that it compares with needs wide ones.
        model.others = []
        for sample in (yield from model.surround(max(0.03, model.finest_spacing))):
            model.add(sample)
        jitter = min(verdict.noise / (model.response or math.inf), 0.01)
        is_news = not self.jitter and jitter > 0
        self.jitter = max(jitter, 4 * EPS)
        model.allow_for(self.jitter)
        yield from self.renew(model)
        return is_news


def _needs_no_renewal(model: GaussNewton) -> bool:
    return is_exact(model) or (model.is_linear and model.is_determined)


def is_exact(model: GaussNewton) -> bool:
    """Whether the kept residuals are zero but for rounding, so that nothing can be lower."""
    return model.misfit <= 1e-13 * model.response
