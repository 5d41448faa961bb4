"""Whether a run's point is as good as the best one that has been called."""

import math

import numpy as np

from lovomodel._arrays import Array
from lovomodel._evaluation.run_record import RunRecord
from lovomodel._lowder.models.outputs import OutputModel
from lovomodel._lowder.run.run import Run
from lovomodel._problem.status import Status

# Two values whose heights above their floor differ by this share are equal. It is ten times what
# the optimality test lets pass.
_TIE = 1e-9


def is_best(record: RunRecord, run: Run, x: Array, fun: float) -> bool:
    """Whether a point of this run, with this value, ties with the record's best."""
    best = record.best
    if fun <= best.fun and np.array_equal(x, best.x):
        return True
    if isinstance(run.model, OutputModel):
        reads = run.model.objective.reads
        is_own = record.problem.keep > 1 or best_component(record) in reads.components
        return is_own and is_no_worse(record, run, best.x, accuracy(run))
    height = fun - run.model.piece.floor
    return height < math.inf and fun - best.fun <= _TIE * height


def best_component(record: RunRecord) -> int:
    return int(np.nanargmin(record.ranked_values(record.best.x)))


def prefer_tested(record: RunRecord, run: Run) -> None:
    """Put a tested point in place of those that are lower only by the limits' tolerances."""
    model, verdict = run.model, run.verdict
    is_tested = verdict and verdict.status in (Status.CONVERGED, Status.INFEASIBLE)
    if is_tested and model.objective.reads.has_limits:
        component = int(model.piece.components[0])
        if (x := reported_point(record, run)) is not None and is_no_worse(record, run, x):
            record.prefer(model.x, component)


def reported_point(record: RunRecord, run: Run) -> Array | None:
    """The one that the result shows for its components."""
    component = int(run.model.objective.reads.components[0])
    return record.best_point(component) if record.problem.keep == 1 else record.best.x


def accuracy(run: Run) -> float:
    """How much lower than its iterate a point of its own test may be, by a tolerance or noise."""
    return 2 * run.precision.accuracy(run.model.expansion())


def is_no_worse(record: RunRecord, run: Run, x: Array, slack: float = 0.0) -> bool:
    """Whether its iterate has as low a merit as a point at which it has been called."""
    model = run.model
    other = model.rate(record.samples.at(x, model.objective.reads))
    return model.fun <= other + max(_TIE * model.height, slack)
