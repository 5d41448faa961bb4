"""The Nelder-Mead simplex method, from SciPy."""

import math
import sys

import numpy as np

from lovomodel import Status
from lovomodel.adapter import Capabilities, Task
from lovomodel_adapters._radii import RadiusOptions

# The other codes are for limits on calls and iterations, which are not set.
_STATUS = {0: Status.CONVERGED}


class NelderMead(RadiusOptions):
    """Nelder-Mead on the objective.

    Attributes:
        initial_radius: The edge of the first simplex, in units of `scale` where one is given.
        final_radius: It has converged once its simplex is this small.
        adaptive: Use Gao and Han's coefficients, which depend on the dimension.
    """

    name = "nelder-mead"
    capabilities = Capabilities(summary="The simplex method (SciPy)")

    adaptive: bool = True

    def minimize(self, task: Task) -> Status:
        from scipy.optimize import Bounds, minimize

        # SciPy's own simplex has edges of 0.00025 at a zero start, and may be flat at a bound.
        edge = self.initial_radius or task.scale / 2
        above, below = task.upper - task.start, task.start - task.lower
        is_upward = (above >= edge) | (above >= below)
        steps = np.where(is_upward, np.minimum(edge, above), -np.minimum(edge, below))
        outcome = minimize(
            task.objective,
            task.start,
            method="Nelder-Mead",
            bounds=Bounds(task.lower, task.upper),
            options={
                "initial_simplex": np.vstack([task.start, task.start + np.diag(steps)]),
                "xatol": self.final_radius,
                "fatol": math.inf,
                # In one variable, the adaptive shrink would collapse the simplex to a point.
                "adaptive": self.adaptive and task.n > 1,
                "maxfev": sys.maxsize,
                "maxiter": sys.maxsize,
            },
        )
        return _STATUS.get(outcome.status, Status.FAILED)
