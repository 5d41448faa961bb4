"""Cartis, Fiala, Marteau and Roberts's DFO-LS."""

import sys

import numpy as np

from lovomodel import Status
from lovomodel.adapter import Capabilities, Task
from lovomodel_adapters._radii import RadiusOptions

_STATUS = {
    0: Status.CONVERGED,  # the final radius, or a zero objective, was reached
    2: Status.STALLED,  # progress was too slow
    3: Status.STALLED,  # false successes
    5: Status.STALLED,  # a step raised the model, as a warning
    -2: Status.STALLED,  # the same, as an error
    -3: Status.STALLED,  # the interpolation system became singular
}
_PARAMETERS = {
    # By default a small objective counts as zero, whatever its units.
    "model.abs_tol": 0.0,
    "model.rel_tol": 0.0,
    # Restarts are off, but a list of this length is still allocated, by default maxfun.
    "restarts.soft.max_fake_successful_steps": 1,
}


class Dfols(RadiusOptions):
    """DFO-LS on the trimmed residuals. Every black box must be `Residuals`.

    Attributes:
        initial_radius: The length of the first steps, relative to the variables' scales.
            By default 0.1.
        final_radius: It has converged once its trust region is this small.
    """

    name = "dfols"
    _is_dense = True
    capabilities = Capabilities(
        summary="Gauss-Newton on the trimmed residuals; Residuals only (DFO-LS)",
        module="dfols",
        extra="dfols",
        residuals_only=True,
    )

    def minimize(self, task: Task) -> Status:
        import dfols

        lower, upper = task.lower, task.upper
        radius = min(self.initial_radius or 0.1, 0.49 * float(np.min(upper - lower)))
        outcome = dfols.solve(
            task.residuals,
            task.start,
            bounds=(np.maximum(lower, -1e20), np.minimum(upper, 1e20)),
            rhobeg=radius,
            rhoend=min(self.final_radius, radius / 10),
            maxfun=sys.maxsize,
            user_params=_PARAMETERS,
            do_logging=False,
        )
        return _STATUS.get(outcome.flag, Status.FAILED)
