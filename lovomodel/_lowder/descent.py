"""Algorithm 1 of Schwertner and Sobral: the one trust-region loop of every native solver."""

import math
from collections.abc import Callable
from enum import Enum, auto
from logging import DEBUG
from typing import Generic, Protocol, TypeVar

import numpy as np

from lovomodel._arrays import EPS, Array
from lovomodel._lowder.calls import Calls
from lovomodel._lowder.log import log
from lovomodel._lowder.measure.optimality import Precision
from lovomodel._lowder.models.model import Model, Trial
from lovomodel._lowder.parameters import Parameters
from lovomodel._lowder.radii import Radii

M = TypeVar("M", bound=Model)

# The objective counts as unbounded once the steps are this many units long, or once the values are
# about to overflow.
ENDLESS_RADIUS, _BOTTOMLESS = 1e13, -1e200


class Ending(Enum):
    """Why a descent has stopped. Only a measurement can say whether it has converged."""

    SETTLED = auto()
    UNBOUNDED = auto()
    IN_DOUBT = auto()  # of its units, or of whether there is noise
    NOISY = auto()


class IndexSwaps(Protocol[M]):
    """Makes the full evaluations that tell whether the followed piece is still the lowest."""

    def period(self, model: M) -> int:
        """How many steps in a row may go without one: the paper's `nrhomax`."""

    def lower(self, model: M, x: Array, radius: float) -> Calls[M | None]:
        """A sampled model of the lowest piece at x, if it beats all that `model` has seen."""


class Descent(Generic[M]):
    """Follows one piece downhill. With `swaps` it changes to any piece that becomes lower.

    Attributes:
        is_expanding: Whether the latest step reached the radius, and kept its promise.
        has_met_curvature: Whether any step did not.
        width: How many points it may ask for at once.
        precision: Lets it end before δmin, once the model promises next to nothing.
    """

    def __init__(
        self, model: M, radii: Radii, parameters: Parameters, precision: Precision | None = None
    ) -> None:
        self.model, self.radii, self.precision = model, radii, precision
        self.swaps: IndexSwaps[M] | None = None
        self.width = 1
        self.iterations = 0
        self.has_met_curvature = self.is_expanding = False
        self._parameters = parameters
        self._cheap_steps = self._geometry_steps = self._critical_steps = 0

    def run(self, has_doubts: Callable[[], bool] | None = None) -> Calls[Ending]:
        """Descend from a sampled model. After each poor step, `has_doubts` may end that."""
        p, radii = self._parameters, self.radii
        self._geometry_steps = self._critical_steps = 0
        while radii.trust < ENDLESS_RADIUS and self.model.fun > _BOTTOMLESS:
            self.iterations += 1
            trial = self.model.propose(radii.trust)
            is_critical = radii.sample > p.beta * trial.stationarity or not trial.decrease > 0
            is_tight = radii.trust <= radii.sample

            if is_critical:  # the criticality phase
                self._log("criticality", trial)
                radii.contract()
            elif (yield from self._step(trial)):
                self._geometry_steps = 0
                continue
            if has_doubts is not None and has_doubts():
                return Ending.IN_DOUBT

            # No progress: blame the samples first, then Δ, and only then δ.
            is_done = is_critical and self._is_done(trial)
            is_poised = (
                is_done
                or (is_critical and self._needs_no_geometry())
                or not (yield from self._improve_geometry(trial))
            )
            if is_done or (is_poised and is_tight and not self._refine(trial, is_critical)):
                if (lower := (yield from self._lower_piece(self.model.x))) is None:
                    return Ending.SETTLED
                self.model = lower
                radii.reset(p.initial_sample_radius)
        return Ending.UNBOUNDED

    def _step(self, trial: Trial) -> Calls[bool]:
        """Step acceptance, then the radii adjustment or update. Returns whether it made progress.

        Between full evaluations the ratio is the paper's ρ̂, which calls the followed piece alone.
        """
        p, model, before = self._parameters, self.model, self.model.fun
        value, *_ = yield from model.learn([trial.x, *model.companions(trial, self.width - 1)])
        self._critical_steps = 0
        self._cheap_steps += 1
        lower = None
        if self.swaps is not None and self._cheap_steps > self.swaps.period(model):
            lower = yield from self._lower_piece(trial.x)
        ratio = (before - (value if lower is None else lower.fun)) / trial.decrease
        ratio = -math.inf if math.isnan(ratio) else ratio
        self.is_expanding = ratio > p.eta2 and trial.length >= 0.9 * self.radii.trust
        self.has_met_curvature |= not self.is_expanding
        self._log("trust region" if lower is None else "index swap", trial, ratio)
        if lower is not None and ratio >= p.eta:
            self.radii.adjust(ratio, trial.length)
        else:
            self.radii.update(ratio, trial.length)
        if lower is not None:
            self.model = lower
        return lower is not None or ratio >= p.eta1

    def _lower_piece(self, x: Array) -> Calls[M | None]:
        self._cheap_steps = 0
        if self.swaps is None:
            return None
        return (yield from self.swaps.lower(self.model, x, self.radii.sample))

    def _improve_geometry(self, trial: Trial) -> Calls[bool]:
        """Take geometry steps (the paper's ALTMOV) if they are needed and still allowed."""
        allowed = (self._parameters.maxalt or self.model.size) - self._geometry_steps
        points = self.model.geometry(self.radii.trust, min(allowed, self.width))
        if points:
            self._geometry_steps += len(points)
            yield from self.model.learn(points)
            self._log("geometry", trial)
        return bool(points)

    def _is_done(self, trial: Trial) -> bool:
        """Whether the model promises next to nothing, and has lately been accurate enough."""
        if self.precision is None:
            return False
        at = self.model.expansion()
        is_slight = trial.decrease <= self.precision.negligible(at)
        return is_slight and self.model.is_accurate(self.precision.accuracy(at))

    def _needs_no_geometry(self) -> bool:
        """As in BOBYQA: the model's errors are too small to hide a step of length δ."""
        if self.precision is None:
            return False
        least = float(np.linalg.eigvalsh(self.model.expansion().hessian).min(initial=np.inf))
        return self.model.is_accurate(least * self.radii.sample**2 / 8)

    def _refine(self, trial: Trial, is_critical: bool) -> bool:
        """Nothing more is to be had at this δ. Shrink it, if a smaller one can teach anything."""
        radii, model = self.radii, self.model
        spacing = np.abs(model.coordinates.offset(np.diag(8 * EPS * model.x))).max(initial=0.0)
        smallest = max(self._parameters.delta_min, float(spacing), radii.floor)
        if radii.sample <= smallest or not model.coordinates.dimension:
            return False
        if self.precision and trial.decrease <= self.precision.error(model.expansion()):
            return False  # as at a vertex
        self._geometry_steps = 0
        self._critical_steps += is_critical
        # At a corner π = 0 from the first step, so maxcrit hastens the test but never skips it.
        radii.refine(smallest)
        if self._critical_steps > (self._parameters.maxcrit or model.size):
            radii.reset(max(smallest, min(radii.sample, trial.stationarity)))
        return True

    def _log(self, kind: str, trial: Trial, ratio: float = math.nan) -> None:
        if log.isEnabledFor(DEBUG):
            numbers = self.radii.sample, self.radii.trust, ratio, trial.stationarity, self.model.fun
            log.debug(
                "%s iteration %d: %s, δ=%.3g Δ=%.3g ρ=%.3g π=%.3g f=%.12g",
                *(self.model.function, self.iterations, kind, *numbers),
            )
