"""Sets known only by the user's projector, and Dykstra's method to intersect them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lovomodel._arrays import Array, Indices, norm
from lovomodel._declaration import to_array
from lovomodel._errors import ProjectionError
from lovomodel._sets.cones import FLOOR
from lovomodel._sets.interruption import checkpoint
from lovomodel._sets.program import Program
from lovomodel._sets.shapes import Shape

_SWEEPS = 20_000


@dataclass(eq=False)
class OracleShape(Shape):
    """The user's projector, with every answer checked.

    Attributes:
        unit: The shape holds the points x/unit, for the x of the user's set.
        floor: A point counts as at least this large when rounding is estimated.
    """

    function: Callable[[Array], Any]
    unit: float = 1.0
    floor: float = FLOOR

    method = "user's projector"
    is_explicit = False

    def call(self, y: Array) -> Array:
        """One call, with no test of idempotence."""
        checkpoint()
        y = self.unit * y
        try:
            answer = self.function(y.copy())
        except Exception as error:
            raise self._error(f"raised {type(error).__name__}: {error}", y) from error
        try:
            x = to_array(answer)
        except ValueError:
            raise self._error(f"returned {answer!r:.80}, which is not an array", y) from None
        if x.shape != y.shape and not (x.ndim == 0 and y.size == 1):
            raise self._error(f"returned shape {x.shape} where {y.shape} is needed", y)
        if not np.isfinite(x).all():
            raise self._error("returned NaN or an infinity", y)
        return x.reshape(y.shape) / self.unit

    def nearest(self, y: Array) -> Array:
        x = self.call(y)
        if (x == y).all():
            return x
        again = self.call(x)
        if (moved := norm(again - x)) > 5e-9 * max(1.0, norm(x)) + 1e-14 * norm(y):
            raise self._error(f"is not idempotent: it moved its own answer by {moved:.2g}", y)
        return again

    def holds(self, x: Array) -> bool:
        """Entry by entry, so that a huge entry does not excuse an error in the others."""
        sizes = np.abs(x)
        floor = min(max(float(sizes.max()), self.floor), 1.0)
        return norm((self.call(x) - x) / np.maximum(sizes, floor)) <= 1e-12

    def divided(self, unit: float) -> "OracleShape":
        """The set of x/unit."""
        return replace(self, unit=self.unit * unit, floor=self.floor / unit)

    def program(self) -> Program:
        """No constraints are known beforehand; each projection reveals one."""
        return Program(self.size, ())

    def _error(self, fault: str, y: Array) -> ProjectionError:
        name = getattr(self.function, "__name__", type(self.function).__name__)
        point = np.array2string(y, threshold=8, precision=6)
        return ProjectionError(
            f"the projector {name} {fault}, given {point}. "
            "It must return the nearest point of a closed convex set"
        )


def dykstra(
    rest: Callable[[Array], Array], oracles: Sequence[tuple[OracleShape, Indices]], y: Array
) -> Array:
    """Project onto the oracles' sets and one more, in which the answer lies exactly.

    Dykstra's method is proximal gradient ascent on the dual. Nesterov's momentum, restarted when
    it points downhill, takes the square root of the sweeps that a thin wedge needs.
    """
    count = len(oracles)
    corrections = ahead = np.zeros((count, y.size))
    age, gap = 0, np.inf
    for _ in range(_SWEEPS):
        x = rest(y - ahead.sum(axis=0))
        gaps = np.zeros_like(ahead)
        for row, (oracle, indices) in enumerate(oracles):
            gaps[row, indices] = x[indices] - oracle.call((x + count * ahead[row])[indices])
        gap, previous = norm(gaps.ravel()), gap
        size = max(norm(x), FLOOR)
        # The second test is for a projector whose own noise is above rounding.
        if gap <= 1e-14 * max(size, norm(y)) or (previous <= gap <= 1e-11 * size and age < 2):
            return x
        updated = ahead + gaps / count
        age = 0 if np.vdot(gaps, updated - corrections) < 0 else age + 1
        corrections, ahead = updated, updated + age / (age + 3) * (updated - corrections)
    raise ProjectionError(
        f"Dykstra's method left a gap of {gap:.2g} after {_SWEEPS} sweeps: the sets barely meet, "
        "or a `Projection` does not return nearest points. Declare that set with `Convex`, "
        "or give one `Projection` for the whole intersection"
    )
