"""Kraft's SLSQP from SciPy, with finite differences that stay inside the set."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from lovomodel import Status
from lovomodel.adapter import Adapter, Capabilities, Task
from lovomodel_adapters._differences import Differences

# SciPy passes this limit on as a C integer.
_ITERATIONS = 2**30
_STATUS = {0: Status.CONVERGED}
# A run that moves less than this many scales is at the limit of its differences.
_STILL = 1e-6
# An answer needs no restart if the slope at the start was at most this many times the size of f.
_STEEP = 1e3
# Its first Hessian is the identity, so the objective is scaled to this slope. Of 1, 4 and 16, the
# last took the fewest calls on MIX and HS.
_SLOPE = 16.0


class Slsqp(Adapter):
    """SLSQP on the objective, as if it were smooth, restarted after a steep descent.

    Attributes:
        tolerance: It has converged once a step lowers the objective by less than this multiple of
            the gradient's norm at its last restart, in scaled variables.
    """

    name = "slsqp"
    _is_dense = True
    capabilities = Capabilities(
        summary="Sequential quadratic programming with finite differences (SciPy)",
        convex_sets=True,
        batches=True,
    )

    tolerance: float = Field(default=1e-10, gt=0, lt=1)

    def minimize(self, task: Task) -> Status:
        differences, x = Differences(task), task.start
        first, status = task.objective(x), Status.STALLED
        while slope := math.hypot(*differences.gradient(x)):
            outcome = self._descend(task, differences, x, slope)
            last, x = x, differences.inside(outcome.x) if np.isfinite(outcome.x).all() else x
            if np.abs(x - last).max() <= _STILL or not task.objective(x) < task.objective(last):
                return Status.CONVERGED if outcome.status == 0 else status
            status, value = _STATUS.get(outcome.status, Status.STALLED), task.objective(x)
            # Its tolerance is absolute, so after a steep start it can end far too soon.
            if status is Status.CONVERGED and slope <= _STEEP * min(first - value, abs(value)):
                return status
        return Status.CONVERGED

    def _final_radius(self) -> float:
        return 0.1 * math.sqrt(self.tolerance)

    def _descend(
        self, task: Task, differences: Differences, start: NDArray[np.float64], slope: float
    ) -> Any:
        from scipy.optimize import Bounds, minimize

        def value(x: Any) -> float:
            return differences.value(x) / slope * _SLOPE

        def gradient(x: Any) -> Any:
            return differences.gradient(x) / slope * _SLOPE

        return minimize(
            value,
            start,
            jac=gradient,
            method="SLSQP",
            bounds=Bounds(task.lower, task.upper),
            constraints=list(task.constraints),
            options={"ftol": self.tolerance * _SLOPE, "maxiter": _ITERATIONS},
        )
