"""The Nelder-Mead simplex method, from SciPy."""

import math
import sys
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lovomodel import Status
from lovomodel.adapter import Capabilities, Task
from lovomodel_adapters._radii import RadiusOptions

# The other codes are for limits on calls and iterations, which are not set.
_STATUS = {0: Status.CONVERGED}


class NelderMead(RadiusOptions):
    """Nelder-Mead on the objective, restarted until that no longer moves the point.

    Attributes:
        initial_radius: The edge of the first simplex, relative to the variables' scales.
            By default 0.5.
        final_radius: It has converged once its simplex is this small.
        adaptive: Use Gao and Han's coefficients, which depend on the dimension.
    """

    name = "nelder-mead"
    _is_dense = True
    capabilities = Capabilities(summary="The simplex method (SciPy)")

    adaptive: bool = True

    def minimize(self, task: Task) -> Status:
        # SciPy's own simplex has edges of 0.00025 at a zero start, and may be flat at a bound.
        edge = self.initial_radius or task.scale / 2
        outcome = self._descend(task, task.start, edge)
        while outcome.status == 0:
            # A simplex can collapse far from a minimiser, so a fresh one must confirm the point.
            last, outcome = outcome, self._descend(task, outcome.x, edge / 100)
            if (
                np.abs(outcome.x - last.x).max() <= 100 * self.final_radius
                or outcome.fun >= last.fun
            ):
                break
        return _STATUS.get(outcome.status, Status.FAILED)

    def _descend(
        self, task: Task, start: NDArray[np.float64], edge: float | NDArray[np.float64]
    ) -> Any:
        from scipy.optimize import Bounds, minimize

        above, below = task.upper - start, start - task.lower
        is_upward = (above >= edge) | (above >= below)
        steps = np.where(is_upward, np.minimum(edge, above), -np.minimum(edge, below))
        return minimize(
            task.objective,
            start,
            method="Nelder-Mead",
            bounds=Bounds(task.lower, task.upper),
            options={
                "initial_simplex": np.vstack([start, start + np.diag(steps)]),
                "xatol": self.final_radius,
                "fatol": math.inf,
                # In one variable, the adaptive shrink would collapse the simplex to a point.
                "adaptive": self.adaptive and task.n > 1,
                "maxfev": sys.maxsize,
                "maxiter": sys.maxsize,
            },
        )
