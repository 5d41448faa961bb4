"""The course of a trimmed fit: descend, exchange subsets, test, and try other starts."""

from dataclasses import dataclass

import numpy as np

from lovomodel._arrays import Array
from lovomodel._evaluation.evaluator import Evaluator
from lovomodel._lowder.calls import Calls
from lovomodel._lowder.fit.doubts import doubt
from lovomodel._lowder.fit.fitter import ROUGH, Fitter
from lovomodel._lowder.fit.starts import foreseen, scattered, smoothed, softened
from lovomodel._lowder.fit.warm_start import recalled
from lovomodel._lowder.known_starts import is_start_passed_over
from lovomodel._lowder.log import log
from lovomodel._lowder.measure.noise import noise_in_f
from lovomodel._lowder.models.gauss_newton import GaussNewton
from lovomodel._lowder.models.losses import Trimmed
from lovomodel._lowder.models.samples import observe
from lovomodel._lowder.restarts import rescue_objective, restart
from lovomodel._problem.status import Status
from lovomodel._solving.solver import Criticality, Report

# How far, in units, the random starts of one round lie from the user's.
_SPREADS = 0.5, 2.0
# Residuals are rough, as those of an integrator that jumps, if so many tests in one descent promise
# a gain that does not come, or if their noise is this share of the objective. Both were chosen on
# four ODE models under SciPy's default RK45.
_FUTILE_TESTS, _ROUGH_NOISE = 3, 1e-5
# Relative differences within which two values are equal, and two rough descents share a basin.
_TIE, _SAME_BASIN = 1e-9, 0.01


class FitSearch:
    """Keeps the best of several attempts, and the report true to it."""

    def __init__(self, evaluator: Evaluator, fitter: Fitter, report: Report) -> None:
        self.fitter = fitter
        self._evaluator, self._report = evaluator, report
        self._certified = np.inf

    @property
    def _keep(self) -> int:
        return self._evaluator.problem.keep

    @property
    def is_trimmed(self) -> bool:
        return self._keep < self._evaluator.problem.r

    @property
    def has_converged(self) -> bool:
        return self._report.status is Status.CONVERGED

    def work(self, explore: bool, restarts: int) -> Calls[None]:
        """Minimise a problem whose black boxes all give residuals."""
        try:
            yield from self._run(explore, restarts)
        finally:
            self.withdraw_if_beaten()

    def _run(self, explore: bool, restarts: int) -> Calls[None]:
        origin = yield from self.begin()
        if origin is None:
            return
        if explore:
            best = yield from self.explore(origin, restarts)
        else:
            yield from self.fitter.settle(best := origin)
        if self._report.status is None:
            yield from self.conclude(best)

    def begin(self) -> Calls[GaussNewton | None]:
        """The model at the start. `None` if no point with a finite objective can be found."""
        if not (yield from rescue_objective(self._evaluator, self.fitter.rng)):
            self._report.status = Status.FAILED
            return None
        origin = yield from self._model_at(self._evaluator.best.x)
        if (known := self._evaluator.known) is not None:
            radius = self.fitter.parameters.initial_trust_radius
            origin = (yield from recalled(known, origin, radius)) or origin
        self.fitter.precision.top = max(origin.fun, self._evaluator.best.known_first)
        yield from self._sample(origin)
        return origin

    def _model_at(self, x: Array) -> Calls[GaussNewton]:
        problem = self._evaluator.problem
        (centre,) = yield from observe(problem, [x])
        return GaussNewton(problem, Trimmed(self._keep), centre, problem.scale)

    def _sample(self, origin: GaussNewton) -> Calls[None]:
        yield from self.fitter.units.sample(origin)
        if origin.others and not self.fitter.is_exact(origin):
            yield from self.fitter.units.wake(origin)

    def _try_own_start(self, best: GaussNewton) -> Calls[GaussNewton]:
        """The better of a fit that went on from known calls, and one from the user's start."""
        log.info("restart from the start, as a hill may part it from the known points")
        origin = yield from self._model_at(self._evaluator.problem.start)
        yield from self._sample(origin)
        model = yield from self._search(origin)
        if model.fun < (1 - _TIE) * best.fun or self.is_beaten():
            lower = model if model.fun < best.fun else best
            return (yield from self.finish(lower))
        return best

    def _search(self, origin: GaussNewton) -> Calls[GaussNewton]:
        """The better of two descents: on the subset that the Jacobian favours, and on all rows."""
        model = origin.branch(origin.loss)
        if self.is_trimmed and origin.coordinates.dimension and not self.fitter.is_exact(origin):
            model = yield from foreseen(self.fitter, origin, self._keep)
        best = yield from self.attempt(model)
        if best.is_linear or not self.is_trimmed or not (reason := self.doubt(best)):
            return best
        log.info("restart by way of least absolute deviations, as %s", reason)
        rival = yield from self.attempt((yield from softened(self.fitter, origin)), best)
        return rival if rival.fun < best.fun else best

    def attempt(self, model: GaussNewton, best: GaussNewton | None = None) -> Calls[GaussNewton]:
        yield from self.fitter.settle(model)
        if not self.is_trimmed or (best is not None and _share_basin(model, best)):
            return model
        return (yield from self.fitter.exchange(model, self._keep))

    def finish(self, model: GaussNewton) -> Calls[GaussNewton]:
        """Conclude a descent, and on rough residuals look for lower dips nearby."""
        model = yield from self.conclude(model, is_patient=False, most_futile=_FUTILE_TESTS)
        if not self._is_rough(model):
            return model
        log.info("restart from long differences around this point, as the residuals are rough")
        while (start := (yield from smoothed(self.fitter, model))) is not None:
            before, rival = model.fun, (yield from self.attempt(start, model))
            model = rival if rival.fun < model.fun else model
            if model.fun > (1 - ROUGH) * before:
                break
        if self._report.status is None or self.is_beaten():
            model = yield from self.conclude(model, is_patient=False)
        return model

    def _is_rough(self, model: GaussNewton) -> bool:
        if not model.coordinates.dimension or self.fitter.is_exact(model):
            return False
        noise = noise_in_f(self.fitter.precision.noise, model.expansion())
        return self.fitter.futile_tests >= _FUTILE_TESTS or noise > _ROUGH_NOISE * model.fun

    def conclude(
        self, model: GaussNewton, is_patient: bool = True, most_futile: float = np.inf
    ) -> Calls[GaussNewton]:
        """Finish the descent from the lowest point of the run, and report on it."""
        best, report = self._evaluator.best, self._report
        self.withdraw()
        while True:
            if best.fun < (1 - _TIE) * model.fun:
                # A point that was passed on the way to somewhere else.
                model.add((yield from observe(model.problem, [best.x]))[0])
                yield from self.fitter.renew(model)
            verdict = yield from self.fitter.certify(model, is_patient, most_futile)
            if verdict is None:
                return model
            is_passed = verdict.status is Status.CONVERGED and not self.fitter.is_exact(model)
            if not (is_passed and best.fun < (1 - _TIE) * model.fun):
                break
        self._certified = best.fun
        report.status, report.message = verdict.status, verdict.message
        report.stationarity, report.criticality = verdict.stationarity, self._criticality(model)
        return model

    def explore(self, origin: GaussNewton, rounds: int) -> Calls[GaussNewton]:
        """The best of what the start leads to, and of rounds of random starts."""
        best = yield from self.finish((yield from self._search(origin)))
        if not self.fitter.is_exact(best) and (yield from is_start_passed_over(self._evaluator)):
            best = yield from self._try_own_start(best)
        source = _RandomStarts(self, origin, best)
        yield from restart(self._evaluator, source, rounds)
        return source.best

    def doubt(self, model: GaussNewton) -> str:
        """Why another start may do better than this model; empty if nothing suggests that."""
        if not model.coordinates.dimension or self.fitter.is_exact(model):
            return ""
        return doubt(model, self._keep)

    def doubt_of_verdict(self) -> str:
        """Why the verdict asks for another start. No start cures a stall that noise explains."""
        is_explained = self._report.status is not None and self.fitter.precision.noise > 0
        return "" if self.has_converged or is_explained else "the optimality test did not pass"

    def withdraw_if_beaten(self) -> None:
        """A verdict holds only for the point that was tested."""
        if self.is_beaten():
            self.withdraw()

    def withdraw(self) -> None:
        report, self._certified = self._report, np.inf
        report.status = report.stationarity = report.criticality = None
        report.message = ""

    def is_beaten(self) -> bool:
        return self._evaluator.best.fun < (1 - _TIE) * self._certified < np.inf

    def _criticality(self, model: GaussNewton) -> Criticality:
        # Where the residuals vanish, every subset that ties is at its minimum too.
        if not self.is_trimmed or self.fitter.is_exact(model):
            return "strong"
        last, following = np.sort(model.centre.squares)[self._keep - 1 : self._keep + 1]
        return "weak" if following <= (1 + 1e-7) * last else "strong"


@dataclass
class _RandomStarts:
    """Rounds of starts at growing distances from the user's."""

    fit: FitSearch
    origin: GaussNewton
    best: GaussNewton
    patience: int = 2

    def try_starts(self, misses: int) -> Calls[bool]:
        fit, fitter, origin = self.fit, self.fit.fitter, self.origin
        for spread in _SPREADS:
            if not (reason := fit.doubt(self.best) or fit.doubt_of_verdict()):
                return False
            log.info("restart about %g units from the start, as %s", spread, reason)
            model = yield from scattered(fitter, origin, spread, 2 * origin.problem.n + 2)
            if fit.is_trimmed:
                model = yield from softened(fitter, model)
            model = yield from fit.attempt(model, self.best)
            if _share_basin(model, self.best):  # where starts agree, little more is to be found
                self.patience = 1
                if not fit.is_trimmed and fit.has_converged and not fit.is_beaten():
                    return False
            if model.fun < (1 - _TIE) * self.best.fun or fit.is_beaten():
                lower = model if model.fun < self.best.fun else self.best
                self.best = yield from fit.finish(lower)
        return True

    def has_gained(self, before: float) -> bool:
        return before - self.best.fun > max(
            _SAME_BASIN * before, self.fit.fitter.precision.tolerance or 0.0
        )


def _share_basin(model: GaussNewton, best: GaussNewton) -> bool:
    return abs(model.fun - best.fun) <= _SAME_BASIN * best.fun
