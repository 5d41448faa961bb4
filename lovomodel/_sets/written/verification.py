"""Testing a point against the user's own constraints, by the values that cvxpy computes."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import cvxpy as cp
import numpy as np

from lovomodel._arrays import Array, norm
from lovomodel._sets.matrices import to_dense
from lovomodel._sets.written.atoms import nodes
from lovomodel._sets.written.conic_form import CVXPY_LOCK

# A violation counts if it is above this share of the constraint's sides, and a move by this share
# of max(1, ‖x‖) does not explain it. Every call is promised to be that near.
_SHARE = 1e-8
# cvxpy gives these a value by solving a problem, or to a loose tolerance.
_INEXACT = "SuppFuncAtom", "indicator"


class Verifier:
    """Knows the non-linear inequalities in x alone. cvxpy passes the others on as they are."""

    def __init__(self, x: Any, constraints: Sequence[Any]) -> None:
        self._x = x
        self._constraints = [c for c in constraints if _is_testable(c, x)]

    def __call__(self, x: Array) -> str | None:
        """The first constraint that x clearly violates, in words."""
        with CVXPY_LOCK, np.errstate(all="ignore"):
            for constraint in self._constraints:
                # cvxpy has no value for a matrix that is singular, or not quite symmetric.
                with suppress(ValueError):
                    if excess := self._excess(constraint, x):
                        return f"{constraint!s:.200} by {excess:.3g}"
        return None

    def _excess(self, constraint: Any, x: Array) -> float:
        """Comparisons with NaN fail, so the edge of an atom's domain is not judged."""
        excess, size = self._sides(constraint, x)
        allowed, length = _SHARE * size, _SHARE * max(norm(x), 1.0)
        for entry in range(-1, x.size):
            if not (excess > allowed).any():
                break
            # One move of all entries explains most rounding, and spares a move of each.
            move = length * (
                np.cos(np.arange(x.size)) if entry < 0 else np.eye(1, x.size, entry)[0]
            )
            for moved in x + move, x - move:
                allowed = allowed + np.abs(self._sides(constraint, moved)[0] - excess)
        return float(excess.max(where=excess > allowed, initial=0.0))

    def _sides(self, constraint: Any, x: Array) -> tuple[Array, Array]:
        self._x.save_value(x)
        sides = [np.atleast_1d(to_dense(side.value).real) for side in constraint.args]
        if isinstance(constraint, cp.constraints.Inequality):
            return sides[0] - sides[1], np.abs(sides[0]) + np.abs(sides[1])
        return (-sides[0] if isinstance(constraint, cp.NonNeg) else sides[0]), np.abs(sides[0])


def _is_testable(constraint: Any, x: Any) -> bool:
    return (
        isinstance(constraint, cp.constraints.Inequality | cp.NonNeg | cp.NonPos)
        and not all(side.is_affine() for side in constraint.args)
        and [variable.id for variable in constraint.variables()] == [x.id]
        and not any(type(node).__name__ in _INEXACT for node in nodes(constraint))
    )
