"""MIX: rotated bowls and valleys in a box, whose minima cannot be told from the start."""

from collections.abc import Iterator

import numpy as np

from lovomodel._modelling.problem import Problem
from lovomodel._modelling.variable import Variable
from lovomodel.benchmarks._case import Case, with_idle_bounds
from lovomodel.benchmarks._shapes import SHAPES, draw_basin

_CASES = 50
_WIDTHS = (0.15, 1.5)
_FLOORS = 50.0


def mix(seed: int) -> Iterator[Case]:
    """Every centre is inside the box, so the best value is the lowest floor."""
    for number in range(1, _CASES + 1):
        rng = np.random.default_rng([seed, number, 1])
        n, size = rng.integers(3, 11), rng.integers(3, 9)
        # The draws are independent, so their order says nothing.
        basins = [
            draw_basin(rng, SHAPES, rng.uniform(-3, 3, n), _WIDTHS, _FLOORS) for _ in range(size)
        ]
        problem = Problem(
            name=f"mix{number}",
            variables=[Variable(name="x", lower=-5, upper=5, start=rng.uniform(-2, 2, n))],
            components=basins,
        )
        best = min(basin.floor for basin in basins)
        yield with_idle_bounds(Case(problem, best, gradients=[basin.gradient for basin in basins]))
