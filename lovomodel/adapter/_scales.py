"""Telling a start that happens to lie near zero from one in tiny units."""

import math
from collections.abc import Callable

import numpy as np

from lovomodel._arrays import Array, Indices, norm
from lovomodel._problem.flat_problem import FlatProblem
from lovomodel._problem.units import infer_scale

# A guess is in doubt if a start of zero would give one this many times larger.
_DOUBTFUL = 1e3
# Each step is this many times the last. The objective is linear over it if its change is the
# extrapolated one, up to this relative error.
_GROWTH, _STRAIGHT = 100.0, 0.1


def revised_scale(problem: FlatProblem, entries: Indices, value: Callable[[Array], float]) -> Array:
    """The first guess, raised where it is tiny and the objective is linear far beyond it.

    An outside solver keeps its units for the whole run, so it cannot mend this itself.
    """
    region, scale = problem.region, problem.scale.copy()
    ordinary = infer_scale(np.zeros(problem.n), region.lower, region.upper)
    is_doubtful = np.isnan(problem.declared_scale) & (_DOUBTFUL * scale < ordinary)
    for entry in entries[is_doubtful[entries]]:
        scale[entry] = _straight_length(problem, int(entry), float(ordinary[entry]), value)
    return scale


def _straight_length(
    problem: FlatProblem, entry: int, limit: float, value: Callable[[Array], float]
) -> float:
    start, region, guess = problem.start, problem.region, float(problem.scale[entry])
    sign = 1 if region.upper[entry] - start[entry] >= start[entry] - region.lower[entry] else -1
    axis, centre = sign * np.eye(1, problem.n, entry)[0], value(start)
    length = guess
    while _GROWTH * length < limit:
        far = region.repair(start + _GROWTH * length * axis)
        if norm(far - start) < _STRAIGHT * _GROWTH * length:
            break  # the set ends here
        near = start + (far - start) / _GROWTH
        expected, change = _GROWTH * (value(near) - centre), value(far) - centre
        rounding = 4 * _GROWTH * math.ulp(centre)
        if not abs(change - expected) <= _STRAIGHT * abs(expected) + rounding:
            break
        length *= _GROWTH
    return guess if length == guess else min(_GROWTH * length, limit)
