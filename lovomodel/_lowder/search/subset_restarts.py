"""Other starts for `keep > 1`, where the pieces are too many to race."""

import numpy as np

from lovomodel._arrays import Array, Indices
from lovomodel._lowder.search.engine import Engine
from lovomodel._lowder.search.full_evaluation import FullEvaluations
from lovomodel._lowder.search.local_run import advance
from lovomodel._lowder.search.starts import StartSampler
from lovomodel._problem.flat_problem import kept_indices, trimmed_sum

_MARGIN = 10
_DRAWS = 3
# These descents are only a means to a start, so a rough minimiser will do.
_ROUGH_RADIUS = 1e-3


def untrimmed_start(engine: Engine) -> Array:
    """The minimiser of the sum of all components, which no choice of subset has misled."""
    values = engine.evaluator.values(engine.evaluator.best.x)
    return _rough_minimiser(engine, np.flatnonzero(np.isfinite(values)))


def exchanged_start(engine: Engine) -> Array:
    """The minimiser with the highest kept component exchanged for the lowest dropped one."""
    values, keep = engine.evaluator.values(engine.evaluator.best.x), engine.problem.keep
    order = np.argsort(values, kind="stable")
    last = keep if np.isfinite(values[order[keep]]) else keep - 1
    return _rough_minimiser(engine, np.sort(np.append(order[: keep - 1], order[last])))


def _rough_minimiser(engine: Engine, components: Indices) -> Array:
    x = engine.evaluator.best.x
    value = trimmed_sum(engine.evaluator.values(x)[components], len(components))
    local_run = engine.begin(engine.model(components, x, value), delta_min=_ROUGH_RADIUS)
    local_run.finish(engine.evaluator)
    return local_run.model.x


def random_start(engine: Engine, sampler: StartSampler) -> Array:
    points = [sampler.anywhere() for _ in range(_DRAWS)]
    sums = [trimmed_sum(v, engine.problem.keep) for v in engine.evaluator.values_at(points)]
    return points[int(np.argmin(sums))]


def descend_from(engine: Engine, x: Array) -> None:
    """Follow the lowest subset from x, until it leads, cannot win, or joins the leader."""
    evaluator, best = engine.evaluator, engine.evaluator.best
    if trimmed_sum(evaluator.values(x), engine.problem.keep) == np.inf:
        return
    local_run = engine.begin(engine.lowest_model(x))
    local_run.descent.swaps = FullEvaluations(engine)
    leading = kept_indices(evaluator.known_values(best.x), engine.problem.keep)
    while local_run.verdict is None and local_run.model.fun > best.fun:
        has_joined = np.array_equal(local_run.model.piece.components, leading)
        if has_joined or local_run.model.fun - _MARGIN * local_run.prospect() > best.fun:
            return
        advance([local_run], evaluator)
