"""Whole evaluations, as arrays of residuals."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lovomodel._arrays import Array
from lovomodel._lowder.calls import Calls
from lovomodel._problem.flat_problem import FlatProblem


class Sample(NamedTuple):
    """The residuals at a point, of shape `(r, d)`. A row that failed is NaN throughout."""

    x: Array
    rows: Array

    @property
    def squares(self) -> Array:
        return squares(self.rows)

    @property
    def failures(self) -> int:
        return int(np.isnan(self.rows[:, 0]).sum())


class KeptRows:
    """The weighted residuals of the rows that count, as one vector."""

    is_sum_of_squares = True

    def __init__(self, problem: FlatProblem, weights: Array, width: int) -> None:
        self._problem, self._weights, self._width = problem, weights, width
        self.size = int(np.count_nonzero(weights)) * width

    def __str__(self) -> str:
        return f"fit of {np.count_nonzero(self._weights)} rows"

    def outputs(self, points: Sequence[Array]) -> Calls[list[Array]]:
        is_kept, width = self._weights > 0, self._width
        roots = np.sqrt(self._weights[is_kept])[:, None]
        samples = yield from observe(self._problem, points)
        return [(roots * widened(s.rows[is_kept, :width], width)).ravel() for s in samples]


def squares(rows: Array) -> Array:
    """The components: each row's squared norm, or +inf where it failed."""
    values: Array = np.einsum("ij,ij->i", rows, rows)
    values[np.isnan(values)] = np.inf
    return values


def widened(rows: Array, width: int) -> Array:
    """The same components from rows that are padded with zeros."""
    if rows.shape[1] == width:
        return rows
    return np.hstack([rows, np.repeat(0 * rows[:, :1], width - rows.shape[1], axis=1)])


def observe(problem: FlatProblem, points: Sequence[Array]) -> Calls[list[Sample]]:
    """Call every black box at each point, in one batch."""
    count = len(problem.black_boxes)
    outputs = yield [(x, black_box) for x in points for black_box in range(count)]
    return [Sample(x, stack(outputs[i * count : (i + 1) * count])) for i, x in enumerate(points)]


def stack(outputs: Sequence[Array]) -> Array:
    blocks = [output.reshape(len(output), -1) for output in outputs]
    width = max(block.shape[1] for block in blocks)
    rows = np.concatenate([widened(block, width) for block in blocks])
    rows[squares(rows) == np.inf] = np.nan
    return rows
