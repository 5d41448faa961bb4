"""The calls of a run, kept so that a regression can use them again."""

from collections.abc import Sequence
from contextlib import closing
from typing import TypeVar

import numpy as np

from lovomodel._arrays import Array, Indices
from lovomodel._evaluation.evaluator import Request
from lovomodel._lowder.calls import Calls, Paused
from lovomodel._lowder.models.samples import squares, stack
from lovomodel._problem.flat_problem import FlatProblem, kept_indices

T = TypeVar("T")


class CalledPoints:
    """For each black box, the points at which it was called, in order."""

    def __init__(self, problem: FlatProblem, known: Sequence[Sequence[Array]] = ()) -> None:
        self._problem = problem
        self._points: list[dict[bytes, Array]] = [{} for _ in problem.black_boxes]
        for index, points in enumerate(known):
            self._points[index] = {problem.black_boxes[index].key(x): x for x in points}

    def recording(self, work: Calls[T]) -> Calls[T]:
        """The same work, with a note of each call that it gets."""
        with closing(Paused(work)) as paused:
            while (requests := paused.requests) is not None:
                outputs = yield requests
                for x, index in requests:
                    self._points[index].setdefault(self._problem.black_boxes[index].key(x), x)
                paused.answer(outputs)
        return paused.result

    def cost(self, requests: Sequence[Request]) -> int:
        """How many of these are not paid for."""
        black_boxes = self._problem.black_boxes
        return sum(black_boxes[i].key(x) not in self._points[i] for x, i in requests)

    def points(self, black_boxes: Sequence[int]) -> list[Array]:
        """Those at which all of these black boxes have been called."""
        first, *others = black_boxes
        keys = [(self._points[i], self._problem.black_boxes[i].key) for i in others]
        points = self._points[first].values()
        return [x for x in points if all(key(x) in seen for seen, key in keys)]


class Responses:
    """Some components as the columns of a regression: their values, or in a fit their residuals.

    Attributes:
        black_boxes: The indices of those that give the components.
    """

    def __init__(self, problem: FlatProblem, components: Indices, is_fit: bool) -> None:
        self.problem, self.components, self.is_fit = problem, components, is_fit
        self.black_boxes: list[int] = np.unique(problem.owner[components]).tolist()
        self._own = [problem.black_boxes[index] for index in self.black_boxes]
        given = np.concatenate([np.arange(b.first, b.first + b.size) for b in self._own])
        self._rows = np.searchsorted(given, components)

    def observe(self, points: Sequence[Array]) -> Calls[list[Array]]:
        """At each point, a row for each component. A row that failed is NaN."""
        outputs = iter((yield [(x, index) for x in points for index in self.black_boxes]))
        return [self._arranged([next(outputs) for _ in self._own]) for _ in points]

    def values(self, rows: Array) -> Array:
        """The components, with +inf for each that failed."""
        return squares(rows) if self.is_fit else np.where(np.isnan(rows[:, 0]), np.inf, rows[:, 0])

    def kept(self, rows: Array) -> Indices:
        return kept_indices(self.values(rows), self.problem.keep)

    def _arranged(self, outputs: list[Array]) -> Array:
        if self.is_fit:
            return stack(outputs)[self._rows]
        values = np.concatenate([b.values(out) for b, out in zip(self._own, outputs, strict=True)])
        return np.where(values < np.inf, values, np.nan)[self._rows, None]
