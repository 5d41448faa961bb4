"""Values and forward differences for a gradient solver, from points inside the set."""

import numpy as np
from numpy.typing import NDArray

from lovomodel.adapter import Task

Vector = NDArray[np.float64]

# SciPy's own step: the root of the machine's precision.
_STEP = 2.0**-26
# A direction is blocked if the set cuts a step along it to less than this share.
_BLOCKED = 1e-3


class Differences:
    """Outside the set, the objective and the slacks are continued along their last gradients.

    A solver that is given the constraints then sees no kink at their boundary. One that is not
    gets the task's own penalty.
    """

    def __init__(self, task: Task) -> None:
        self._task, self._gradient = task, np.zeros(task.n)
        self._jacobian = np.zeros((task.is_equality.size, task.n))
        self._at: Vector | None = None

    def inside(self, x: Vector) -> Vector:
        task = self._task
        return task.project(x) if task.constraints else np.clip(x, task.lower, task.upper)

    def value(self, x: Vector) -> float:
        point = self.inside(x)
        return self._task.objective(point) + float(self._gradient @ (x - point))

    def slacks(self, x: Vector) -> Vector:
        point = self.inside(x)
        return self._task.slacks(point) + self._jacobian @ (x - point)

    def jacobian(self, x: Vector) -> Vector:
        """That of the slacks, from the calls of the gradient."""
        self.gradient(x)
        return self._jacobian

    def gradient(self, x: Vector) -> Vector:
        x = self.inside(x)
        if self._at is None or not np.array_equal(x, self._at):
            lengths = _STEP * np.maximum(np.abs(x), 1.0)
            points = self._neighbours(x, lengths)
            centre, *values = self._task.objectives([x, *points])
            steps = (np.reshape(points, (-1, x.size)) - x) / lengths
            slopes = np.linalg.lstsq(steps, np.subtract(values, centre))[0]
            self._at, self._gradient = x, slopes / lengths
            if len(self._jacobian):
                slacks = np.array([self._task.slacks(point) for point in [x, *points]])
                self._jacobian = np.linalg.lstsq(steps, slacks[1:] - slacks[0])[0].T / lengths
        return self._gradient

    def _neighbours(self, x: Vector, lengths: Vector) -> list[Vector]:
        """A point for each direction in which the set extends, each across those before it."""
        points, unseen = [], np.eye(x.size)
        for _ in range(x.size):
            direction = unseen[np.round(unseen.diagonal(), 6).argmax()]
            direction = direction / np.linalg.norm(direction)
            best, reach = x, 0.0
            for sign in 1, -1:
                point = self.inside(x + sign * lengths * direction)
                if (along := abs((point - x) / lengths @ direction)) > reach:
                    best, reach = point, along
                if reach > 0.5:
                    break
            if reach > _BLOCKED:
                points.append(best)
                direction = unseen @ ((best - x) / lengths)
                direction /= np.linalg.norm(direction)
            unseen -= np.outer(direction, direction)
        return points
