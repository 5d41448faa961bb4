"""Projection onto a polyhedron whose variables have very different units.

Orthogonal factors add large entries to small ones, and so lose the small. Elimination keeps each
column to itself, and tells zero by cancellation, which does not depend on any unit.
"""

import numpy as np

from lovomodel._arrays import TINY, Array
from lovomodel._sets.cones import ROUNDING, Cone
from lovomodel._sets.interruption import checkpoint
from lovomodel._sets.program import Infeasible

# A difference below this share of its terms is zero. It allows for rounding in earlier pivots.
_CANCELLED = 16 * ROUNDING
# A row is violated beyond this share of its allowance, which leaves the rest to the last digits.
_VIOLATED = 0.25
# Rows are added at most this many times each, on average. Only rounding can make the method cycle.
_VISITS = 5


class _Face:
    """Independent rows that hold with equality, in reduced echelon form.

    Each line of the table is a combination of the rows, followed by its weights.
    """

    def __init__(self, matrix: Array) -> None:
        self._matrix, self._size = matrix, matrix.shape[1]
        self._table = np.zeros((0, self._size))
        self._pivots: list[int] = []
        self.rows: list[int] = []

    def add(self, row: int) -> Array | None:
        """Add a row. If it depends on the others, return the weights that cancel it instead."""
        line = np.concatenate([self._matrix[row], np.zeros(len(self.rows))])
        factors = line[self._pivots]
        line = _cleaned(line - factors @ self._table, np.abs(factors) @ np.abs(self._table))
        if not line[: self._size].any():
            return line[self._size :]
        # The largest coefficient is that of the variable which moves least to meet the row.
        pivot = int(np.abs(line[: self._size]).argmax())
        line = np.append(line, 1.0) / line[pivot]
        table = np.column_stack([self._table, np.zeros(len(self.rows))])
        self._table = np.vstack([_eliminated(table, line, pivot), line])
        self._pivots.append(pivot)
        self.rows.append(row)
        return None

    def drop(self, place: int) -> None:
        """Release the row at this place, which frees the variable that moves most to meet it."""
        column = self._size + place
        freed = int(np.abs(self._table[:, column]).argmax())
        table = _eliminated(self._table, self._table[freed] / self._table[freed, column], column)
        self._table = np.delete(np.delete(table, freed, axis=0), column, axis=1)
        del self._pivots[freed], self.rows[place]

    def solve(self, slack: Array) -> tuple[Array, Array]:
        """The shortest move that takes the slack of these rows to zero, and their multipliers."""
        from scipy.linalg import cho_factor, cho_solve

        reduced, weights = np.split(self._table, [self._size], axis=1)
        basic = cho_solve(cho_factor(reduced @ reduced.T), _product(weights, -slack[self.rows]))
        return basic @ reduced, _product(weights.T, basic)


def graded_nearest(rows: Cone, equalities: int, y: Array) -> Array:
    """Goldfarb and Idnani's dual method, for rows of which the first so many are equalities.

    A row that contradicts the others within rounding is passed over, so test the answer.

    Raises:
        Infeasible: If some rows add up to a contradiction beyond their rounding.
    """
    slack, allowance = rows.slack(y), rows.rounding(y)
    face, passed = _Face(rows.matrix), list(range(equalities))
    for row in passed:
        face.add(row)
    move, multipliers = face.solve(slack) if face.rows else (np.zeros(y.size), np.empty(0))
    for _ in range(_VISITS * slack.size):
        checkpoint()
        left = rows.slack(y + move)
        error = np.maximum(allowance, rows.rounding(y + move)).clip(TINY)
        excess = -left / error
        excess[face.rows + passed] = 0.0
        if excess[row := int(excess.argmax())] <= _VIOLATED:
            break
        held, multipliers = [*face.rows, row], np.append(multipliers, 0.0)
        cancelling = face.add(row)
        while True:
            if cancelling is None:
                move, target = face.solve(slack)
            else:
                target = np.append(cancelling, 1.0)
            falling = np.flatnonzero((target[:-1] < 0) & (np.array(held[:-1]) >= equalities))
            if not falling.size:
                break
            # Go towards the target until a multiplier reaches zero, and release that row.
            odds = np.maximum(multipliers[falling], 0.0) / -target[falling]
            first, step = int(falling[odds.argmin()]), float(odds.min())
            multipliers = (multipliers + step * target) / (1 + step * (cancelling is None))
            multipliers = np.delete(multipliers, first)
            del held[first]
            face.drop(first)
            if cancelling is not None and face.add(row) is not None:
                return y + move
            cancelling = None
        if cancelling is None:
            multipliers = target
        elif target @ left[held] < -np.abs(target) @ error[held]:
            raise Infeasible
        else:
            multipliers = multipliers[:-1]
            passed.append(row)
    return y + move


def _eliminated(table: Array, line: Array, column: int) -> Array:
    return _cleaned(table - np.outer(table[:, column], line), np.abs(table))


def _product(matrix: Array, vector: Array) -> Array:
    return _cleaned(matrix @ vector, np.abs(matrix) @ np.abs(vector))


def _cleaned(values: Array, terms: Array) -> Array:
    return np.where(np.abs(values) > _CANCELLED * terms, values, 0.0)
