"""The samples behind a model: which is the centre, which are kept, and in what units."""

import copy
import math
from functools import cached_property
from typing import Self

import numpy as np

from lovomodel._arrays import EPS, Array
from lovomodel._lowder.geometry.choice import coordinates_for
from lovomodel._lowder.measure.expansion import Expansion
from lovomodel._lowder.measure.units import followed_units
from lovomodel._lowder.models.losses import Loss
from lovomodel._lowder.models.samples import KeptRows, Sample, squares, widened
from lovomodel._lowder.models.surrogate import InterpolationMaps, Surrogate
from lovomodel._lowder.piece import Piece
from lovomodel._problem.flat_problem import FlatProblem

# New coordinates are worth making once some unit is off by this factor.
_RESCALE = 2.0
# At these condition numbers of the Jacobian, oblique coordinates are out of date, and the residuals
# no longer determine x.
_STALE, _SINGULAR = 1e4, 1e6


class SampleSet:
    """A bounded number of samples, around the one at which `loss` is lowest.

    Attributes:
        fun: The loss at the centre.
        noise_level: The distance in units over which the residuals change by their noise.
        is_wary: Set once Gauss-Newton steps prove slow, to model curvature with more care.
    """

    def __init__(self, problem: FlatProblem, loss: Loss, centre: Sample, units: Array) -> None:
        self.problem, self.loss, self.centre = problem, loss, centre
        self.fun = loss.value(centre.squares)
        self.others: list[Sample] = []
        self.noise_level, self.is_wary = 4 * EPS, False
        self._support = Piece(problem, np.arange(problem.r)).support
        self.longest_units, self._first_norm = units, self.residual_norm
        self.use_units(units)

    @property
    def x(self) -> Array:
        return self.centre.x

    @property
    def size(self) -> int:
        """The most samples beside the centre."""
        return (6 if self.is_wary else 3) * (self.coordinates.dimension + 1)

    @property
    def function(self) -> KeptRows:
        return KeptRows(self.problem, self.weights, self.centre.rows.shape[1])

    def expansion(self) -> Expansion:
        """Gauss-Newton's quadratic, of the weighted sum of squares."""
        n, squares = self.coordinates.dimension, self.function.size
        g, h = (self.gradient, self.sensitivity) if self.others else (np.zeros(n), np.zeros((n, n)))
        return Expansion(self.coordinates, self.x, self.residual_norm**2, 2 * g, 2 * h, squares)

    @cached_property
    def weights(self) -> Array:
        """The weight of each row at the centre."""
        return self.loss.weights(self.centre.squares)

    @cached_property
    def surrogate(self) -> Surrogate:
        rows = self.centre.rows
        differences = np.empty((len(self.others), rows.size))
        for difference, other in zip(differences, self.others, strict=True):
            np.subtract(other.rows.ravel(), rows.ravel(), out=difference)
        return Surrogate(
            rows, self.weights, self.offsets(), differences, self.noise_level, self.is_wary
        )

    @cached_property
    def sensitivity(self) -> Array:
        """JᵀWJ at the centre."""
        weighted = self.surrogate.slopes * self.surrogate.roots(self.weights)
        return weighted @ weighted.T

    @property
    def gradient(self) -> Array:
        """JᵀWF at the centre: half the gradient of the loss."""
        return (
            self.surrogate.slopes @ np.nan_to_num(self.centre.rows * self.weights[:, None]).ravel()
        )

    @property
    def residual_norm(self) -> float:
        """‖F‖, the weighted norm of the residuals at the centre."""
        return self.measure(self.centre.rows)

    @property
    def jacobian_norm(self) -> float:
        """‖J‖, weighted alike."""
        return math.sqrt(np.trace(self.sensitivity))

    @property
    def column_norms(self) -> Array:
        """The norm of the Jacobian's column for each entry of x, in the user's coordinates."""
        entries = self.coordinates.offset(np.eye(self.problem.n))
        norms: Array = np.sqrt(np.abs(((entries @ self.sensitivity) * entries).sum(axis=1)))
        return norms

    @property
    def is_determined(self) -> bool:
        """False where some variable has lost its effect, as on a plateau or at a saddle."""
        return self._has_condition(_SINGULAR)

    def _has_condition(self, most: float) -> bool:
        values = np.linalg.eigvalsh(np.nan_to_num(self.sensitivity))
        return bool(values[0] * most**2 > values[-1])

    def measure(self, rows: Array) -> float:
        """The norm of any rows under the centre's weights. Failed rows count for nothing."""
        values = squares(rows)
        return math.sqrt(self.weights @ np.where(values < np.inf, values, 0.0))

    def change(self, sample: Sample) -> Array:
        """The residuals of a sample less those of the centre."""
        width = self.centre.rows.shape[1]
        return widened(sample.rows[:, :width], width) - self.centre.rows

    def has_gaps(self, sample: Sample) -> bool:
        """Whether a row that counts at the centre failed in this sample."""
        return bool(np.isnan(sample.rows[self.weights > 0, 0]).any())

    def offsets(self) -> Array:
        points = np.array([other.x for other in self.others]).reshape(-1, len(self.x))
        return self.coordinates.offset(points - self.x)

    def add(self, sample: Sample) -> None:
        """Take in a sample. Beyond `size`, the farthest that can be spared makes way."""
        value = self.loss.value(sample.squares)
        if np.isnan(sample.rows).all():
            return
        if value < self.fun:
            sample, self.centre, self.fun = self.centre, sample, value
        samples = [self.centre, *(s for s in self.others if (s.x != sample.x).any()), sample]
        # The width of a black box's rows is unknown until a call of it succeeds.
        width = max(s.rows.shape[1] for s in samples)
        self.centre, *self.others = [Sample(x, widened(rows, width)) for x, rows in samples]
        self._prune()
        if len(self.others) > self.size:
            offsets = self.offsets()
            is_spare = InterpolationMaps(offsets, self.noise_level).leverage < 0.9
            del self.others[int((np.linalg.norm(offsets, axis=1) * is_spare).argmax())]

    def branch(self, loss: Loss) -> Self:
        """A copy with the same samples, around the lowest of them under another loss."""
        twin = copy.copy(self)
        samples = [self.centre, *self.others]
        values = [loss.value(sample.squares) for sample in samples]
        best = int(np.argmin(values))
        twin.loss, twin.fun, twin.centre = loss, values[best], samples.pop(best)
        twin.others = samples
        twin._prune()
        return twin

    def allow_for(self, noise_level: float) -> None:
        """Take the residuals to be this noisy."""
        self.noise_level = noise_level
        self._prune()

    def use_units(self, units: Array) -> None:
        self._is_oblique = False
        self.units, self.coordinates = units, coordinates_for(self.problem, self._support, units)
        self._prune()

    def use_axes(self, axes: Array) -> None:
        """Go on in coordinates along these offsets, for as long as they suit the Jacobian."""
        self.coordinates, self._is_oblique = self.coordinates.along(axes), True
        self._prune()

    def rescale(self, column_norms: Array | None = None) -> None:
        """Let the units follow the centre and the Jacobian there, by default the model's own."""
        if self._is_oblique and (column_norms is not None or self._has_condition(_STALE)):
            return
        column_norms = self.column_norms if column_norms is None else column_norms
        norms = self.residual_norm, self._first_norm
        units = followed_units(self.x, column_norms, *norms, self.longest_units)
        declared = self.problem.declared_scale
        units = np.where(np.isnan(declared), np.where(units > 0, units, self.units), declared)
        width = self.problem.region.upper - self.problem.region.lower
        units = np.where(np.isnan(declared) & (width > 0), np.minimum(units, width), units)
        if self._is_oblique or np.abs(np.log(units / self.units)).max() > math.log(_RESCALE):
            self.use_units(units)

    def _prune(self) -> None:
        """Drop the samples that are too close to tell anything, and all that was derived."""
        is_apart = np.linalg.norm(self.offsets(), axis=1) > self.noise_level
        self.others = [other for other, keep in zip(self.others, is_apart, strict=True) if keep]
        for name in ("weights", "surrogate", "sensitivity"):
            self.__dict__.pop(name, None)
