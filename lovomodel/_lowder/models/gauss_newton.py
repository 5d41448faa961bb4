"""The model that the descent uses when every black box gives residuals."""

import math
from collections.abc import Sequence

import numpy as np

from lovomodel._arrays import Array, norm
from lovomodel._lowder.geometry.poisedness import poising_points, stencil
from lovomodel._lowder.measure.fit_units import wider_units
from lovomodel._lowder.models.concentration import concentrate
from lovomodel._lowder.models.losses import Loss
from lovomodel._lowder.models.model import Trial, Verdict
from lovomodel._lowder.models.sample_set import SampleSet
from lovomodel._lowder.models.samples import Sample, observe
from lovomodel._lowder.piece import Calls
from lovomodel._problem.flat_problem import FlatProblem
from lovomodel._problem.status import Status

# Geometry points lie this share of the trust radius from x: close, for an accurate Jacobian.
_SPACING = 0.05
# A step whose residuals miss the model by this many times their size is not modelled.
_WILD = 3.0
# Over a short step, smooth residuals do not miss their model by this share, several times running.
_SHORT, _ROUGH, _STRIKES = 1e-3, 0.03, 3
# Residuals that never miss their model by more than this share are linear.
_STRAIGHT = 1e-7
# The share by which a step of the right length misses, and how fast steps may grow towards it.
_FAIR, _SHORTEST_LEAP, _LONGEST_LEAP = 0.2, 100.0, 1e3
# Where a call fails, the next tries the other side, and then comes closer.
_RETREATS = (-1.0, 0.03, -1.0, 0.03, -1.0)


class GaussNewton(SampleSet):
    """A `Model` of a loss, through a model of each residual.

    Attributes:
        error: How far the latest step's residuals missed the model, over their predicted change.
    """

    def __init__(self, problem: FlatProblem, loss: Loss, centre: Sample, units: Array) -> None:
        super().__init__(problem, loss, centre, units)
        self.error = 1.0
        self._bends: set[bool] = set()  # shared with every branch
        self._trial: Array | None = None
        self._is_bound = False
        self._reach = np.zeros(problem.n)
        self.aim(0.0, math.inf)

    def aim(self, tolerance: float, gradients: float) -> None:
        """End the next descent at this relative decrease, or after so many simplex gradients."""
        self._tolerance, self._allowance = tolerance, gradients * (self.coordinates.dimension + 1)
        self._is_settled, self._strikes = False, 0
        self._tried: set[bytes] = set()

    @property
    def is_rough(self) -> bool:
        """Whether the descent ended on signs of noise."""
        return self._strikes >= _STRIKES

    @property
    def is_linear(self) -> bool:
        """Whether there have been long steps, and a linear model foretold each of them."""
        return self._bends == {False}

    @property
    def is_unfinished(self) -> bool:
        """Whether the descent ended because it had used its calls."""
        return self._allowance <= 0

    @property
    def finest_spacing(self) -> float:
        """Where the errors of noise and of curvature in a difference are equal."""
        return min(math.sqrt(self.noise_level), 0.3)

    def sample(self, radius: float) -> Calls[None]:
        """Take n samples, and more along any variable whose unit proves far off."""
        if self.others:
            return
        radius = max(radius, self.finest_spacing)
        for attempt in range(4):
            for sample in (yield from self.surround(radius)):
                self.add(sample)
            can_move = self.coordinates.offset(np.eye(self.problem.n)).any(axis=1)
            is_unfelt = can_move & (self.column_norms == 0)
            units = wider_units(
                self.problem, self.x, self.units, is_unfelt, self.jacobian_norm == 0
            )
            if attempt == 3 or self.fun == 0 or np.array_equal(units, self.units):
                break
            self.others = []
            self.use_units(units)
        for _ in range(4):
            self.rescale()
            if not (points := self._poising(radius, 10 * radius, self.coordinates.dimension)):
                break
            yield from self.learn(points)

    def surround(self, radius: float) -> Calls[list[Sample]]:
        """A sample in each direction at this distance, or nearby where calls fail."""
        x, project = self.x, self.problem.region.project
        samples = yield from observe(self.problem, stencil(self.coordinates, x, radius))
        for factor in _RETREATS:
            failed = [i for i, sample in enumerate(samples) if self.has_gaps(sample)]
            if not failed:
                break
            points = [project(x + factor * (samples[i].x - x)) for i in failed]
            for i, sample in zip(failed, (yield from observe(self.problem, points)), strict=True):
                # On a boundary there is no other side.
                is_apart = norm(sample.x - x) > 0.1 * abs(factor) * norm(samples[i].x - x)
                if is_apart and sample.failures <= samples[i].failures:
                    samples[i] = sample
        return samples

    def learn(self, points: Sequence[Array]) -> Calls[list[float]]:
        values = []
        self._allowance -= len(points)
        for sample in (yield from observe(self.problem, points)):
            self._tried.add(sample.x.tobytes())
            values.append(self.loss.value(sample.squares))
            is_trial, is_lower = sample.x is self._trial, values[-1] < self.fun
            is_wild = is_trial and self._appraise(sample)
            if is_lower or not is_wild:
                self.add(sample)
            if is_lower and is_trial:
                self.rescale(self._reach)
        return values

    def propose(self, radius: float) -> Trial:
        self._is_settled |= self.is_rough or self.is_unfinished or not self.coordinates.dimension
        if not self._is_settled:
            point, decrease = concentrate(
                self.surrogate, self.loss, self.coordinates, self.x, radius
            )
            length = norm(self.coordinates.offset(point - self.x))
            # A small decrease means nothing while the radius is still growing to fit the problem.
            self._is_bound = length > 0.9 * radius
            is_held_back = self._is_bound and (self.error < 0.1 or not self._tried)
            is_slight = decrease <= self._tolerance * self.fun and not is_held_back
            self._is_settled = is_slight or length <= self.noise_level or not decrease > 0
            if not self._is_settled:
                self._trial = point
                return Trial(point, length, decrease, length)
        return Trial(self.x, 0.0, 0.0, 0.0)

    def geometry(self, radius: float, count: int) -> list[Array]:
        return [] if self._is_settled else self.renewal(radius, count)

    def renewal(self, radius: float, count: int) -> list[Array]:
        """Up to `count` points that make the Jacobian good for steps of this length."""
        spacing = max(_SPACING * min(radius, 1.0), self.finest_spacing)
        return self._poising(spacing, max(radius, 3 * spacing), count)

    def smallest_radius(self, wanted: float) -> float:
        return wanted

    def verdict(self, radius: float, is_smallest: bool) -> Verdict | None:
        """The optimality test makes calls of its own, so it comes after the descent."""
        return Verdict(Status.STALLED)

    def _poising(self, spacing: float, near: float, count: int) -> list[Array]:
        # A sample tells of its direction however close it is, until noise takes over.
        offsets = self.offsets()
        lengths = np.linalg.norm(offsets, axis=1)
        worth = np.minimum(1.0, np.minimum(near / lengths, 3 * lengths / self.finest_spacing))
        offsets *= (spacing * worth**2 / lengths)[:, None]
        gradient = np.nan_to_num(self.gradient)
        return poising_points(
            self.coordinates, self.x, offsets, gradient, spacing, count, self._is_new
        )

    def _proven_units(self, trial: Sample, miss: float, length: float) -> Array:
        """Units that let each variable stride as far as it could if the whole miss were its fault.

        A larger radius would instead throw the non-linear variables out with the linear ones.
        """
        move = np.abs(trial.x - self.x)
        leap = np.minimum(_FAIR * self.column_norms * move / max(miss, 1e-300), _LONGEST_LEAP)
        is_leap = (leap > _SHORTEST_LEAP) & self._is_bound & (not self.has_gaps(trial))
        units = leap * move / (2 * max(length, _SHORT))
        # Beyond what the misfit could call for, a larger unit only spoils the conditioning.
        return np.where(
            is_leap, np.minimum(units, 10 * self.residual_norm / self.column_norms), 0.0
        )

    def _is_new(self, x: Array) -> bool:
        return x.tobytes() not in self._tried

    def _appraise(self, trial: Sample) -> bool:
        """Set `error`, and say whether the trial lies beyond the reach of any local model."""
        step = self.coordinates.offset(trial.x - self.x)
        predicted = self.surrogate.at(step) - self.centre.rows
        miss, expected = (
            self.measure(self.change(trial) - predicted),
            self.jacobian_norm * norm(step),
        )
        self.error = 1.0 if self.has_gaps(trial) else miss / (self.measure(predicted) or 1.0)
        self._reach = self._proven_units(trial, miss, norm(step))
        if norm(step) > _SHORT:
            self._bends.add(miss > _STRAIGHT * expected or self.has_gaps(trial))
        is_rough = miss > _ROUGH * expected and norm(step) < max(_SHORT, 3 * self.noise_level)
        self._strikes = self._strikes + 1 if is_rough else 0
        return miss > _WILD * max(self.residual_norm, expected)
