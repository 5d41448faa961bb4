"""Larson and Menickelly's primal manifold sampling, from ibcdfo."""

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lovomodel import Status
from lovomodel.adapter import Adapter, Capabilities, Task
from lovomodel_adapters._magnification import reduction

# Any other flag is the stationarity measure when the radius reached its minimum.
_STATUS = {-2: Status.STALLED, -1: Status.STALLED}  # the subproblem or the model broke down
# MS-P allocates its whole history at once.
_MOST_ENTRIES = 20_000_000


class Msp(Adapter):
    """MS-P on the vector of components. The package has no options."""

    name = "msp"
    _is_dense = True
    _only_adds = True
    capabilities = Capabilities(
        summary="Manifold sampling on the vector of components (ibcdfo)",
        module="ibcdfo",
        extra="msp",
    )
    isolated = True  # it prints at every iteration

    def minimize(self, task: Task) -> Status:
        from ibcdfo import run_MSP
        from ibcdfo.manifold_sampling import h_pw_minimum

        # MS-P cannot take one variable. Steps along an unused second one cost no calls.
        spare = (0, int(task.n == 1))
        size = len(task.components(task.start))
        factor = reduction(task)
        # It counts repeated points, which are free, against its limit.
        limit = max(min(10 * task.evaluations, _MOST_ENTRIES // (size + task.n)), 10 * task.n + 10)
        points, *_, flag = run_MSP(
            h_pw_minimum if task.keep == 1 else partial(_trimmed_sum, task.keep),
            lambda x: factor * task.components(x[: task.n]),
            np.pad(task.start, spare),
            np.pad(task.lower, spare, constant_values=-np.inf),
            np.pad(task.upper, spare, constant_values=np.inf),
            limit,
            "linprog",
        )
        if len(points) >= limit:
            return Status.STALLED
        return _STATUS.get(flag, Status.CONVERGED)


def _trimmed_sum(keep: int, values: NDArray[np.float64], names: list[str] | None = None) -> Any:
    """The objective in ibcdfo's form, in which each subset of components is a named manifold."""
    if names is None:
        name = ",".join(map(str, np.sort(np.argsort(values, kind="stable")[:keep])))
        sums, gradients = _trimmed_sum(keep, values, [name])
        return sums[0], gradients, [name]
    gradients = np.zeros((len(values), len(names)))
    for column, name in enumerate(names):
        gradients[list(map(int, name.split(","))), column] = 1
    return values @ gradients, gradients
