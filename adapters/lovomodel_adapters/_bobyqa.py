"""Powell's BOBYQA, from NLopt."""

import numpy as np

from lovomodel import Status
from lovomodel.adapter import Capabilities, Task
from lovomodel_adapters._radii import RadiusOptions, fair_steps

# NLopt's SUCCESS and XTOL_REACHED. No other limit is set, and its errors are exceptions.
_STATUS = {1: Status.CONVERGED, 4: Status.CONVERGED}


class Bobyqa(RadiusOptions):
    """BOBYQA on the objective, as if it were smooth.

    Attributes:
        initial_radius: The length of the first steps, relative to the variables' scales.
            By default NLopt's choice if that is from 0.1 to 2, and otherwise 0.5.
        final_radius: It has converged once its trust region is this small.
    """

    name = "bobyqa"
    _is_dense = True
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
        # NLopt sizes its steps by the distance to a bound or to zero, and takes them for units.
        step = self.initial_radius or fair_steps(task, optimizer.get_initial_step(task.start), 0.5)
        # BOBYQA refuses a step above half the width of the bounds.
        optimizer.set_initial_step(np.minimum(step, 0.49 * (task.upper - task.lower)))
        try:
            optimizer.optimize(task.start)
        except nlopt.RoundoffLimited:
            return Status.STALLED
        return _STATUS.get(optimizer.last_optimize_result(), Status.FAILED)
