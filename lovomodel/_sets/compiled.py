"""The shape of any conic program."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from lovomodel._arrays import Array, norm
from lovomodel._sets.cones import FLOOR, ROUNDING
from lovomodel._sets.conic import ConicProjector
from lovomodel._sets.memo import Memo
from lovomodel._sets.polyhedra import simple_bounds
from lovomodel._sets.program import Program
from lovomodel._sets.shapes import Shape
from lovomodel._sets.sparse import SparseProjector

# With auxiliaries, a point counts as inside if its projection is this near, beyond rounding.
_NEAR = 1e-10


@dataclass(eq=False)
class CompiledShape(Shape):
    """A set that only a solver can project onto.

    Attributes:
        domain: Bounds that the program implies, beyond its linear rows.
        verifier: Names a constraint, as the user wrote it, that a point violates.
    """

    constraints: Program
    domain: tuple[Array, Array] | None = None
    verifier: Callable[[Array], str | None] | None = None
    _nearest: Memo[Array] = field(default_factory=Memo)

    method = "conic program"

    def __post_init__(self) -> None:
        self.is_explicit = not self.constraints.auxiliaries

    @cached_property
    def _projector(self) -> ConicProjector | SparseProjector:
        return (SparseProjector if self.constraints.is_sparse else ConicProjector)(self.constraints)

    def _solve(self, y: Array) -> Array:
        z = self._nearest.get(y)
        return self._nearest.put(y, self._projector.nearest(y)) if z is None else z

    def nearest(self, y: Array) -> Array:
        return self._solve(y)[: self.size].copy()

    def lift(self, x: Array) -> Array:
        return np.empty(0) if self.is_explicit else self._solve(x)[self.size :]

    def holds(self, x: Array) -> bool:
        if self.is_explicit:
            return self.constraints.holds(x)
        if self.constraints.holds(np.concatenate([x, self.lift(x)])):
            return True
        sizes = np.abs(x)
        beyond = np.maximum(np.abs(self.nearest(x) - x) - ROUNDING * sizes, 0.0)
        return norm(beyond) <= _NEAR * min(max(float(sizes.max()), FLOOR), 1.0)

    def violated(self, x: Array) -> str | None:
        return self.verifier(x) if self.verifier else None

    def bounds(self) -> tuple[Array, Array]:
        lower, upper = simple_bounds(self.constraints)
        low, high = self.domain or (lower, upper)
        return np.maximum(lower, low), np.minimum(upper, high)

    def program(self) -> Program:
        return self.constraints
