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


class Slsqp(Adapter):
    """SLSQP on the objective, as if it were smooth, restarted while that still gains.

    Attributes:
        tolerance: It has converged once a step gains less than this share of what the slope at
            its last restart promised over one scale.
    """

    name = "slsqp"
    capabilities = Capabilities(
        summary="Sequential quadratic programming with finite differences (SciPy)",
        convex_sets=True,
        batches=True,
    )

    tolerance: float = Field(default=1e-12, gt=0, lt=1)

    def minimize(self, task: Task) -> Status:
        differences, x = Differences(task), task.start
        lowest, status = task.objective(x), Status.STALLED
        first = lowest
        while slope := math.hypot(*differences.gradient(x)):
            outcome = self._descend(task, differences, x, slope)
            x = differences.inside(outcome.x) if np.isfinite(outcome.x).all() else x
            gain = lowest - task.objective(x)
            lowest -= gain
            # Its tolerance is absolute, so after a steep start it can end far too soon.
            if gain <= math.sqrt(self.tolerance) * min(first - lowest, abs(lowest)):
                return Status.CONVERGED if outcome.status == 0 else status
            status = Status.CONVERGED if outcome.status == 0 else Status.STALLED
            if abs(lowest) <= self.tolerance**2 * slope:
                return status
        return Status.CONVERGED

    def _descend(
        self, task: Task, differences: Differences, start: NDArray[np.float64], slope: float
    ) -> Any:
        """Its first Hessian is the identity, so a slope of 1 makes the first step one scale."""
        from scipy.optimize import Bounds, minimize

        return minimize(
            lambda x: differences.value(x) / slope,
            start,
            jac=lambda x: differences.gradient(x) / slope,
            method="SLSQP",
            bounds=Bounds(task.lower, task.upper),
            constraints=list(task.constraints),
            options={"ftol": self.tolerance, "maxiter": _ITERATIONS},
        )
