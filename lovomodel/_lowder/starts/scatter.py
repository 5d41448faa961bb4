"""Random starts, and the search for a start at which calls succeed."""

import math
from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np

from lovomodel._arrays import Array, norm
from lovomodel._lowder.calls import Calls, observe, values_at
from lovomodel._problem.flat_problem import FlatProblem
from lovomodel._problem.objective.base import Objective

# Where there are no bounds, random points lie within so many units of the start: about as far as a
# run travels, by the meaning of a unit.
_REACH = 2.0
# The search for a finite value tries opposite points at these distances, from a step off an edge to
# a whole unit. It then goes anywhere within these many units in turn, mostly nearby.
_NEARBY, _REACHES = (0.01, 0.3, 1.0), (_REACH, _REACH, 20.0, _REACH, 200.0)


def finite_start(
    problem: FlatProblem, objective: Objective, rng: np.random.Generator, tries: int
) -> Calls[Array | None]:
    """The first point around the start at which the objective is finite, if any of so many is."""
    for x in islice(_around(problem, rng, tries), tries):
        (sample,) = yield from observe(objective.reads, [x])
        if objective.value(objective.reads.values(sample.rows)) < math.inf:  # feasible or not
            return x
    return None


def lowest_of(objective: Objective, points: Sequence[Array]) -> Calls[Array | None]:
    """`None` if the objective is finite at none of them."""
    values = yield from values_at(objective, points)
    return points[int(np.argmin(values))] if min(values) < math.inf else None


def anywhere(problem: FlatProblem, units: Array, shares: Array, reach: float = _REACH) -> Array:
    """The point at these shares of the bounds, or of so many units where the bounds say nothing."""
    region = problem.region
    is_spanned = region.upper / 2 - region.lower / 2 <= problem.scale
    extent = np.where(is_spanned, math.inf, reach * units)
    lower = np.maximum(region.lower, problem.start - extent)
    upper = np.minimum(region.upper, problem.start + extent)
    return region.project(lower + shares * (upper - lower))


def displaced(problem: FlatProblem, x: Array, units: Array, move: Array) -> Array:
    """x moved by so many units, by a ratio for each entry that is about a unit from zero."""
    point = x + move * units
    # A model is often undefined where a parameter has the other sign.
    is_sized = np.abs(x) >= units / 2
    point[is_sized] = (x * np.exp(move * units / x))[is_sized]
    return problem.region.project(point)


def _around(problem: FlatProblem, rng: np.random.Generator, count: int) -> Iterator[Array]:
    for radius in _NEARBY:
        direction = rng.standard_normal(problem.n)
        move = radius / norm(direction) * direction * problem.scale
        yield problem.region.project(problem.start + move)
        yield problem.region.project(problem.start - move)
    from scipy.stats.qmc import Sobol  # slow to import, and most starts are finite

    # Evenly spread points find a small region sooner than random ones.
    points = Sobol(problem.n, scramble=False).random_base2(count.bit_length())
    for number, shares in enumerate((points + rng.random(problem.n)) % 1):
        yield anywhere(problem, problem.scale, shares, _REACHES[number % len(_REACHES)])
