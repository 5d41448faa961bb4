"""Points around the start, for what must be known of the limits before a solver can begin."""

from collections.abc import Iterator

import numpy as np

from lovomodel._arrays import Array, Indices
from lovomodel._problem.flat_problem import FlatProblem

# In scales: a short step, the first step of most solvers, and the whole range between two bounds.
_LENGTHS = 0.1, 0.3, 1.0, 2.0
# Of each length. A region of failure that is a half-space is left by one of the first two.
_DIRECTIONS = 6


def points_around(problem: FlatProblem, free: Indices) -> Iterator[tuple[float, Array]]:
    """Steps in opposite pairs, shortest first: each one's length in scales, and where it ends."""
    draw, scale = np.random.default_rng(0), problem.scale[free]
    for length in np.repeat(_LENGTHS, _DIRECTIONS // 2):
        step = np.zeros(problem.n)
        step[free] = length * scale * draw.uniform(0.5, 1, len(free))
        step[free] *= draw.choice([-1, 1], len(free))
        for sign in 1, -1:
            x = problem.region.repair(problem.start + sign * step)
            if moved := float(np.abs((x - problem.start)[free] / scale).max(initial=0.0)):
                yield moved, x
