"""QD: separable quadratics with minima 5, 25, 125, ..., from section 5.2 of the paper."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from lovomodel._arrays import Array
from lovomodel._modelling.problem import Problem
from lovomodel._modelling.variable import Variable
from lovomodel.benchmarks._case import Case, with_idle_bounds

_CASES, _DIMENSION = 50, 10


def qd(size: int, seed: int) -> Iterator[Case]:
    """With one seed, a problem's components begin with those of every smaller `size`."""
    variable = Variable(name="x", shape=_DIMENSION, lower=0, upper=10, start=5)
    for number in range(1, _CASES + 1):
        draws = np.random.default_rng([seed, number]).random((size, 2, _DIMENSION))
        components = [
            partial(_quadratic, 5.0**i, 1000 * a, 10 * b) for i, (a, b) in enumerate(draws, 1)
        ]
        problem = Problem(name=f"qd{number}", variables=[variable], components=components)
        yield with_idle_bounds(Case(problem, 5.0))


def _quadratic(floor: float, curvature: Array, centre: Array, x: Array) -> float:
    return floor + 0.5 * float(curvature @ (x - centre) ** 2)
