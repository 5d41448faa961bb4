"""CX: rotated bowls over balls, polytopes, simplices, cones, PSD matrices and intersections."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from lovomodel._arrays import Array, norm
from lovomodel._modelling.problem import Problem
from lovomodel._modelling.variable import Variable
from lovomodel._sets.base import ConvexSet
from lovomodel._sets.declarations import Ball, Halfspace, Linear, PSDCone, SecondOrderCone, Simplex
from lovomodel.benchmarks._case import Case
from lovomodel.benchmarks._projected_gradient import minimum
from lovomodel.benchmarks._shapes import CONVEX_SHAPES, Basin, draw_basin

_CASES = 40
_WIDTHS = (0.25, 1.5)
_FLOORS = 5.0
_Rng = np.random.Generator


class _Setting(NamedTuple):
    """Sets, a start in their relative interior, and about how far they reach from it."""

    sets: list[ConvexSet]
    start: Array
    reach: float


def _ball(rng: _Rng, n: int) -> _Setting:
    centre, radius = rng.uniform(-1, 1, n), rng.uniform(1, 3)
    start = centre + 0.3 * radius * _direction(rng, n)
    return _Setting([Ball(center=centre, radius=radius)], start, radius)


def _polytope(rng: _Rng, n: int) -> _Setting:
    # Slabs in more than n general directions enclose a bounded set.
    normals = np.array([_direction(rng, n) for _ in range(n + 2)])
    start = rng.uniform(-1, 1, n)
    below, above = rng.uniform(0.3, 1.5, (2, n + 2))
    slabs = Linear(matrix=normals, lower=normals @ start - below, upper=normals @ start + above)
    return _Setting([slabs], start, 2.0)


def _simplex(rng: _Rng, n: int) -> _Setting:
    weights = rng.uniform(1, 2, n)
    return _Setting([Simplex()], weights / weights.sum(), 0.6)


def _cone(rng: _Rng, n: int) -> _Setting:
    return _Setting([SecondOrderCone()], np.r_[1.0, 0.4 * _direction(rng, n - 1)], 2.0)


def _psd(rng: _Rng, n: int) -> _Setting:
    order = 2 if n <= 6 else 3
    return _Setting([PSDCone()], np.diag(rng.uniform(0.5, 1, order)).ravel(), 2.0)


def _with_ball(draw: Callable[[_Rng, int], _Setting], rng: _Rng, n: int) -> _Setting:
    sets, start, reach = draw(rng, n)
    centre = start + 0.2 * reach * _direction(rng, start.size)
    return _Setting([*sets, Ball(center=centre, radius=0.7 * reach)], start, reach)


def _with_halfspace(draw: Callable[[_Rng, int], _Setting], rng: _Rng, n: int) -> _Setting:
    sets, start, reach = draw(rng, n)
    normal = _direction(rng, start.size)
    cut = Halfspace(normal=normal, offset=float(normal @ start) + 0.1 * reach)
    return _Setting([*sets, cut], start, reach)


def _unit_trace(rng: _Rng, n: int) -> _Setting:
    sets, start, _ = _psd(rng, n)
    trace = np.eye(math.isqrt(start.size)).ravel()
    return _Setting([*sets, Linear(matrix=[trace], lower=1, upper=1)], start / start.sum(), 1.0)


_SETTINGS: tuple[Callable[[_Rng, int], _Setting], ...] = (
    _ball,
    _polytope,
    _simplex,
    _cone,
    _psd,
    partial(_with_ball, _polytope),
    partial(_with_ball, _simplex),
    partial(_with_halfspace, _ball),
    partial(_with_halfspace, _cone),
    _unit_trace,
)


def cx(seed: int) -> Iterator[Case]:
    """The cases take the ten kinds of set in turn. Most centres lie outside the set."""
    for number in range(1, _CASES + 1):
        rng = np.random.default_rng([seed, number, 2])
        n, size = int(rng.integers(3, 11)), int(rng.integers(3, 9))
        sets, start, reach = _SETTINGS[(number - 1) % len(_SETTINGS)](rng, n)
        widths = (_WIDTHS[0] * reach, _WIDTHS[1] * reach)
        centres = [
            start + rng.uniform(0.5, 1.5) * reach * _direction(rng, start.size) for _ in range(size)
        ]
        basins = [draw_basin(rng, CONVEX_SHAPES, centre, widths, _FLOORS) for centre in centres]
        problem = Problem(
            name=f"cx{number}",
            variables=[Variable(name="x", start=start)],
            components=basins,
            constraints=sets,
        )
        best = partial(_lowest_minimum, problem, basins, start)
        yield Case(problem, best, gradients=[basin.gradient for basin in basins])


def _lowest_minimum(problem: Problem, basins: Sequence[Basin], start: Array) -> float:
    """The components are convex, so each one's local minimum over the set is its global one."""
    best = math.inf
    for basin in sorted(basins, key=lambda basin: basin.floor):
        if basin.floor < best:
            best = min(best, minimum(basin, basin.gradient, problem.project, start))
    return best


def _direction(rng: _Rng, n: int) -> Array:
    vector = rng.standard_normal(n)
    return vector / norm(vector)
