"""What the linear and quadratic models share: one piece's values on a sample set."""

import math
from abc import abstractmethod
from collections import deque
from collections.abc import Iterator, Sequence

import numpy as np

from lovomodel._arrays import Array, Indices, norm
from lovomodel._lowder.geometry.coordinates import ScaledCoordinates
from lovomodel._lowder.geometry.poisedness import poising_points, stencil
from lovomodel._lowder.measure.expansion import Expansion
from lovomodel._lowder.measure.measurement import Measurement
from lovomodel._lowder.measure.optimality import Precision
from lovomodel._lowder.measure.units import revised_axes
from lovomodel._lowder.models.model import ExactModel, Trial
from lovomodel._lowder.parameters import Parameters
from lovomodel._problem.flat_problem import FlatProblem
from lovomodel._problem.objective.base import Piece, Sample

# A model is as good as the worst of so many of its latest predictions, as in BOBYQA.
_RECENT = 3
# It remembers so many failed points per n + 2: enough to place a plane between them and the rest.
_FAILURES = 4
# Noise up to this share of the size of f is a few dozen roundings, which need no allowance.
_ROUNDING = 1e-14
# Over a unit, f is to change by an order of magnitude more than its error.
_ABOVE_ERROR = 10.0


class InterpolatingModel(ExactModel):
    """The iterate, the other samples, and the points at which the piece failed.

    Attributes:
        points: The samples other than the iterate, one per row, in the user's coordinates.
        errors: By how much its latest predictions were off.
        last_step: How far from the iterate the latest of them was.
    """

    # Samples within this many radii count in full towards poisedness.
    _near: float
    # Geometry points lie at this share of the radius.
    _geometry_share: float

    def __init__(
        self, problem: FlatProblem, piece: Piece, coordinates: ScaledCoordinates, centre: Sample
    ) -> None:
        self._problem, self.objective, self._piece = problem, piece, piece
        self.x, self.fun = centre.x, piece.value(centre.values)
        self._is_sampled, self.last_step = False, 0.0
        self._latest: list[float] = []
        self._failed: deque[Array] = deque(maxlen=_FAILURES * (coordinates.dimension + 2))
        self._restart(coordinates)

    @abstractmethod
    def _admit(self, x: Array, value: float) -> None:
        """Take in a new finite sample, with `_add`, and drop another if the set is full."""

    @abstractmethod
    def _fit(self) -> None:
        """Bring the gradient up to date with the samples."""

    @property
    def piece(self) -> Piece:
        return self._piece

    @property
    def is_sampled(self) -> bool:
        return self._is_sampled

    @property
    def memory(self) -> int:
        return 0

    def recall(self, samples: Sequence[Sample], parameters: Parameters) -> bool:
        return False

    @property
    def latest_error(self) -> float:
        return max(self.errors)

    def is_accurate(self, error: float) -> bool:
        return self.latest_error <= error

    def expansion(self) -> Expansion:
        self._fit()
        terms = self.fun, self.gradient, self.hessian
        return Expansion(self._piece, self.coordinates, self.x, *terms)

    def spacing(self, radius: float) -> Array:
        return np.full(self.coordinates.dimension, radius)

    def first_points(self, radius: float) -> Iterator[list[Array]]:
        centre, self._is_sampled = self.fun, True
        yield stencil(self.coordinates, self.x, radius)
        self.first_differences = np.array(self._latest) - centre

    def update(self, samples: Sequence[Sample], trial: Trial | None = None) -> list[float]:
        self._latest = [self._piece.value(sample.values) for sample in samples]
        for sample, value in zip(samples, self._latest, strict=True):
            self._note(sample.x, value)
        return self._latest

    def geometry(self, radius: float, count: int) -> list[Array]:
        def has_not_failed(point: Array) -> bool:
            return not any(np.array_equal(point, failed) for failed in self._failed)

        return poising_points(
            self.coordinates,
            self.x,
            self.offsets(),
            self.gradient,
            radius * self._geometry_share,
            count,
            has_not_failed,
            self._near,
        )

    def rescale(self, measurement: Measurement, is_early: bool) -> bool:
        # Later on, the distance that is left says nothing of how large the variables are.
        axes = revised_axes(measurement, self._problem, is_relative=not is_early)
        if axes is not None:
            self._restart_along(axes, measurement)
        return axes is not None

    def revise(self, measurement: Measurement, precision: Precision) -> None:
        at = measurement.expansion
        size, error = precision.size(at), precision.error(at)
        self.noise = precision.noise if precision.noise > _ROUNDING * size else 0.0
        axes = revised_axes(measurement, self._problem, max(size, _ABOVE_ERROR * error))
        if axes is not None or self.noise:  # the old samples are then too close to tell anything
            self._restart_along(np.eye(len(at.gradient)) if axes is None else axes, measurement)

    def offsets(self) -> Array:
        return self.coordinates.offset(self.points - self.x)

    def failures_within(self, radius: float) -> Array:
        offsets = self.coordinates.offset(np.reshape(self._failed, (-1, len(self.x))) - self.x)
        near: Array = offsets[np.linalg.norm(offsets, axis=1) <= radius]
        return near

    def _restart_along(self, axes: Array, measurement: Measurement) -> None:
        """Begin again along these axes, from the curvature that was measured."""
        at, coordinates = measurement.expansion, self.coordinates.along(axes)
        change = at.coordinates.offset(coordinates.moves)
        self._restart(coordinates, change @ at.hessian @ change.T)

    def _restart(self, coordinates: ScaledCoordinates, hessian: Array | None = None) -> None:
        """Forget every sample but the iterate, and go on in other coordinates."""
        n = coordinates.dimension
        self.coordinates = coordinates
        self.points, self._values = np.zeros((0, len(self.x))), np.zeros(0)
        self.gradient: Array = np.zeros(n)
        self.errors: deque[float] = deque([math.inf], maxlen=_RECENT)
        self.hessian: Array = np.zeros((n, n)) if hessian is None else hessian

    def _note(self, x: Array, value: float) -> None:
        if not math.isfinite(value):
            self._failed.append(x)
            return
        d = self.coordinates.offset(x - self.x)
        if d.any() and not (self.points == x).all(axis=1).any():
            self.errors.append(
                abs(value - self.fun - float(d @ (self.gradient + self.hessian @ d / 2)))
            )
            self.last_step = norm(d)
            self._admit(x, value)

    def _add(self, x: Array, value: float) -> None:
        if value < self.fun:
            (self.x, self.fun), (x, value) = (x, value), (self.x, self.fun)
        self.points = np.concatenate([self.points, x[None]])
        self._values = np.append(self._values, value)

    def _keep(self, rows: Indices) -> None:
        self.points, self._values = self.points[rows], self._values[rows]
