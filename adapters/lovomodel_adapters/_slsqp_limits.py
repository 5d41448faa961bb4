"""The limits as SLSQP's constraints."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from lovomodel.adapter import Task
from lovomodel_adapters._differences import Differences, Vector

# SLSQP has one accuracy for f and the constraints. It is made this share of each tolerance,
_SHARE = 0.01
# but no coarser than this and no finer than rounding, in the units of the slacks.
_COARSEST, _FINEST = 1e-8, 1e-13
# Forward differences are good to about 1e-8, so a gradient this near the span of others is in it.
_DEPENDENT = 1e-6


def limit_constraints(
    task: Task, differences: Differences, start: Vector, accuracy: float
) -> list[Any]:
    """An equality that depends on others at the start would end the run, so it is left out."""
    if not task.is_equality.size:
        return []
    factors = accuracy / np.clip(_SHARE * task.tolerance, _FINEST, _COARSEST)

    def constraint(kind: str, rows: NDArray[np.bool_]) -> dict[str, Any]:
        return {
            "type": kind,
            "fun": lambda x: (factors * differences.slacks(x))[rows],
            "jac": lambda x: (factors[:, None] * differences.jacobian(x))[rows],
        }

    parts = {"eq": independent(task, differences.jacobian(start)), "ineq": ~task.is_equality}
    return [constraint(kind, rows) for kind, rows in parts.items() if rows.any()]


def independent(task: Task, jacobian: Vector) -> NDArray[np.bool_]:
    """The equalities whose gradients add to those of the sets and of the equalities before them."""
    normals = [row for c in task.constraints if np.all(c.lb == c.ub) for row in np.asarray(c.A)]
    basis = np.linalg.qr(np.reshape(normals, (-1, task.n)).T)[0]
    is_independent = np.zeros(len(jacobian), dtype=bool)
    for row in np.flatnonzero(task.is_equality):
        rest = jacobian[row] - basis @ (basis.T @ jacobian[row])
        if (length := np.linalg.norm(rest)) > _DEPENDENT * np.linalg.norm(jacobian[row]):
            basis, is_independent[row] = np.c_[basis, rest / length], True
    return is_independent
