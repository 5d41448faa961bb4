"""Judging the point at which a package ends by the limits."""

import numpy as np
from numpy.typing import ArrayLike

from lovomodel.adapter import Task

# A package that ends outside the limits is started again while that cuts their violation to this.
CLOSER = 0.9


def violation(task: Task, x: ArrayLike) -> float:
    """The most by which a slack misses, beyond its tolerance; 0 if the limits are met."""
    if not task.is_equality.size:
        return 0.0
    slacks = task.slacks(x)
    misses = np.where(task.is_equality, np.abs(slacks), -slacks)
    return float((misses - task.tolerance).max(initial=0.0))
