"""Other starts for `keep > 1`, where the pieces are too many to race."""

import numpy as np

from lovomodel._arrays import Array, Indices
from lovomodel._lowder.calls import Calls, full_evaluations
from lovomodel._lowder.geometry.coordinates import units_of
from lovomodel._lowder.known_starts import is_start_passed_over
from lovomodel._lowder.log import log
from lovomodel._lowder.restarts import anywhere
from lovomodel._lowder.search.engine import Engine
from lovomodel._problem.flat_problem import kept_indices, trimmed_sum

# A local run is given up once it could not lead with this many times its expected decrease.
_MARGIN = 10
# A random start is the lowest of so many points.
_DRAWS = 3
# These descents are only a means to a start, so a rough minimiser will do.
_ROUGH_RADIUS = 1e-3


def try_other_subsets(
    engine: Engine, rng: np.random.Generator, is_first: bool, is_new: bool
) -> Calls[None]:
    """One round: from an exchange if the best point `is_new`, and from one start more."""
    if is_new:
        yield from _descend_from(engine, (yield from _exchanged_start(engine)), "an exchange")
    if is_first:
        yield from _descend_from(engine, (yield from _untrimmed_start(engine)), "the whole sum")
    else:
        yield from _descend_from(engine, (yield from _random_start(engine, rng)), "a random point")


def try_own_start(engine: Engine) -> Calls[None]:
    """Descend from the user's start too, if the run went on from known calls elsewhere."""
    if (yield from is_start_passed_over(engine.evaluator)):
        log.info("restart from the start, as a hill may part it from the known points")
        yield from _follow(engine, engine.problem.start)


def _untrimmed_start(engine: Engine) -> Calls[Array]:
    """The minimiser of the sum of all components, which no choice of subset has misled."""
    (values,) = yield from full_evaluations(engine.evaluator, [engine.evaluator.best.x])
    return (yield from _rough_minimiser(engine, np.flatnonzero(np.isfinite(values))))


def _exchanged_start(engine: Engine) -> Calls[Array]:
    """The minimiser with the highest kept component exchanged for the lowest dropped one."""
    (values,) = yield from full_evaluations(engine.evaluator, [engine.evaluator.best.x])
    keep = engine.problem.keep
    order = np.argsort(values, kind="stable")
    last = keep if np.isfinite(values[order[keep]]) else keep - 1
    return (yield from _rough_minimiser(engine, np.sort(np.append(order[: keep - 1], order[last]))))


def _rough_minimiser(engine: Engine, components: Indices) -> Calls[Array]:
    x = engine.evaluator.best.x
    value = trimmed_sum(engine.evaluator.known_values(x)[components], len(components))
    run = engine.begin(engine.model(components, x, value), delta_min=_ROUGH_RADIUS)
    yield from run.settle()
    return run.model.x


def _random_start(engine: Engine, rng: np.random.Generator) -> Calls[Array]:
    problem, units = engine.problem, units_of(engine.coordinates())
    points = [anywhere(problem, units, rng.random(problem.n)) for _ in range(_DRAWS)]
    evaluations = yield from full_evaluations(engine.evaluator, points)
    sums = [trimmed_sum(values, problem.keep) for values in evaluations]
    return points[int(np.argmin(sums))]


def _descend_from(engine: Engine, x: Array, source: str) -> Calls[None]:
    evaluator, keep = engine.evaluator, engine.problem.keep
    log.info("restart from %s, as another subset may be lower", source)
    (values,) = yield from full_evaluations(evaluator, [x])
    if trimmed_sum(values, keep) < np.inf:
        yield from _follow(engine, x, kept_indices(evaluator.known_values(evaluator.best.x), keep))


def _follow(engine: Engine, x: Array, leading: Indices | None = None) -> Calls[None]:
    """Follow the lowest subset from x, until it leads, cannot win, or is the `leading` one."""
    best, run = engine.evaluator.best, engine.begin(engine.lowest_model(x))
    run.descent.swaps = engine
    while run.ending is None and run.model.fun > best.fun:
        has_joined = leading is not None and np.array_equal(run.model.function.components, leading)
        if has_joined or run.model.fun - _MARGIN * run.expected_decrease() > best.fun:
            return
        yield from run.advance()
