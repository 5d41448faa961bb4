"""Ragonneau and Zhang's COBYQA, from SciPy."""

import importlib
import math
import sys
from contextlib import suppress
from types import ModuleType
from typing import Any

import numpy as np

from lovomodel import Status
from lovomodel.adapter import Capabilities, Task
from lovomodel_adapters._differences import Vector
from lovomodel_adapters._limits import CLOSER, violation
from lovomodel_adapters._magnification import reduction
from lovomodel_adapters._radii import RadiusOptions, fair_steps

_STATUS = {
    0: Status.CONVERGED,  # the final radius was reached
    2: Status.CONVERGED,  # the bounds fix every variable
    -2: Status.STALLED,  # the interpolation system became singular
}
# A first step in scales. COBYQA moves a start that lies within a step of a bound, so 1 loses every
# start in a box. Of 1, 0.5, 0.25 and 0.1, this did best on HS.
_STEP = 0.25
# Its steps towards feasibility stop once violation × slope is below about 1e-7, whatever the units,
# so slacks are magnified. Steep inequalities spoil those steps. Of factors from 3 to 1,000, these
# solved the most of HSC's problems in up to four variables.
_INEQUALITY, _EQUALITY = 10.0, 100.0
# It cannot leave a bound while it breaks only inequalities. It is then started again, this many
# radii inside the bounds so that no first sample is on one, with a radius this much smaller.
_INSIDE, _SMALLER = 2.5, 8.0
# A run that ends further than this many final radii from the point that it returns has left it.
_APART = 1e3


class Cobyqa(RadiusOptions):
    """COBYQA on the objective, as if it were smooth.

    Attributes:
        initial_radius: The length of the first steps, relative to the variables' scales.
            By default SciPy's choice if that is from 0.1 to 2, and otherwise about 0.25.
        final_radius: It has converged once its trust region is this small.
    """

    name = "cobyqa"
    _is_dense = True
    capabilities = Capabilities(summary="Quadratic trust-region method (SciPy)", limits=True)

    def minimize(self, task: Task) -> Status:
        factor = reduction(task)
        radius, stretch = self._first_steps(task)
        start, best = task.start, (math.inf, math.inf)
        while True:
            status, x, last = self._descend(task, factor, start, radius, stretch)
            if status is Status.FAILED or not task.is_equality.size:
                return status
            near, missed = _APART * self.final_radius, violation(task, x)
            if not missed and (np.abs(last - x).max() <= near or not violation(task, last)):
                return status
            is_on_bound = (np.minimum(last - task.lower, task.upper - last) <= near).any()
            before, best = best, (missed, task.objective(x))
            has_gained = missed < CLOSER * before[0] if missed else best < before
            radius /= _SMALLER
            if not (is_on_bound and has_gained and radius > near):
                return Status.INFEASIBLE
            room = np.minimum(_INSIDE * radius * stretch, (task.upper - task.lower) / 2)
            start = np.clip(x, task.lower + room, task.upper - room)

    def _descend(
        self, task: Task, factor: float, start: Vector, first: float, stretch: Vector
    ) -> tuple[Status, Vector, Vector]:
        """How one run ended, the point that it returned, and the last that it asked for."""
        from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, minimize

        last = start
        start, final = start / stretch, min(self.final_radius / stretch.max(), first)

        def objective(x: Any) -> float:
            nonlocal last
            last = x * stretch
            return factor * task.objective(last)

        bounds = Bounds(task.lower / stretch, task.upper / stretch)
        # Its samples ignore constraints, so the penalty stays.
        # On bowls, linear constraints saved it 6% of its calls, and curved ones made it stall.
        constraints: Any = [
            LinearConstraint(np.asarray(c.A) * stretch, c.lb, c.ub)
            for c in task.constraints
            if isinstance(c, LinearConstraint)
        ]
        if task.is_equality.size:
            upper = np.where(task.is_equality, 0.0, np.inf)
            factors = np.where(task.is_equality, _EQUALITY, _INEQUALITY)
            constraints.append(
                NonlinearConstraint(lambda x: factors * task.slacks(x * stretch), 0.0, upper)
            )
        options: Any = {"maxfev": sys.maxsize, "maxiter": sys.maxsize}
        if cobyqa := _bundled_cobyqa():
            options |= {"radius_init": first, "radius_final": final}
            outcome = cobyqa.minimize(
                objective, start, bounds=bounds, constraints=constraints, options=options
            )
        else:
            options |= {"initial_tr_radius": first, "final_tr_radius": final}
            outcome = minimize(
                objective,
                start,
                method="COBYQA",
                bounds=bounds,
                constraints=constraints,
                options=options,
            )
        return _STATUS.get(outcome.status, Status.FAILED), outcome.x * stretch, last

    def _first_steps(self, task: Task) -> tuple[float, Vector]:
        """COBYQA's one radius, and its factor for each variable: a power of two, to be exact."""
        if self.initial_radius:
            return self.initial_radius, np.ones(task.n)
        # SciPy takes 1 in the user's units, or half the narrowest range.
        own = min(1.0, float(np.min((task.upper - task.lower) * task.unit)) / 2)
        steps, radius = fair_steps(task, own / task.unit, _STEP), own / 2 ** round(np.log2(own))
        return radius, np.exp2(np.round(np.log2(steps / radius)))


def _bundled_cobyqa() -> ModuleType | None:
    """The package inside SciPy, whose public wrapper holds a lock that deadlocks nested solves."""
    for name in ("scipy._lib.cobyqa", "scipy._external.cobyqa"):
        with suppress(ImportError):
            return importlib.import_module(name)
    return None
