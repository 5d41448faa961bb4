"""A model of each residual, in units that follow its Jacobian."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from lovomodel._arrays import Array, norm
from lovomodel._lowder.geometry.choice import coordinates_for
from lovomodel._lowder.geometry.poisedness import poising_points
from lovomodel._lowder.measure.measurement import Measurement
from lovomodel._lowder.measure.optimality import Precision
from lovomodel._lowder.measure.units import UNEVEN, followed_units, measured_units, revised_axes
from lovomodel._lowder.models.model import Trial
from lovomodel._lowder.models.sample_set import ROUNDING, SampleSet
from lovomodel._lowder.models.speculation import Speculation
from lovomodel._lowder.parameters import Parameters
from lovomodel._problem.flat_problem import FlatProblem
from lovomodel._problem.objective.base import Objective, Sample
from lovomodel._problem.objective.squares import widened

# An entry without a scale is first sampled at this share of δ₀. At δ₀ itself, two more of NIST's
# 52 fits end in a wrong basin.
_GUESSED = 1 / 30
# Differences over fewer units than this are mostly rounding: it is about the root of its size.
_CLOSEST = 1e-7
# Residuals that never miss their model by more than this share, about the same root, are linear.
_STRAIGHT = 1e-7
# A variable is idle if a unit of it has less than this share, a few thousand roundings, in the
# change of the residuals.
_IDLE = 1e-12
# The rest were set with NIST's regressions and seeds 0 and 1 of TRIM in view.
# Geometry points lie this share of the trust radius from x: close, for an accurate Jacobian.
# Samples count in full from a third of the finest spacing up to three times the actual one.
_SPACING, _LEEWAY = 0.05, 3.0
# A renewal makes the Jacobian good for steps of so many units.
_RENEWED = 0.01
# A step whose residuals miss the model by this many times their size is not modelled.
_WILD = 3.0
# Only steps of more than so many units can show that the residuals are linear.
_SHORT = 1e-3
# Over a shorter one, smooth residuals do not miss their model by this share, several times running.
_ERRATIC, _MISSES = 0.03, 3
# New coordinates are worth making once some unit is off by this factor.
_RESCALE = 2.0
# At these condition numbers, oblique coordinates are worth their cost, and are out of date.
_OBLIQUE, _STALE = 1e5, 1e4
# Samples stay within a tenth of a unit whatever the noise, as they are spaced by its root.
_COARSEST = 0.01
# Samples that were spaced for this many times less noise are taken again.
_OUTDATED = 10.0


@dataclass
class _Lineage:
    """What a model shares with its branches: whether long steps were foretold by a linear one."""

    has_stepped: bool = False
    has_curved: bool = False


class ResidualModel(SampleSet):
    """A model of any objective of the residuals.

    Attributes:
        units: The unit of each entry of x.
    """

    closest = _CLOSEST

    def __init__(
        self, problem: FlatProblem, objective: Objective, centre: Sample, units: Array
    ) -> None:
        coordinates = coordinates_for(problem, objective.reads.support, units)
        super().__init__(objective, coordinates, centre)
        self._problem, self.units = problem, units
        self._longest_units, self._first_norm = units, self.residual_norm
        self._is_oblique, self._lineage = False, _Lineage()
        self._tried: set[bytes] = set()
        self._misses, self._speculation = 0, Speculation()

    @property
    def is_sampled(self) -> bool:
        return bool(self.others)

    @property
    def memory(self) -> int:
        return self.size + 1

    @property
    def is_linear(self) -> bool:
        """Whether there have been long steps, and a linear model foretold each of them."""
        return self._lineage.has_stepped and not self._lineage.has_curved

    @property
    def is_erratic(self) -> bool:
        """Whether its latest steps show noise or jumps, against which a descent is futile."""
        return self._misses >= _MISSES

    @property
    def has_called(self) -> bool:
        """Whether it has been told of any call since the descent began."""
        return bool(self._tried)

    def begin_descent(self, precision: Precision) -> None:
        self._tried, self._misses, self.noise = set(), 0, precision.noise
        if precision.resolution > _OUTDATED * self.resolution:
            self.resolution = precision.resolution
            self._arrange(self.centre, [])

    def allow_for_noise(self, precision: Precision) -> None:
        self.noise = precision.noise
        if self.noise:
            level = self.noise * math.sqrt(self.piece.size) / (self.jacobian_norm or math.inf)
            self.resolution = precision.resolution = min(max(level, ROUNDING), _COARSEST)
            self._arrange(self.centre, self.others)

    def spacing(self, radius: float) -> Array:
        is_guess = self.coordinates.moves[:, np.isnan(self._problem.declared_scale)].any(axis=1)
        return np.maximum(radius * np.where(is_guess, _GUESSED, 1.0), self._finest_spacing())

    def update(self, samples: Sequence[Sample], trial: Trial | None = None) -> list[float]:
        values = []
        for sample in samples:
            self._tried.add(sample.x.tobytes())
            values.append(self.objective.value(sample.values))
            is_step, is_lower = trial is not None and sample.x is trial.x, values[-1] < self.fun
            is_wild = is_step and self._appraise(sample)
            if is_lower or not is_wild:
                self.add(sample)
            if is_lower and is_step:
                self._follow_units()
        return values

    def recall(self, samples: Sequence[Sample], parameters: Parameters) -> bool:
        """They must be poised for the first step, and leave no doubt of the units."""
        n, radius = self.coordinates.dimension, parameters.initial_trust_radius
        for sample in samples:
            # Those that it could foretell show whether it is linear.
            if not (len(self.others) >= n and self.is_determined() and self._appraise(sample)):
                self.add(sample)
        self.relative_error = 1.0
        if len(self.others) >= n and (self.is_linear or not self.geometry(radius, 1)):
            changes = np.sqrt(self.sensitivity.diagonal())
            is_even = max(changes.max(), self.residual_norm) < UNEVEN * changes.min()
            if is_even and self.is_determined():
                self._follow_units()
                return True
        self._lineage = _Lineage()
        self._arrange(self.centre, [])
        return False

    def geometry(self, radius: float, count: int) -> list[Array]:
        """Up to `count` points that make the Jacobian good for steps of this length."""
        finest, offsets = self._finest_spacing(), self.offsets()
        spacing, lengths = max(_SPACING * min(radius, 1.0), finest), np.linalg.norm(offsets, axis=1)
        # A sample tells of its direction however close it is, until noise takes over.
        near = max(radius, _LEEWAY * spacing)
        worth = np.minimum(1.0, np.minimum(near / lengths, _LEEWAY * lengths / finest))
        offsets *= (spacing * worth**2 / lengths)[:, None]
        return poising_points(
            self.coordinates,
            self.x,
            offsets,
            np.nan_to_num(self.gradient),
            spacing,
            count,
            lambda x: x.tobytes() not in self._tried,
        )

    def speculative_points(self, trial: Trial) -> Iterator[Array]:
        spacing = max(_SPACING * min(trial.length, 1.0), self._finest_spacing())
        return self._speculation.around(self.coordinates, trial.x, spacing, has_curvature=False)

    def renewal(self) -> list[Array] | None:
        if self.is_linear and self.is_determined():
            return None
        return self.geometry(_RENEWED, self.coordinates.dimension)

    def note_slow_progress(self) -> None:
        self.is_second_order = True

    def has_idle_variable(self) -> bool:
        is_free = self.coordinates.moves.any(axis=0)
        is_idle = (self.column_norms * self.units <= _IDLE * self.jacobian_norm)[is_free]
        return bool(is_idle.any() and not is_idle.all())

    def rescale(self, measurement: Measurement, is_early: bool) -> bool:
        # Only a second point shows how far a line stays straight.
        is_known = [len(line.points) == 2 for line in measurement.lines]
        axes = measurement.steps * np.nan_to_num(is_known * measured_units(measurement))[:, None]
        lengths = np.abs(axes @ measurement.stencil.coordinates.moves).max(axis=0)
        if not is_early:  # what it had is in doubt
            self._arrange(self.centre, [])
            self._longest_units = np.where(lengths > 0, lengths, self._longest_units)
        self._longest_units = np.maximum(self._longest_units, lengths)
        self._adopt(measurement)
        return False

    def revise(self, measurement: Measurement, precision: Precision) -> None:
        self._adopt(measurement)

    def _adopt(self, measurement: Measurement) -> None:
        if measurement.has_weak_directions:
            axes = revised_axes(measurement, self._problem, measurement.guess.fun)
            if axes is not None and np.linalg.cond(axes) > _OBLIQUE:
                self.coordinates, self._is_oblique = self.coordinates.along(axes), True
                self._arrange(self.centre, self.others)
        if not self._is_oblique:
            self._use_units(np.sqrt(measurement.expansion.changes(np.ones(len(self.x)))[1]))

    def _follow_units(self) -> None:
        """After a step. Oblique coordinates stay for as long as they suit the Jacobian."""
        if not (self._is_oblique and self.is_determined(_STALE)):
            self._use_units(self.column_norms)

    def _use_units(self, column_norms: Array) -> None:
        problem, norms = self._problem, (self.residual_norm, self._first_norm)
        units = followed_units(self.x, column_norms, *norms, self._longest_units)
        declared, width = problem.declared_scale, problem.region.upper - problem.region.lower
        units = np.where(np.isnan(declared), np.where(units > 0, units, self.units), declared)
        units = np.where(np.isnan(declared) & (width > 0), np.minimum(units, width), units)
        if self._is_oblique or np.abs(np.log(units / self.units)).max() > math.log(_RESCALE):
            self.coordinates = coordinates_for(problem, self.objective.reads.support, units)
            self.units, self._is_oblique = units, False
            self._arrange(self.centre, self.others)

    def _finest_spacing(self) -> float:
        """Where the errors of noise and of curvature in a difference are equal."""
        return math.sqrt(self.resolution)

    def _appraise(self, sample: Sample) -> bool:
        """Set `relative_error`, and say whether the sample is beyond any local model's reach."""
        rows, step = self.centre.rows, self.coordinates.offset(sample.x - self.x)
        predicted = self.surrogate.at(step) - rows
        miss = self.norm_of(widened(sample.rows, rows.shape[1]) - rows - predicted)
        expected = self.jacobian_norm * norm(step)
        has_gaps = bool((sample.values[self.weights > 0] == np.inf).any())
        self.relative_error = 1.0 if has_gaps else miss / (self.norm_of(predicted) or 1.0)
        if norm(step) > _SHORT:
            self._lineage.has_stepped = True
            self._lineage.has_curved |= miss > _STRAIGHT * expected or has_gaps
        is_short = norm(step) < max(_SHORT, _LEEWAY * self.resolution)
        self._misses = self._misses + 1 if is_short and miss > _ERRATIC * expected else 0
        return miss > _WILD * max(self.residual_norm, expected)
