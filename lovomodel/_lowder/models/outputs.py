"""The model for limits on outputs, and for the worst of several components."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from lovomodel._arrays import EPS, Array, norm
from lovomodel._lowder.geometry.chart import Chart
from lovomodel._lowder.geometry.coordinates import ScaledCoordinates
from lovomodel._lowder.geometry.poisedness import poising_points, stencil
from lovomodel._lowder.measure.balance import balancing_factors
from lovomodel._lowder.measure.expansion import Expansion
from lovomodel._lowder.measure.measurement import Measurement
from lovomodel._lowder.measure.optimality import NEAR_ZERO, Precision, change_nearby
from lovomodel._lowder.measure.stencil import ROUNDING_ULPS
from lovomodel._lowder.measure.units import revised_axes
from lovomodel._lowder.models.augmented import augmented_lagrangian, squared_violation
from lovomodel._lowder.models.iterate import Iterate
from lovomodel._lowder.models.merit import Limits
from lovomodel._lowder.models.model import ExactModel, Trial
from lovomodel._lowder.models.output_samples import flattened
from lovomodel._lowder.models.speculation import SPECULATIVE, Speculation
from lovomodel._lowder.parameters import Parameters
from lovomodel._problem.flat_problem import FlatProblem
from lovomodel._problem.objective.base import Objective, Piece, Sample

# These were set by hand, on the HSC suite and seeds 0 to 2 of the design choices.
# Samples count within so many radii, and geometry points lie at this share of one.
_NEAR, _GEOMETRY_SHARE = 8.0, 0.3
# The first samples are taken at most so many times, while their units are far from balanced.
_BALANCINGS = 5
# It is erratic once so many steps in a row, each shorter than this many units, have failed.
# Noise or stale samples are then the cause, and a measurement tells which.
_MISSES, _SHORT = 4, 1e-3
# It looks at so many times the known samples that it holds, and learns from this many times. It
# does so again, this often at most, if they show a better iterate.
_KNOWN, _LEARNT, _RECALLS = 10, 3, 3
# A descent on the violation ends once it promises so many times a goal's share, as only its sign
# matters.
_ROUGH = 1e4
# Noise blurs at most this share of a unit.
_COARSEST = 1e-2


class OutputModel(Iterate, ExactModel):
    """Its iterate has the lowest merit, and `fun` is that merit.

    Attributes:
        has_choices: Whether it may drop some components or limited entries.
        searches: Its merit at each search for those to drop.
    """

    balances_units = True

    def __init__(
        self,
        problem: FlatProblem,
        objective: Objective,
        coordinates: ScaledCoordinates,
        centre: Sample,
        chart: Chart | None = None,
    ) -> None:
        self._problem, self._tried = problem, set[bytes]()
        self._misses, self._speculation = 0, Speculation()
        self._expansion: Expansion | None = None
        self.searches: list[float] = []
        is_quantile = objective.is_worst and not objective.weights(centre.values).all()
        self.has_choices = is_quantile or Limits(objective.reads).is_trimmed
        # The search for entries to drop rests on tangents, which are exact in a linear problem.
        chart = chart or Chart.first(problem, coordinates, centre.x, self.has_choices)
        super().__init__(objective, chart, centre)

    def continued(
        self, objective: Objective, samples: Sequence[Sample], first: Sample
    ) -> "OutputModel":
        """One of other components from these samples, which keeps the curvature of common ones."""
        chart = self.chart.around(samples[0].x)
        model = OutputModel(self._problem, objective, chart.coordinates, samples[0], chart)
        ours, theirs = self.objective.reads.components, objective.reads.components
        _, source, target = np.intersect1d(ours, theirs, return_indices=True)
        width, limited = self.centre.rows.shape[1], np.arange(-len(self.limits), 0)
        source, target = (
            np.append(i[:, None] * width + np.arange(width), limited) for i in (source, target)
        )
        model.samples.inherit(self.samples, source, target)
        model.first, model.multipliers = first, self.multipliers
        held = model.absorb(samples[1:])
        model.begin()
        model.penalise(self.penalty / 2)
        model.settle(held)
        return model

    @property
    def is_erratic(self) -> bool:
        return self._misses >= _MISSES

    @property
    def piece(self) -> Piece:
        return self.expansion().piece

    @property
    def size(self) -> int:
        return self.coordinates.dimension

    @property
    def is_sampled(self) -> bool:
        return self._may_move

    @property
    def memory(self) -> int:
        return _KNOWN * self.samples.capacity

    @property
    def height(self) -> float:
        if self.is_restoring:
            return _ROUGH * self.penalty * self.violation
        gain = self.gain or self.objective_change
        return (
            min(gain, abs(self.value))
            if abs(self.value) > NEAR_ZERO * gain
            else max(abs(self.value), self.least_size)
        )

    @property
    def least_size(self) -> float:
        """That of f where it tends to zero, by the slopes of its terms, which cancel at a kink."""
        kept = self.terms.component_weights(self.weights, self.centre)
        models = self.terms.components(self.row_models, np.flatnonzero(kept))
        slopes, hessian = kept[kept > 0] @ np.abs(models.slopes), models.curvature(kept[kept > 0])
        at = Expansion(self.piece, self.coordinates, self.x, self.value, slopes, hessian)
        return min(NEAR_ZERO * (self.gain or self.objective_change), change_nearby(at))

    def expansion(self) -> Expansion:
        if self._expansion is None:
            build = (
                squared_violation if self.is_restoring and self.violation else augmented_lagrangian
            )
            self._expansion = build(self)
        return self._expansion

    def offsets(self) -> Array:
        return self.samples.positions()

    def spacing(self, radius: float) -> Array:
        return np.full(self.coordinates.dimension, radius)

    def first_points(self, radius: float) -> Iterator[list[Array]]:
        for left in reversed(range(_BALANCINGS)):
            points = [self.chart.from_frame(p) for p in stencil(*self.chart.frame, radius)]
            yield points
            if not left or ((factors := self._balancing_factors(points)) == 1).all():
                break
            self._stretch_units(factors)
            self.samples.forget()
        self.begin()

    def begin_descent(self, precision: Precision) -> None:
        self._tried, self._misses = set(), 0

    def update(self, samples: Sequence[Sample], trial: Trial | None = None) -> list[float]:
        merits = [self.rate(sample) for sample in samples]
        self._tried.update(sample.x.tobytes() for sample in samples)
        for sample in samples:
            if trial is not None and sample.x is trial.x:
                self._appraise(sample)
        self.settle(self.absorb(samples))
        return merits

    def recall(self, samples: Sequence[Sample], parameters: Parameters) -> bool:
        """As a descent would have met them: the farthest from the best one first."""
        n, centre = self.coordinates.dimension, None
        samples = [sample for sample in samples if self.value_of(sample) < math.inf]
        for _ in range(_RECALLS):
            if centre is self.centre:
                break
            centre, self._may_move = self.centre, False
            self.samples.forget()
            samples.sort(key=lambda sample: -norm(self.chart.position(sample.x)))
            nearest = samples[-_LEARNT * self.samples.capacity :]
            for first in range(0, len(nearest), n + 1):
                self.absorb(nearest[first : first + n + 1])
                self.follow_slopes()
            self.begin()
            self.settle(samples)
        self.first = max([self.first, *samples], key=self.rate)  # the gain counts from there
        self._may_move = not self.geometry(parameters.initial_trust_radius, 1)
        return self._may_move

    def geometry(self, radius: float, count: int) -> list[Array]:
        chart, spacing = self.chart, max(_GEOMETRY_SHARE * radius, self.samples.resolution**0.5)

        def is_new(point: Array) -> bool:
            return chart.from_frame(point).tobytes() not in self._tried

        around = *chart.frame, self.offsets(), self.expansion().gradient
        return [chart.from_frame(p) for p in poising_points(*around, spacing, count, is_new, _NEAR)]

    def speculative_points(self, trial: Trial) -> Iterator[Array]:
        chart = self.chart.around(trial.x)
        points = self._speculation.around(*chart.frame, SPECULATIVE * trial.length)
        yield from map(chart.from_frame, points)

    def rescale(self, measurement: Measurement, is_early: bool) -> bool:
        return self._adopt_axes(revised_axes(measurement, self._problem, None, not is_early))

    def revise(self, measurement: Measurement, precision: Precision) -> None:
        self.noise = precision.noise
        size = precision.size(measurement.expansion)
        self._adopt_axes(revised_axes(measurement, self._problem, size, is_relative=False))
        slope = math.hypot(self.objective_slope, norm(self.worth)) or math.inf
        self.samples.allow_for_noise(min(precision.noise / slope, _COARSEST))
        self._note_change()

    def _note_change(self) -> None:
        self.coordinates, self.x = self.chart.coordinates, self.centre.x
        self.fun, self._expansion = self.rate(self.centre), None

    def _adopt_axes(self, axes: Array | None) -> bool:
        """A chart keeps the directions of its axes, so only their lengths change."""
        if axes is None or np.count_nonzero(axes) > np.count_nonzero(axes.diagonal()):
            return False
        self._stretch_units(np.abs(axes.diagonal()))
        return True

    def _stretch_units(self, factors: Array) -> None:
        self.samples.stretch_units(np.minimum(factors, self.chart.longest_units))
        self._note_change()

    def _balancing_factors(self, points: Sequence[Array]) -> Array:
        problem, moves = self._problem, self.coordinates.moves != 0
        held = {sample.x.tobytes(): flattened(sample) for sample in self.samples.others}
        centre = flattened(self.centre)
        effects = np.abs([held.get(x.tobytes(), centre) - centre for x in points])
        if len(points) < len(moves) or not len(points):
            return np.ones(len(moves))
        effects[effects <= ROUNDING_ULPS * EPS * np.abs(centre)] = 0.0
        is_declared = ~(moves & np.isnan(problem.declared_scale)).any(axis=1)
        is_blind = (moves & (problem.start == 0) & (problem.scale == 1)).any(axis=1)
        factors = balancing_factors(effects, is_declared | ~is_blind)
        return np.where(is_declared, 1.0, np.minimum(factors, self.chart.longest_units))

    def _appraise(self, sample: Sample) -> None:
        """How far the outputs that matter have missed their models, over their slopes."""
        self.relative_error = 1.0
        if self.value_of(sample) == math.inf:
            return
        step = self.chart.position(sample.x)
        expected, length = self.predicted(step), norm(step)
        is_near = self.limits.distances(sample.limited) > -length
        misses = np.abs(sample.limited - expected.limited) / self.limits.scale(expected.limited)
        miss = abs(self.value_of(sample) - self.value_of(expected))
        miss = max(miss / (self.objective_slope or math.inf), misses[is_near].max(initial=0.0))
        self.relative_error = miss / length
        is_miss = length < _SHORT and not self.rate(sample) < self.fun
        self._misses = self._misses + 1 if is_miss else 0
