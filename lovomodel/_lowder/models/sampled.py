"""What the linear and quadratic models share: a piece's values on a sample set."""

import math
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Sequence

import numpy as np

from lovomodel._arrays import Array, Indices, norm
from lovomodel._lowder.geometry.coordinates import ScaledCoordinates
from lovomodel._lowder.geometry.poisedness import poising_points, stencil
from lovomodel._lowder.measure.stopping import StoppingTest
from lovomodel._lowder.models.model import Trial, Verdict
from lovomodel._lowder.piece import Calls, Piece
from lovomodel._problem.status import Status

_AT_A_HIDDEN_CONSTRAINT = (
    "Calls fail right beside this point, so the optimality test could not pass. If the black box "
    "is undefined there, declare that with bounds or constraints."
)


class SampledModel(ABC):
    """The iterate, the other samples, and the points at which the piece failed.

    Attributes:
        points: The samples other than the iterate, one per row, in the user's coordinates.
    """

    # Samples within this many radii count in full towards poisedness.
    _near: float
    # Geometry points lie at this share of the radius.
    _geometry_share: float

    def __init__(
        self, piece: Piece, coordinates: ScaledCoordinates, scale: Array, x: Array, fun: float
    ) -> None:
        self.piece, self.coordinates, self.x, self.fun = piece, coordinates, x, fun
        self.test = StoppingTest(coordinates, scale)
        self.points, self._values = np.zeros((0, len(x))), np.zeros(0)
        self.gradient: Array = np.zeros(coordinates.dimension)
        self._failed: deque[Array] = deque(maxlen=4 * coordinates.dimension + 8)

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

    def sample(self, radius: float) -> Calls[None]:
        yield from self.learn(stencil(self.coordinates, self.x, radius))

    def learn(self, points: Sequence[Array]) -> Calls[list[float]]:
        values = yield from self.piece.values(points)
        for x, value in zip(points, values, strict=True):
            self._note(x, value)
        return values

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

    def smallest_radius(self, wanted: float) -> float:
        return self.test.smallest_radius(self.x, self.fun, wanted)

    def stationarity(self) -> float:
        return self.test.stationarity(self.x, self.gradient)

    def verdict(self, radius: float, is_smallest: bool) -> Verdict | None:
        if self.coordinates.dimension == 0:
            return Verdict(Status.CONVERGED, 0.0)
        return self._judge(radius) if is_smallest else None

    def conclude(self, radius: float) -> Calls[Verdict]:
        """The verdict to report, after the last short step and against a measured variation."""
        if self.coordinates.dimension == 0:
            return Verdict(Status.CONVERGED, 0.0)
        if (trial := self.propose(radius)).decrease > 0:
            yield from self.learn([trial.x])
        yield from self.test.calibrate(self.piece, self.x, self.fun, radius)
        return self._judge(radius)

    def _judge(self, radius: float) -> Verdict:
        self._fit()
        is_near = np.linalg.norm(self._offsets(), axis=1) <= 10 * radius
        rises = self._values[is_near] - self.fun
        verdict = self.test.verdict(self.x, self.fun, self.gradient, rises, radius)
        if len(self._failures_within(10 * radius)) > 1:
            is_spanned = len(rises) >= self.coordinates.dimension
            if not is_spanned or (verdict.status is Status.STALLED and not verdict.message):
                return Verdict(Status.STALLED, verdict.stationarity, _AT_A_HIDDEN_CONSTRAINT)
        return verdict

    def _note(self, x: Array, value: float) -> None:
        if not math.isfinite(value):
            self._failed.append(x)
            return
        length = norm(self.coordinates.offset(x - self.x))
        if length > 0 and not (self.points == x).all(axis=1).any():
            self.test.observe(self.x, length, value, self.fun)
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
