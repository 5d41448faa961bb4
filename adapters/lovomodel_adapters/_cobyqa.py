"""Ragonneau and Zhang's COBYQA, from SciPy."""

import sys

from lovomodel import Status
from lovomodel.adapter import Capabilities, Task
from lovomodel_adapters._radii import RadiusOptions

_STATUS = {
    0: Status.CONVERGED,  # the final radius was reached
    2: Status.CONVERGED,  # the bounds fix every variable
    -2: Status.STALLED,  # the interpolation system became singular
}


class Cobyqa(RadiusOptions):
    """COBYQA on the objective, as if it were smooth.

    Attributes:
        initial_radius: The length of the first steps, in units of `scale` where one is given.
        final_radius: It has converged once its trust region is this small.
    """

    name = "cobyqa"
    capabilities = Capabilities(summary="Quadratic trust-region method (SciPy)")

    def minimize(self, task: Task) -> Status:
        from scipy.optimize import Bounds, minimize

        outcome = minimize(
            task.objective,
            task.start,
            method="COBYQA",
            bounds=Bounds(task.lower, task.upper),
            options={
                "initial_tr_radius": self.initial_radius or max(1.0, self.final_radius),
                "final_tr_radius": self.final_radius,
                "maxfev": sys.maxsize,
                "maxiter": sys.maxsize,
            },
        )
        return _STATUS.get(outcome.status, Status.FAILED)
