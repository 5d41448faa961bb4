"""Algorithm 1 of Schwertner and Sobral: the one trust-region loop of every native solver."""

import math
from collections.abc import Callable, Iterator, Sequence
from enum import Enum, auto
from itertools import islice
from logging import DEBUG
from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from lovomodel._arrays import EPS, Array
from lovomodel._lowder.calls import Calls, Offer, observe
from lovomodel._lowder.log import log
from lovomodel._lowder.measure.optimality import Precision
from lovomodel._lowder.models.model import AT_RADIUS, Model, Trial
from lovomodel._lowder.parameters import Parameters
from lovomodel._lowder.radii import Radii
from lovomodel._problem.objective.base import Outputs, Sample

M = TypeVar("M", bound=Model)

# The objective counts as unbounded once the steps are this many units long, or once the values are
# about to overflow.
ENDLESS_RADIUS, BOTTOMLESS = 1e13, -1e200
# Powell's test in BOBYQA: errors below this share of the curvature times δ² hide no step of δ.
_HARMLESS = 1 / 8
# δ stays above so many roundings of x, or the samples would share no digits of their offsets.
_ROUNDINGS = 8
# With workers, a promise of this share of what the test lets pass ends a descent. This and the next
# were set by hand, with seed 0 of MIX on the simulated clock in view.
_HURRIED = 0.3
# Idle workers also try a step that the radius has cut at these multiples of its length.
_OTHER_RADII = 2.0, 0.5


class Ending(Enum):
    """Why a descent has stopped. Only a measurement can say whether it has converged."""

    SETTLED = auto()
    UNFINISHED = auto()  # it has had the calls that its goal allows
    UNBOUNDED = auto()
    IN_DOUBT = auto()  # of its units, or of whether there is noise
    NOISY = auto()


class Goal(NamedTuple):
    """Where a descent may end before δmin.

    Attributes:
        share: A step that promises less than this share of f is not worth its call.
        gradients: The most calls, per n + 1.
        radius: The smallest δ.
        reach: How long its first step may need to be.
        is_relative: Whether its objective has other units than the tolerance and the noise.
    """

    share: float | None = None
    gradients: float = math.inf
    radius: float = 0.0
    reach: float = 0.0
    is_relative: bool = False


class IndexSwaps(Protocol[M]):
    """Makes the full evaluations that tell whether the followed piece is still the lowest."""

    def period(self, model: M) -> int:
        """How many steps in a row may go without one: the paper's `nrhomax`."""

    def lower(self, model: M, x: Array, radius: float) -> Calls[M | None]:
        """A sampled model to go on with, if the piece that counts at x is not the followed one."""


def learn(model: Model, points: Sequence[Array], trial: Trial | None = None) -> Calls[list[float]]:
    """Call at these points and tell the model. Returns its objective there."""
    return model.update((yield from observe(model.objective.reads, points)), trial)


class Descent(Generic[M]):
    """Follows one model downhill. With `swaps` it changes to any piece that becomes lower.

    Attributes:
        decrease: What the latest step promised.
        is_expanding: Whether that step reached the radius, and kept its promise.
        has_met_curvature: Whether any step did not.
        arrived: Gives the optional samples that have come in since it last asked.
        width: How many points it may ask for at once.
        precision: Lets it end before δmin, once the model promises next to nothing.
    """

    def __init__(
        self,
        model: M,
        step: Callable[[M, float], Trial],
        radii: Radii,
        parameters: Parameters,
        precision: Precision | None = None,
    ) -> None:
        self.model, self.radii, self.precision = model, radii, precision
        self.swaps: IndexSwaps[M] | None = None
        self.arrived: Callable[[Outputs], list[Sample]] = lambda _: []
        self.width, self.iterations, self.decrease = 1, 0, 0.0
        self.has_met_curvature = self.is_expanding = False
        self._propose, self._parameters = step, parameters
        self._cheap_steps = self._geometry_steps = self._critical_steps = self._points = 0

    def run(
        self, goal: Goal, least: float = 0.0, has_doubts: Callable[[], bool] | None = None
    ) -> Calls[Ending]:
        """Descend from a sampled model.

        Args:
            least: With a goal's `share`, the decrease that is not worth a call in any case.
            has_doubts: May end the descent after each poor step.
        """
        p, radii = self._parameters, self.radii
        self._geometry_steps = self._critical_steps = self._points = 0
        radii.begin(goal.reach)
        while radii.trust < ENDLESS_RADIUS and self.model.fun > BOTTOMLESS:
            if self._points >= goal.gradients * (self.model.coordinates.dimension + 1):
                return Ending.UNFINISHED
            self.iterations += 1
            trial = self._propose(self.model, radii.trust)
            self.decrease = trial.decrease
            if self._meets(goal, least, trial) or self._may_be_tested(trial):
                if (lower := (yield from self._lower_piece(self.model.x))) is None:
                    return Ending.SETTLED
                self.model = lower
                continue
            # In a hurry each step brings samples of its own length, so δ need not fall first.
            is_coarse = radii.sample > p.beta * trial.stationarity and not self._is_hurried
            is_critical = is_coarse or not trial.decrease > 0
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
            if is_done or (is_poised and is_tight and not self._refine(trial, is_critical, goal)):
                if (lower := (yield from self._lower_piece(self.model.x))) is None:
                    return Ending.SETTLED
                self.model = lower
                radii.reset(p.initial_sample_radius)
        return Ending.UNBOUNDED

    def step_once(self, radius: float) -> Calls[None]:
        """Take the model's step, however little it promises."""
        trial = self._propose(self.model, radius)
        yield from learn(self.model, [trial.x], trial)

    def _meets(self, goal: Goal, least: float, trial: Trial) -> bool:
        if goal.share is None or trial.is_held_back:
            return False
        return trial.decrease <= max(goal.share * self.model.height, least)

    def _step(self, trial: Trial) -> Calls[bool]:
        """Step acceptance, then the radii adjustment or update. Returns whether it made progress.

        Between full evaluations the ratio is the paper's ρ̂, which calls the followed piece alone.
        """
        p, model, before = self._parameters, self.model, self.model.fun
        reads = model.objective.reads
        yield Offer(reads, self._speculative_points(trial), are_samples=True)
        samples = yield from observe(reads, [trial.x])
        value, *_ = model.update([*samples, *self.arrived(reads)], trial)
        self._points += 1
        self._critical_steps = 0
        self._cheap_steps += 1
        lower = None
        if self.swaps is not None and self._cheap_steps > self.swaps.period(model):
            lower = yield from self._lower_piece(trial.x)
        is_swap = lower is not None and not lower.objective.is_worst
        ratio = (before - (lower.fun if lower and is_swap else value)) / trial.decrease
        ratio = -math.inf if math.isnan(ratio) else ratio
        self.is_expanding = ratio > p.eta2 and trial.length >= AT_RADIUS * self.radii.trust
        self.has_met_curvature |= not self.is_expanding
        self._log("trust region" if lower is None else "index swap", trial, ratio)
        self.model = lower or model
        if self.radii.retries(ratio):
            return True
        if is_swap and ratio >= p.eta:
            self.radii.adjust(ratio, trial.length)
        else:
            self.radii.update(ratio, trial.length, model.relative_error)
        return is_swap or ratio >= p.eta1

    def _speculative_points(self, trial: Trial) -> Iterator[Array]:
        """Differences, then the step at other radii, and then what else the model offers."""
        coordinates, x = self.model.coordinates, self.model.x
        points = self.model.speculative_points(trial)
        yield from islice(points, coordinates.dimension)
        for share in _OTHER_RADII if trial.length >= AT_RADIUS * trial.radius else ():
            yield coordinates.nearest(x, share * coordinates.offset(trial.x - x))
        yield from points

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
            self._points += len(points)
            yield from learn(self.model, points, trial)
            self._log("geometry", trial)
        return bool(points)

    def _is_done(self, trial: Trial) -> bool:
        """Whether the model promises next to nothing, and has lately been accurate enough."""
        if self.precision is None:
            return False
        at = self.model.expansion()
        is_slight = trial.decrease <= self.precision.negligible(at)
        return is_slight and self.model.is_accurate(self.precision.accuracy(at))

    @property
    def _is_hurried(self) -> bool:
        return self.precision is not None and self.precision.is_hurried

    def _may_be_tested(self, trial: Trial) -> bool:
        """With workers a test takes about as long as a step, so it need not be sure to pass."""
        if (
            self.precision is None
            or not self.precision.is_hurried
            or trial.length >= AT_RADIUS * trial.radius
        ):
            return False
        return trial.decrease <= _HURRIED * self.precision.accuracy(self.model.expansion())

    def _needs_no_geometry(self) -> bool:
        """As in BOBYQA: the model's errors are too small to hide a step of length δ."""
        if self.precision is None:
            return False
        least = float(np.linalg.eigvalsh(self.model.expansion().hessian).min(initial=np.inf))
        return self.model.is_accurate(_HARMLESS * least * self.radii.sample**2)

    def _refine(self, trial: Trial, is_critical: bool, goal: Goal) -> bool:
        """Nothing more is to be had at this δ. Shrink it, if a smaller one can teach anything."""
        radii, model = self.radii, self.model
        spacing = np.abs(model.coordinates.offset(np.diag(_ROUNDINGS * EPS * model.x)))
        smallest = max(
            self._parameters.delta_min, spacing.max(initial=0.0), radii.floor, goal.radius
        )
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
                *(self.model.piece, self.iterations, kind, *numbers),
            )
