"""Kraft's SLSQP from SciPy, with finite differences that stay inside the set."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from lovomodel import Status
from lovomodel.adapter import Adapter, Capabilities, Task
from lovomodel_adapters._differences import Differences
from lovomodel_adapters._limits import CLOSER, violation
from lovomodel_adapters._slsqp_limits import independent, limit_constraints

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
# A first descent that gets no closer to the limits is tried again with f this much flatter.
# Of 16 and 64, the latter solved more of HSC.
_DAMPING = 64.0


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
        limits=True,
    )

    tolerance: float = Field(default=1e-10, gt=0, lt=1)

    def minimize(self, task: Task) -> Status:
        if task.is_equality.size:
            return self._minimize_under_limits(task)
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

    def _minimize_under_limits(self, task: Task) -> Status:
        """Here f may have to rise, and a point where it is flat may break a limit."""
        differences, x = Differences(task), task.start
        first, status, damping = task.objective(x), Status.STALLED, 1.0
        while True:
            slope = math.hypot(*differences.gradient(x))
            held = independent(task, differences.jacobian(x)).sum()
            outcome = self._descend(task, differences, x, damping * _unit(slope, task.objective(x)))
            last, x = x, differences.inside(outcome.x) if np.isfinite(outcome.x).all() else x
            before, missed, value = violation(task, last), violation(task, x), task.objective(x)
            lacked = missed and held < task.is_equality.sum()
            if lacked and independent(task, differences.jacobian(x)).sum() > held:
                continue  # with an equality that was left out
            if missed > CLOSER * before and last is task.start and damping == 1:
                x, damping = last, _DAMPING
                continue
            if missed:
                if before and missed > CLOSER * before:
                    return status if status is Status.CONVERGED else Status.INFEASIBLE
                continue
            if np.abs(x - last).max() <= _STILL or not (before or value < task.objective(last)):
                return Status.CONVERGED if outcome.status == 0 else status
            status = _STATUS.get(outcome.status, Status.STALLED)
            if status is Status.CONVERGED and slope <= _STEEP * min(abs(first - value), abs(value)):
                return status

    def _final_radius(self) -> float:
        return 0.1 * math.sqrt(self.tolerance)

    def _descend(
        self, task: Task, differences: Differences, start: NDArray[np.float64], slope: float
    ) -> Any:
        from scipy.optimize import Bounds, minimize

        accuracy = self.tolerance * _SLOPE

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
            constraints=[*task.constraints, *limit_constraints(task, differences, start, accuracy)],
            options={"ftol": accuracy, "maxiter": _ITERATIONS},
        )


def _unit(slope: float, value: float) -> float:
    """What stands for the slope under limits, where a long first step may never come back.

    f is then scaled to its own size, as by hand, as far as that leaves a slope from 1 to `_SLOPE`.
    """
    return _SLOPE * min(max(abs(value), slope / _SLOPE), slope) if slope else 1.0
