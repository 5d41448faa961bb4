"""Keeping the objective clear of a package's absolute tolerances and limits."""

import numpy as np

from lovomodel.adapter import Task

_TINY = 1e-6
# COBYQA cuts values off at 1e30, and MS-P's linear programs refuse entries above 1e15.
_HUGE = 1e10


def reduction(task: Task) -> float:
    """As `magnification`, and below 1 for values that are too large."""
    size = abs(task.objective(task.start))
    return _HUGE / size if size > _HUGE else magnification(task)


def magnification(task: Task) -> float:
    """A factor for the objective: 1, unless its values are so small that they would all tie."""
    size = abs(task.objective(task.start))
    if size >= _TINY:
        return 1.0
    # A second point tells small units from a start that happens to give zero.
    step = np.where(task.upper - task.start >= task.start - task.lower, 0.1, -0.1) * task.scale
    size = max(size, abs(task.objective(np.clip(task.start + step, task.lower, task.upper))))
    return 1 / size if 1e-150 < size < _TINY else 1.0
