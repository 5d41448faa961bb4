"""Powell's BOBYQA, from NLopt."""

import numpy as np

from lovomodel import Status
from lovomodel.adapter import Capabilities, Task
from lovomodel_adapters._radii import RadiusOptions

# NLopt's SUCCESS and XTOL_REACHED. No other limit is set, and its errors are exceptions.
_STATUS = {1: Status.CONVERGED, 4: Status.CONVERGED}


class Bobyqa(RadiusOptions):
    """BOBYQA on the objective, as if it were smooth.

    Attributes:
        initial_radius: The length of the first steps, in units of `scale` where one is given.
        final_radius: It has converged once its trust region is this small.
    """

    name = "bobyqa"
    capabilities = Capabilities(
        summary="Powell's quadratic trust-region method (NLopt)", module="nlopt", extra="bobyqa"
    )

    def minimize(self, task: Task) -> Status:
        import nlopt

        optimizer = nlopt.opt(nlopt.LN_BOBYQA, task.n)
        optimizer.set_min_objective(lambda x, _gradient: task.objective(x))
        optimizer.set_lower_bounds(task.lower)
        optimizer.set_upper_bounds(task.upper)
        optimizer.set_xtol_abs(self.final_radius)
        if self.initial_radius:
            # BOBYQA refuses a step above half the width of the bounds.
            step = np.minimum(self.initial_radius, 0.49 * (task.upper - task.lower))
            optimizer.set_initial_step(step)
        try:
            optimizer.optimize(task.start)
        except nlopt.RoundoffLimited:
            return Status.STALLED
        return _STATUS.get(optimizer.last_optimize_result(), Status.FAILED)
