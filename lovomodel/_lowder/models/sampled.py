"""What the linear and quadratic models share: a piece's values on a sample set."""

import math
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Sequence

import numpy as np

from lovomodel._arrays import Array, Indices, norm
from lovomodel._lowder.calls import Calls
from lovomodel._lowder.geometry.coordinates import ScaledCoordinates
from lovomodel._lowder.geometry.poisedness import poising_points, stencil
from lovomodel._lowder.measure.expansion import Expansion
from lovomodel._lowder.models.model import Trial
from lovomodel._lowder.piece import Piece

# A model is as good as the worst of so many of its latest predictions, as in BOBYQA.
_RECENT = 3


class SampledModel(ABC):
    """The iterate, the other samples, and the points at which the piece failed.

    Attributes:
        points: The samples other than the iterate, one per row, in the user's coordinates.
        noise: The standard deviation of the values.
        decrease: What the latest step promised.
        errors: By how much its latest predictions were off.
        last_step: How far from the iterate the latest of them was.
        first_rises: How the first samples differed from the point around which they were taken.
    """

    # Samples within this many radii count in full towards poisedness.
    _near: float
    # Geometry points lie at this share of the radius.
    _geometry_share: float

    def __init__(self, piece: Piece, coordinates: ScaledCoordinates, x: Array, fun: float) -> None:
        self.function, self.x, self.fun = piece, x, fun
        self.noise = self.decrease = self.last_step = 0.0
        self.first_rises: Array = np.zeros(0)
        self._failed: deque[Array] = deque(maxlen=4 * coordinates.dimension + 8)
        self.restart(coordinates)

    @property
    @abstractmethod
    def size(self) -> int: ...

    @abstractmethod
    def propose(self, radius: float) -> Trial: ...

    @abstractmethod
    def _admit(self, x: Array, value: float) -> None:
        """Take in a new finite sample, with `_add`, and drop another if the set is full."""

    @abstractmethod
    def _fit(self) -> None:
        """Bring the gradient up to date with the samples."""

    def restart(self, coordinates: ScaledCoordinates, hessian: Array | None = None) -> None:
        """Forget every sample but the iterate, and go on in other coordinates."""
        n = coordinates.dimension
        self.coordinates = coordinates
        self.points, self._values = np.zeros((0, len(self.x))), np.zeros(0)
        self.gradient: Array = np.zeros(n)
        self.errors: deque[float] = deque([math.inf], maxlen=_RECENT)
        self.hessian: Array = np.zeros((n, n)) if hessian is None else hessian

    def is_accurate(self, error: float) -> bool:
        return max(self.errors) <= error

    def expansion(self) -> Expansion:
        self._fit()
        return Expansion(self.coordinates, self.x, self.fun, self.gradient, self.hessian)

    def sample(self, radius: float) -> Calls[None]:
        """Build the first sample set."""
        centre = self.fun
        values = yield from self.learn(stencil(self.coordinates, self.x, radius))
        self.first_rises = np.array(values) - centre

    def companions(self, trial: Trial, count: int) -> list[Array]:
        return []

    def learn(self, points: Sequence[Array]) -> Calls[list[float]]:
        values = yield from self.function.values(points)
        for x, value in zip(points, values, strict=True):
            self._note(x, value)
        return values

    def recall(self, points: Array, values: Array) -> None:
        """Take in samples that are paid for, one by one, as a descent would have."""
        for x, value in zip(points, values.tolist(), strict=True):
            self._note(x, value)
            if len(self.points) >= self.coordinates.dimension:
                self._fit()

    def geometry(self, radius: float, count: int) -> list[Array]:
        def has_not_failed(point: Array) -> bool:
            return not any(np.array_equal(point, failed) for failed in self._failed)

        radius *= self._geometry_share
        offsets = self._offsets()
        return poising_points(
            self.coordinates,
            self.x,
            offsets,
            self.gradient,
            radius,
            count,
            has_not_failed,
            self._near,
        )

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

    def _offsets(self) -> Array:
        return self.coordinates.offset(self.points - self.x)

    def _failures_within(self, radius: float) -> Array:
        offsets = self.coordinates.offset(np.reshape(self._failed, (-1, len(self.x))) - self.x)
        near: Array = offsets[np.linalg.norm(offsets, axis=1) <= radius]
        return near
