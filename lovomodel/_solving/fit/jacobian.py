"""What a solver hands over so that a fit can have error bars."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from lovomodel._arrays import Array, Indices, norm

# A Jacobian serves for points within this many standard errors of its own.
_NEARBY = 0.05
# It also serves within this many of the steps by which it was measured.
_OWN_STEPS = 2


class Directions(Protocol):
    """The directions in which x can move. The engine's `ScaledCoordinates` implement this."""

    @property
    def moves(self) -> Array: ...

    def offset(self, difference: Array) -> Array: ...

    def nearest(self, x: Array, offset: Array) -> Array: ...

    def along(self, axes: Array) -> "Directions": ...


@dataclass(frozen=True, eq=False)
class Jacobian:
    """The slopes of every row of residuals at a point, kept or not.

    Attributes:
        x: The point, as solvers see it.
        coordinates: The k directions that are covered. They span all that the equalities allow.
        slopes: The change in the residuals over each of `coordinates.moves`, of shape `(k, r, d)`.
            Rows are padded with zeros to the widest, and are NaN where a call failed.
        errors: For each direction, the norm by which the kept rows' slopes may be off. A
            combination of slopes that is no larger counts as zero.
        noise: The standard deviation of one residual from call to call.
        is_rough: Whether it is only good for choosing the steps of a better one.
    """

    x: Array
    coordinates: Directions
    slopes: Array
    errors: Array
    noise: float = 0.0
    is_rough: bool = False

    def holds_at(self, x: Array, kept: Indices, fun: float) -> bool:
        """Whether it gives the errors at x, where the rows `kept` have this sum of squares."""
        slopes = self.slopes[:, kept]
        if self.is_rough or not (np.isfinite(slopes).all() and np.isfinite(self.errors).all()):
            return False
        offset = self.coordinates.offset(x - self.x)
        change = np.tensordot(offset, slopes, 1).ravel()
        is_own_point = norm(offset) <= _OWN_STEPS
        return is_own_point or bool(change @ change <= _NEARBY**2 * fun / len(change))
