"""The samples behind a model of residuals, and the Jacobian that they give."""

import copy
import math
from functools import cached_property
from typing import Self

import numpy as np

from lovomodel._arrays import EPS, Array
from lovomodel._lowder.geometry.coordinates import ScaledCoordinates
from lovomodel._lowder.measure.expansion import Expansion
from lovomodel._lowder.models.model import ExactModel
from lovomodel._lowder.models.surrogate import InterpolationMaps, Surrogate
from lovomodel._problem.objective.base import Objective, Piece, Sample
from lovomodel._problem.objective.squares import squares, widened

# Exact residuals still carry a few roundings.
ROUNDING = 4 * EPS
# The following were set with NIST's regressions and seeds 0 and 1 of TRIM in view.
# It holds so many samples per n + 1, or twice as many once it is of second order.
_SAMPLES = 3
# A sample with more leverage than this alone tells of some direction, and is not dropped.
_NEEDED = 0.9
# At this condition number of the Jacobian, the residuals no longer determine x.
_SINGULAR = 1e6
# A typical row has fallen less than this share of them, so that most may have a huge weight.
_TYPICAL_ROW = 0.8


class SampleSet(ExactModel):
    """A bounded number of samples, around the one at which the objective is lowest.

    Attributes:
        resolution: The distance in units over which the residuals change by their noise.
        is_second_order: Set once Gauss-Newton steps prove slow, to model curvature with more care.
    """

    def __init__(
        self, objective: Objective, coordinates: ScaledCoordinates, centre: Sample
    ) -> None:
        self.objective, self.coordinates = objective, coordinates
        self.resolution, self.is_second_order = ROUNDING, False
        self._first_values = centre.values
        self._arrange(centre, [])

    @property
    def size(self) -> int:
        """The most samples beside the centre."""
        return _SAMPLES * (1 + self.is_second_order) * (self.coordinates.dimension + 1)

    @cached_property
    def _piece(self) -> Piece:
        return self.objective.reads.piece(self.weights, self.centre.rows.shape[1])

    @property
    def piece(self) -> Piece:
        return self._piece

    def expansion(self) -> Expansion:
        """Gauss-Newton's quadratic, of the weighted sum of squares."""
        at = Expansion.level(self.piece, self.coordinates, self.x, self.residual_norm**2)
        if not self.others:
            return at
        gradient, hessian = 2 * self.gradient, 2 * self.sensitivity
        return at._replace(gradient=gradient, hessian=hessian, evenness=self._evenness)

    @cached_property
    def _evenness(self) -> float:
        """The share that is left of the sum, over that of a typical row."""
        first, values = self._first_values, self.centre.values
        if not (is_kept := (self.weights > 0) & (first > 0) & (first + values < np.inf)).any():
            return 1.0
        shares = np.sort(values[is_kept] / first[is_kept])
        typical = shares[int(_TYPICAL_ROW * (len(shares) - 1))]
        return min(values[is_kept].sum() / first[is_kept].sum() / typical, 1.0) if typical else 1.0

    @cached_property
    def weights(self) -> Array:
        """The weight of each row at the centre."""
        return self.objective.weights(self.centre.values)

    @cached_property
    def surrogate(self) -> Surrogate:
        rows = self.centre.rows
        differences = np.empty((len(self.others), rows.size))
        for difference, other in zip(differences, self.others, strict=True):
            np.subtract(other.rows.ravel(), rows.ravel(), out=difference)
        return Surrogate(
            rows, self.weights, self.offsets(), differences, self.resolution, self.is_second_order
        )

    @cached_property
    def sensitivity(self) -> Array:
        """JᵀWJ at the centre."""
        weighted = self.surrogate.slopes * self.surrogate.roots(self.weights)
        return weighted @ weighted.T

    @property
    def gradient(self) -> Array:
        """JᵀWF at the centre: half the gradient of the objective."""
        return (
            self.surrogate.slopes @ np.nan_to_num(self.centre.rows * self.weights[:, None]).ravel()
        )

    @property
    def residual_norm(self) -> float:
        """‖F‖, the weighted norm of the residuals at the centre."""
        return self.norm_of(self.centre.rows)

    @property
    def jacobian_norm(self) -> float:
        """‖J‖, weighted alike."""
        return math.sqrt(np.trace(self.sensitivity))

    @property
    def column_norms(self) -> Array:
        """The norm of the Jacobian's column for each entry of x, in the user's coordinates."""
        entries = self.coordinates.offset(np.eye(len(self.x)))
        norms: Array = np.sqrt(np.abs(((entries @ self.sensitivity) * entries).sum(axis=1)))
        return norms

    def is_determined(self, condition: float = _SINGULAR) -> bool:
        """False where some variable has lost its effect, as on a plateau or at a saddle."""
        values = np.linalg.eigvalsh(np.nan_to_num(self.sensitivity))
        return bool(values[0] * condition**2 > values[-1])

    def norm_of(self, rows: Array) -> float:
        """The norm of any rows under the centre's weights. Failed rows count for nothing."""
        values = squares(rows)
        return math.sqrt(self.weights @ np.where(values < np.inf, values, 0.0))

    def offsets(self) -> Array:
        points = np.array([other.x for other in self.others]).reshape(-1, len(self.x))
        return self.coordinates.offset(points - self.x)

    def add(self, sample: Sample) -> None:
        """Take in a sample. Beyond `size`, the farthest that can be spared makes way."""
        if sample.values.min() == np.inf:
            return
        centre = self.centre
        if self.objective.value(sample.values) < self.fun:
            sample, centre = centre, sample
        samples = [centre, *(s for s in self.others if (s.x != sample.x).any()), sample]
        # The width of a black box's rows is unknown until a call of it succeeds.
        width = max(s.rows.shape[1] for s in samples)
        centre, *others = [s._replace(rows=widened(s.rows, width)) for s in samples]
        self._arrange(centre, others)
        if len(self.others) > self.size:
            offsets = self.offsets()
            is_spare = InterpolationMaps(offsets, self.resolution).leverage < _NEEDED
            del self.others[int((np.linalg.norm(offsets, axis=1) * is_spare).argmax())]

    def branch(self, objective: Objective) -> Self:
        """A copy with the same samples, around the lowest of them under another objective."""
        twin, samples = copy.copy(self), [self.centre, *self.others]
        best = int(np.argmin([objective.value(sample.values) for sample in samples]))
        twin.objective = objective
        twin._arrange(samples.pop(best), samples)
        return twin

    def _arrange(self, centre: Sample, others: list[Sample]) -> None:
        """Keep the samples that are far enough from x to tell anything, and nothing derived."""
        self.centre, self.x, self.fun = centre, centre.x, self.objective.value(centre.values)
        self.others = others
        is_apart = np.linalg.norm(self.offsets(), axis=1) > self.resolution
        self.others = [other for other, keep in zip(others, is_apart, strict=True) if keep]
        for name in ("weights", "_piece", "surrogate", "sensitivity", "_evenness"):
            self.__dict__.pop(name, None)
