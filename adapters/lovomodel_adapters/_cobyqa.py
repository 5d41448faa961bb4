"""Ragonneau and Zhang's COBYQA, from SciPy."""

import importlib
import sys
from contextlib import suppress
from types import ModuleType
from typing import Any

from lovomodel import Status
from lovomodel.adapter import Capabilities, Task
from lovomodel_adapters._magnification import reduction
from lovomodel_adapters._radii import RadiusOptions

_STATUS = {
    0: Status.CONVERGED,  # the final radius was reached
    2: Status.CONVERGED,  # the bounds fix every variable
    -2: Status.STALLED,  # the interpolation system became singular
}


class Cobyqa(RadiusOptions):
    """COBYQA on the objective, as if it were smooth.

    Attributes:
        initial_radius: The length of the first steps, relative to the variables' scales.
            By default 1.
        final_radius: It has converged once its trust region is this small.
    """

    name = "cobyqa"
    _is_dense = True
    capabilities = Capabilities(summary="Quadratic trust-region method (SciPy)")

    def minimize(self, task: Task) -> Status:
        from scipy.optimize import Bounds, LinearConstraint, minimize

        factor = reduction(task)

        def objective(x: Any) -> float:
            return factor * task.objective(x)

        bounds = Bounds(task.lower, task.upper)
        # Its samples ignore constraints, so the penalty stays.
        # On bowls, linear constraints saved it 6% of its calls, and curved ones made it stall.
        constraints: Any = [c for c in task.constraints if isinstance(c, LinearConstraint)]
        first = self.initial_radius or max(1.0, self.final_radius)
        options: Any = {"maxfev": sys.maxsize, "maxiter": sys.maxsize}
        if cobyqa := _bundled_cobyqa():
            options |= {"radius_init": first, "radius_final": self.final_radius}
            outcome = cobyqa.minimize(
                objective, task.start, bounds=bounds, constraints=constraints, options=options
            )
        else:
            options |= {"initial_tr_radius": first, "final_tr_radius": self.final_radius}
            outcome = minimize(
                objective,
                task.start,
                method="COBYQA",
                bounds=bounds,
                constraints=constraints,
                options=options,
            )
        return _STATUS.get(outcome.status, Status.FAILED)


def _bundled_cobyqa() -> ModuleType | None:
    """The package inside SciPy, whose public wrapper holds a lock that deadlocks nested solves."""
    for name in ("scipy._lib.cobyqa", "scipy._external.cobyqa"):
        with suppress(ImportError):
            return importlib.import_module(name)
    return None
