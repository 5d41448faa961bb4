"""Array types and helpers that every layer shares."""

import math
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.intp]

EPS = float(np.finfo(float).eps)
# Stand-ins for zero and infinity that leave room for a few more operations.
TINY, HUGE = 1e-300, 1e300


def norm(vector: Array) -> float:
    """The Euclidean norm, at a fifth of the cost of `np.linalg.norm` on short vectors."""
    return math.sqrt(vector @ vector)
