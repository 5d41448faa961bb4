"""A start that long differences lead to, as in implicit filtering (Kelley, 2011)."""

import numpy as np

from lovomodel._lowder.calls import Calls, observe
from lovomodel._lowder.models.residual import ResidualModel
from lovomodel._lowder.run.context import Start
from lovomodel._lowder.steps.trimmed import trimmed_step
from lovomodel._problem.flat_problem import FlatProblem

# These were chosen on four ODE models under SciPy's default RK45.
# A long difference changes the residuals by this share of their norm, over at most so many units.
_CHANGE, _LONGEST = 0.5, 0.1
# Up to so many steps are taken from them. None is if it promises less than the first share of f,
# and none follows one that promised less than the second.
_STEPS, _NO_PROMISE, _LAST_PROMISE = 6, 1e-4, 1e-2


def filtered_start(problem: FlatProblem, model: ResidualModel) -> Calls[Start | None]:
    """Long differences pass over ripples and jumps. `None` if they agree that x is a minimum."""
    objective, centre, first = model.objective, model.centre, model.centre
    for _ in range(_STEPS):
        curvatures, axes = np.linalg.eigh(np.nan_to_num(model.sensitivity))
        steps = (axes * np.fmin(_CHANGE * model.residual_norm / np.sqrt(curvatures), _LONGEST)).T
        points = [model.coordinates.nearest(centre.x, step) for step in (*steps, *-steps)]
        model = ResidualModel(problem, objective, centre, model.units)
        model.update((yield from observe(objective.reads, points)))
        if not model.is_sampled:
            break
        trial = trimmed_step(model, 2 * _LONGEST)
        if trial.decrease < _NO_PROMISE * model.fun:
            centre = model.centre
            break
        # The step is taken even if it rises, as the centre may lie in a chance dip.
        (sample,) = yield from observe(objective.reads, [trial.x])
        centre = sample if objective.value(sample.values) < np.inf else model.centre
        if trial.decrease < _LAST_PROMISE * model.fun:
            break
    return None if centre.x is first.x else Start(objective, centre.x, model)
