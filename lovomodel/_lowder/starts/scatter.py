"""Random starts, and the search for a start at which calls succeed."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import cycle, islice

import numpy as np
from numpy.typing import NDArray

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
# Where bounds say little, a third of the starts of a wider search lie within `_REACH`, a third
# within so many units by ratios, and a third within so many. Those fill any bounds that are less
# than this many units wide. Set by hand, for a start that is off by one or two decades.
_BY_RATIOS, _FAR, _UNBOUNDED = 4.0, 10.0, 1e6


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
    extent = np.where(_is_spanned(problem), math.inf, reach * units)
    return problem.region.project(_in_box(problem, extent, shares))


def spread_points(problem: FlatProblem, count: int, rng: np.random.Generator) -> list[Array]:
    """Points that cover the region evenly, or lie around the start where it has no bounds."""
    from scipy.stats.qmc import Sobol  # slow to import

    region, units, is_spanned = problem.region, problem.scale, _is_spanned(problem)
    near = np.where(is_spanned, math.inf, _REACH * units)
    far = np.where(_is_spanned(problem, _UNBOUNDED), math.inf, _FAR * units)

    def by_ratios(shares: Array) -> Array:
        moved = displaced(problem, problem.start, units, _BY_RATIOS * (2 * shares - 1))
        is_inside = ~is_spanned & (region.lower < moved) & (moved < region.upper)
        return np.where(is_inside, moved, _in_box(problem, near, shares))

    nearby, far_off = (partial(_in_box, problem, extent) for extent in (near, far))
    kinds: list[Callable[[Array], Array]] = [nearby, by_ratios, far_off]
    draws = Sobol(problem.n, seed=rng).random_base2(count.bit_length())[:count]
    drawn = [kind(shares) for kind, shares in zip(cycle(kinds), draws)]
    return _inside(problem, drawn, rng)


def displaced(problem: FlatProblem, x: Array, units: Array, move: Array) -> Array:
    """x moved by so many units, by a ratio for each entry that is about a unit from zero."""
    point = x + move * units
    # A model is often undefined where a parameter has the other sign.
    is_sized = np.abs(x) >= units / 2
    point[is_sized] = (x * np.exp(move * units / x))[is_sized]
    return problem.region.project(point)


def _is_spanned(problem: FlatProblem, units: float = 1.0) -> NDArray[np.bool_]:
    """Which entries have bounds within so many units of their middle."""
    return problem.region.upper / 2 - problem.region.lower / 2 <= units * problem.scale


def _in_box(problem: FlatProblem, extent: Array, shares: Array) -> Array:
    lower = np.maximum(problem.region.lower, problem.start - extent)
    upper = np.minimum(problem.region.upper, problem.start + extent)
    point: Array = lower + shares * (upper - lower)
    return point


def _inside(problem: FlatProblem, points: list[Array], rng: np.random.Generator) -> list[Array]:
    """Projections crowd on the boundary of a set, so they are drawn in, as for a uniform ball."""
    region, inside = problem.region, []
    projected = [region.project(x) for x in points]
    centre = np.mean(projected, axis=0)
    for x, nearest in zip(points, projected, strict=True):
        for entries in (block.indices for block in region.blocks):
            if not np.array_equal(x[entries], nearest[entries]):
                share = rng.random() ** (1 / len(entries))
                nearest[entries] = (centre + share * (nearest - centre))[entries]
        inside.append(region.project(nearest))
    return inside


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
