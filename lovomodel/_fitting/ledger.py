"""Every point of a run, ranked for every value of `keep` at once."""

import math

import numpy as np

from lovomodel._arrays import Array, Indices
from lovomodel._evaluation.evaluator import Evaluator
from lovomodel._fitting.evidence import Weighing, weigh


class Ledger:
    """Lets one evaluator serve several values of `keep`, so that each call informs them all.

    Args:
        at_least: The lowest `keep` to consider. `None` is about half of the rows.

    Attributes:
        width: The number of residuals in a row.
        unknowns: The number of variables that can move.
        resolution: Residuals below this are rounding errors.
    """

    def __init__(self, evaluator: Evaluator, at_least: int | None) -> None:
        self._at_least = at_least
        self.width, self.unknowns, self.resolution = 1, evaluator.problem.n, 0.0
        self._evaluator = evaluator
        self._points: dict[bytes, Array] = {}
        self._lowest = np.full(evaluator.problem.r, np.inf)
        self._holder = np.zeros(evaluator.problem.r, dtype=np.intp)
        evaluator.remember_points()
        evaluator.change_keep(evaluator.problem.keep)

    @property
    def finite(self) -> int:
        """The most rows that were finite at one point."""
        self._catch_up()
        return int((self._lowest < np.inf).sum())

    @property
    def least(self) -> int:
        """The lowest `keep` to consider: by default, that of the highest breakdown point."""
        finite = self.finite or self._evaluator.problem.r
        half = (finite + math.ceil(self.unknowns / self.width) + 1) // 2
        return self._at_least or min(half, finite)

    @property
    def keeps(self) -> range:
        """The values to choose from."""
        return range(self.least, max(self.least, self.finite) + 1)

    def lowest(self, keep: int) -> tuple[Array, float]:
        """The best point for this `keep`, and the objective there."""
        self._catch_up()
        return list(self._points.values())[self._holder[keep - 1]], float(self._lowest[keep - 1])

    def weighing(self, keeps: Indices) -> Weighing:
        """Each `keep` weighed at its own best point. None may exceed `finite`."""
        finite, size = self.finite, len(keeps)
        merged = Weighing(
            np.empty(size), np.empty(size), np.empty(size), np.empty(size, dtype=bool)
        )
        points, holders = list(self._points.values()), self._holder[keeps - 1]
        for holder in np.unique(holders):
            squares = np.sort(self._evaluator.known_values(points[holder]))[:finite]
            # A row that fails here but not everywhere counts as the worst of the outliers.
            squares = squares.clip(0, max(squares[squares < np.inf].max(), 0))
            own = holders == holder
            with np.errstate(all="ignore"):
                part = weigh(squares, keeps[own], self.width, self.unknowns, self.resolution)
            for column, entries in zip(merged, part, strict=True):
                column[own] = entries
        return merged

    def favourite(self) -> int:
        """The `keep` with the most evidence, among those whose dropped rows stand out."""
        if self.finite < self.least:
            return self.least
        keeps = np.array(self.keeps)
        weighing = self.weighing(keeps)
        return int(keeps[np.lexsort((weighing.log_evidence, weighing.is_clear))[-1]])

    def _catch_up(self) -> None:
        for key in self._evaluator.best.seen or ():
            if key in self._points:
                continue
            x = np.frombuffer(key)
            values = self._evaluator.known_values(x)
            if not np.isnan(values).any():
                with np.errstate(over="ignore"):
                    sums = np.cumsum(np.sort(values))
                is_lower = sums < self._lowest
                self._lowest[is_lower], self._holder[is_lower] = sums[is_lower], len(self._points)
                self._points[key] = x
