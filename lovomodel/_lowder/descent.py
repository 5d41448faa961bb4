"""Algorithm 1 of Schwertner and Sobral: the one trust-region loop of every native solver."""

import math
from typing import Protocol

from lovomodel._arrays import Array
from lovomodel._lowder.models.model import Model, Trial, Verdict
from lovomodel._lowder.parameters import Parameters
from lovomodel._lowder.piece import Calls
from lovomodel._lowder.radii import Radii
from lovomodel._problem.status import Status

# The objective counts as unbounded once the steps are this many units long.
_ENDLESS_RADIUS = 1e13
# The same holds for values that are about to overflow.
_BOTTOMLESS = -1e200
_RAN_OFF = (
    "The objective kept falling as the point ran off: it is unbounded below, or has no minimiser. "
    "Add bounds or constraints, or check the sign of the components."
)


class IndexSwaps(Protocol):
    """Makes the whole evaluations that tell whether the followed piece is still the lowest."""

    def period(self, model: Model) -> int:
        """How many steps in a row may go without one: the paper's `nrhomax`."""

    def rival(self, model: Model, x: Array) -> Calls[Model | None]:
        """An unsampled model of the lowest piece at x, if it beats all that `model` has seen."""


class Descent:
    """Follows one piece downhill. With a referee it swaps to any piece that becomes lower.

    Attributes:
        width: How many geometry points it may ask for at once.
    """

    def __init__(
        self, model: Model, radii: Radii, parameters: Parameters, swaps: IndexSwaps | None = None
    ) -> None:
        self.model, self.radii, self.swaps = model, radii, swaps
        self.width = 1
        self.iterations = 0
        self._parameters = parameters
        self._cheap_steps = self._geometry_steps = self._critical_steps = 0

    def run(self) -> Calls[Verdict]:
        p, radii = self._parameters, self.radii
        yield from self.model.sample(radii.sample)
        while radii.trust < _ENDLESS_RADIUS and self.model.fun > _BOTTOMLESS:
            self.iterations += 1
            trial = self.model.propose(radii.trust)
            is_critical = radii.sample > p.beta * trial.stationarity or not trial.decrease > 0
            is_tight = radii.trust <= radii.sample

            if is_critical:  # the criticality phase
                radii.contract()
            else:  # step acceptance, then the radii adjustment or update
                ratio, rival = yield from self._try(trial)
                is_accepted, is_good = ratio >= p.eta, ratio >= p.eta1
                is_swap = rival is not None
                if is_swap and is_accepted:
                    radii.adjust(ratio, trial.length)
                else:
                    radii.update(ratio, trial.length)
                if rival is not None:
                    yield from self._swap(rival)
                if is_swap or is_good:
                    self._geometry_steps = 0
                    continue

            # No progress: blame the samples first, then Δ, and only then δ.
            is_poised = not (yield from self._improve_geometry())
            if is_poised and is_tight and (verdict := self._refine(trial, is_critical)):
                rival = yield from self._rival(self.model.x)
                if rival is None:
                    return verdict
                radii.reset(p.initial_sample_radius)
                yield from self._swap(rival)
        return Verdict(Status.UNBOUNDED, message=_RAN_OFF)

    def _try(self, trial: Trial) -> Calls[tuple[float, Model | None]]:
        """The ratio ρ of a step, or the cheap ρ̂ that calls the followed piece alone."""
        before = self.model.fun
        value, *_ = yield from self.model.learn([trial.x, *trial.companions])
        self._critical_steps = 0
        self._cheap_steps += 1
        rival = None
        if self.swaps is not None and self._cheap_steps > self.swaps.period(self.model):
            rival = yield from self._rival(trial.x)
        lowest = value if rival is None else rival.fun
        ratio = (before - lowest) / trial.decrease
        return -math.inf if math.isnan(ratio) else ratio, rival

    def _rival(self, x: Array) -> Calls[Model | None]:
        self._cheap_steps = 0
        return None if self.swaps is None else (yield from self.swaps.rival(self.model, x))

    def _swap(self, rival: Model) -> Calls[None]:
        self.model = rival
        self._geometry_steps = self._critical_steps = 0
        yield from rival.sample(self.radii.sample)

    def _improve_geometry(self) -> Calls[bool]:
        """Take geometry steps (the paper's ALTMOV) if they are needed and still allowed."""
        allowed = (self._parameters.maxalt or self.model.size) - self._geometry_steps
        points = self.model.geometry(self.radii.trust, min(allowed, self.width))
        if points:
            self._geometry_steps += len(points)
            yield from self.model.learn(points)
        return bool(points)

    def _refine(self, trial: Trial, is_critical: bool) -> Verdict | None:
        """Nothing more is to be had at this δ: shrink it, or end."""
        radii = self.radii
        smallest = self.model.smallest_radius(self._parameters.delta_min)
        verdict = self.model.verdict(radii.sample, radii.sample <= smallest)
        if verdict is None:
            self._geometry_steps = 0
            self._critical_steps += is_critical
            # At a corner π = 0 from the first step, so maxcrit hastens the test but never skips it.
            radii.refine(smallest)
            if self._critical_steps > (self._parameters.maxcrit or self.model.size):
                radii.reset(max(smallest, min(radii.sample, trial.stationarity)))
        return verdict
