"""Other starts: a replacement for a start that fails, and the loop of restarts."""

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from typing import Protocol

import numpy as np

from lovomodel._arrays import Array, norm
from lovomodel._evaluation.evaluator import Evaluator
from lovomodel._lowder.calls import Calls, full_evaluations
from lovomodel._lowder.log import log
from lovomodel._problem.flat_problem import FlatProblem, trimmed_sum

# A point, and a value there.
Start = tuple[Array, float]

# The distances, in units, at which a rescue tries opposite points before it goes anywhere.
_NEARBY = 0.01, 0.3, 1.0
# Where there are no bounds, "anywhere" is within these many units, each in turn.
_REACHES = 2.0, 2.0, 20.0, 2.0, 200.0
# The simplex gradients that are spent on finding any finite objective.
_RESCUE_GRADIENTS = 30


class StartSource(Protocol):
    """Where restarts come from.

    Attributes:
        patience: After so many rounds in a row without a gain, it has nothing more to offer.
    """

    patience: int

    def try_starts(self, misses: int) -> Calls[bool]:
        """Descend from some new starts. Returns false if it saw no reason to try any."""

    def has_gained(self, before: float) -> bool:
        """Whether the best value has fallen from `before` by an amount that matters."""


def restart(evaluator: Evaluator, source: StartSource, rounds: int) -> Calls[None]:
    misses = 0
    for number in range(1, rounds + 1):
        before = evaluator.best.fun
        if not (yield from source.try_starts(misses)):
            log.info("restarts end: nothing suggests that another start would go lower")
            return
        misses = 0 if source.has_gained(before) else misses + 1
        log.info("restart %d %s", number, "gained nothing" if misses else "found a lower point")
        if misses >= source.patience:
            return


def rescue(
    problem: FlatProblem,
    values: Callable[[Sequence[Array]], Calls[list[float]]],
    rng: np.random.Generator,
    tries: int,
) -> Calls[Start | None]:
    """The first point around the start at which `values` is finite, if any of so many is."""
    for x in islice(_around(problem, rng, tries), tries):
        (value,) = yield from values([x])
        if value < math.inf:
            return x, value
    return None


def rescue_objective(evaluator: Evaluator, rng: np.random.Generator) -> Calls[bool]:
    """Look for a finite objective if no point has had one. Returns whether there is one."""
    problem = evaluator.problem

    def objective(points: Sequence[Array]) -> Calls[list[float]]:
        evaluations = yield from full_evaluations(evaluator, points)
        return [trimmed_sum(values, problem.keep) for values in evaluations]

    if evaluator.best.fun == math.inf:
        log.info("the objective is not finite at the start, so other points are tried")
        yield from rescue(problem, objective, rng, _RESCUE_GRADIENTS * (problem.n + 1))
    return evaluator.best.fun < math.inf


def anywhere(problem: FlatProblem, units: Array, shares: Array, reach: float = 2.0) -> Array:
    """The point at these shares of the bounds, or of so many units where the bounds say nothing."""
    region = problem.region
    is_spanned = region.upper / 2 - region.lower / 2 <= problem.scale
    extent = np.where(is_spanned, math.inf, reach * units)
    lower = np.maximum(region.lower, problem.start - extent)
    upper = np.minimum(region.upper, problem.start + extent)
    return region.project(lower + shares * (upper - lower))


def _around(problem: FlatProblem, rng: np.random.Generator, count: int) -> Iterator[Array]:
    for radius in _NEARBY:
        direction = rng.standard_normal(problem.n)
        move = radius / norm(direction) * direction * problem.scale
        yield problem.region.project(problem.start + move)
        yield problem.region.project(problem.start - move)
    from scipy.stats.qmc import Sobol  # slow to import, and most starts need no rescue

    # Evenly spread points find a small region sooner than random ones.
    points = Sobol(problem.n, scramble=False).random_base2(count.bit_length())
    for number, shares in enumerate((points + rng.random(problem.n)) % 1):
        yield anywhere(problem, problem.scale, shares, _REACHES[number % len(_REACHES)])
