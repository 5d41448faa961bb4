"""The model that the descent uses when every black box gives residuals."""

import math
from collections.abc import Sequence

import numpy as np

from lovomodel._arrays import Array, norm
from lovomodel._lowder.calls import Calls
from lovomodel._lowder.geometry.poisedness import poising_points
from lovomodel._lowder.models.concentration import concentrate
from lovomodel._lowder.models.losses import Loss
from lovomodel._lowder.models.model import Trial
from lovomodel._lowder.models.sample_set import SampleSet
from lovomodel._lowder.models.samples import Sample, observe
from lovomodel._problem.flat_problem import FlatProblem

# Geometry points lie this share of the trust radius from x: close, for an accurate Jacobian.
_SPACING = 0.05
# A step whose residuals miss the model by this many times their size is not modelled.
_WILD = 3.0
# Over a short step, smooth residuals do not miss their model by this share, several times running.
_SHORT, _ROUGH, _STRIKES = 1e-3, 0.03, 3
# Residuals that never miss their model by more than this share are linear.
_STRAIGHT = 1e-7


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
        self.aim(0.0, math.inf)

    def aim(self, tolerance: float, gradients: float, least: float = 0.0) -> None:
        """End the next descent at a relative or `least` decrease, or after so many gradients."""
        self._least = least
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
                self.rescale()
        return values

    def recall(self, samples: Sequence[Sample]) -> None:
        """Take in samples that are paid for. Those that it could foretell show if it is linear."""
        for sample in samples:
            is_spanned = len(self.others) >= self.coordinates.dimension and self.is_determined
            if not (is_spanned and self._appraise(sample)):
                self.add(sample)
        self.error = 1.0

    def propose(self, radius: float) -> Trial:
        self._is_settled |= self.is_rough or self.is_unfinished or not self.coordinates.dimension
        if not self._is_settled:
            point, decrease = concentrate(
                self.surrogate, self.loss, self.coordinates, self.x, radius
            )
            length = norm(self.coordinates.offset(point - self.x))
            # A small decrease means nothing while the radius is still growing to fit the problem.
            is_bound = length > 0.9 * radius
            is_held_back = is_bound and (self.error < 0.1 or not self._tried)
            is_slight = (
                decrease <= max(self._tolerance * self.fun, self._least) and not is_held_back
            )
            self._is_settled = is_slight or length <= self.noise_level or not decrease > 0
            if not self._is_settled:
                self._trial = point
                return Trial(point, length, decrease, length)
        return Trial(self.x, 0.0, 0.0, 0.0)

    def companions(self, trial: Trial, count: int) -> list[Array]:
        return []

    def is_accurate(self, error: float) -> bool:
        return False  # it ends its descents by itself, in `propose`

    def geometry(self, radius: float, count: int) -> list[Array]:
        return [] if self._is_settled else self.renewal(radius, count)

    def renewal(self, radius: float, count: int) -> list[Array]:
        """Up to `count` points that make the Jacobian good for steps of this length."""
        spacing = max(_SPACING * min(radius, 1.0), self.finest_spacing)
        return self._poising(spacing, max(radius, 3 * spacing), count)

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
        if norm(step) > _SHORT:
            self._bends.add(miss > _STRAIGHT * expected or self.has_gaps(trial))
        is_rough = miss > _ROUGH * expected and norm(step) < max(_SHORT, 3 * self.noise_level)
        self._strikes = self._strikes + 1 if is_rough else 0
        return miss > _WILD * max(self.residual_norm, expected)
