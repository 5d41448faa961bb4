"""Every point of a run, ranked for every value of `keep` at once."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lovomodel._arrays import Array, Indices
from lovomodel._evaluation.evaluator import Evaluator
from lovomodel._fitting.evidence import Noise, Weighing, weigh
from lovomodel._fitting.uneven import Profile
from lovomodel._solving.fit.outcome import known_rows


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
        self._profile: Profile | None = None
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
        """Each `keep` at its own best point, under the likelier noise. None may exceed `finite`."""
        if self._profile is None:
            return self._weighings(keeps, [None])[0]
        return self._contests(keeps, [self._profile])[0][0]

    def consider(self, profiles: Sequence[Profile], keeps: Indices) -> None:
        """Let the profile that wins with most evidence, at any of `keeps`, rival even noise."""
        if profiles and len(keeps):
            best = [
                weighing.log_evidence[weighing.is_clear & has_won].max(initial=-np.inf)
                for weighing, has_won in self._contests(keeps, profiles)
            ]
            self._profile = profiles[int(np.argmax(best))] if max(best) > -np.inf else None

    def is_uneven(self, keep: int) -> bool:
        """Whether the rows of this `keep` favour uneven noise."""
        if self._profile is None or keep > self.finite:
            return False
        return bool(self._contests(np.array([keep]), [self._profile])[0][1][0])

    def favourite(self) -> int:
        """The `keep` with the most evidence, among those whose dropped rows stand out."""
        if self.finite < self.least:
            return self.least
        keeps = np.array(self.keeps)
        weighing = self.weighing(keeps)
        return int(keeps[np.lexsort((weighing.log_evidence, weighing.is_clear))[-1]])

    def _contests(
        self, keeps: Indices, profiles: Sequence[Profile]
    ) -> list[tuple[Weighing, NDArray[np.bool_]]]:
        """Each profile against even noise: the winner's weighing, and where the profile won.

        It must win without the largest row too. Else it is only loud where one outlier lies.
        """
        fewer = np.maximum(keeps - 1, 1)
        both = np.union1d(keeps, fewer)
        own, below = np.searchsorted(both, keeps), np.searchsorted(both, fewer)
        even, *rivals = self._weighings(both, [None, *profiles])
        contests = []
        for rival in rivals:
            plain = even._replace(log_evidence=even.log_evidence + rival.log_run)
            is_ahead = rival.log_evidence > plain.log_evidence
            has_won = is_ahead[own] & is_ahead[below]
            pairs = zip(rival, plain, strict=True)
            columns: list[Any] = [np.where(has_won, one[own], other[own]) for one, other in pairs]
            contests.append((Weighing(*columns), has_won))
        return contests

    def _weighings(self, keeps: Indices, profiles: Sequence[Profile | None]) -> list[Weighing]:
        """One for each profile, of which `None` is even noise."""
        finite, size = self.finite, len(keeps)
        merged = [
            Weighing(
                np.empty(size),
                np.empty(size),
                np.empty(size),
                np.empty(size, dtype=bool),
                np.empty(size),
            )
            for _ in profiles
        ]
        points, holders = list(self._points.values()), self._holder[keeps - 1]
        terms = self.width, self.unknowns, self.resolution
        for holder in np.unique(holders):
            values, own = self._evaluator.known_values(points[holder]), holders == holder
            order = np.argsort(values)[:finite]
            # A row that fails here but not everywhere counts as the worst of the outliers.
            squares = values[order].clip(0, max(values[values < np.inf].max(), 0))
            noises = self._noises(points[holder], order, int(keeps[own].min()), profiles)
            with np.errstate(all="ignore"):
                parts = list(weigh(squares, keeps[own], *terms, noises))
            for whole, part in zip(merged, parts, strict=True):
                for column, entries in zip(whole, part, strict=True):
                    column[own] = entries
        for whole, profile in zip(merged, profiles, strict=True):
            whole.log_evidence[:] += 0.0 if profile is None else profile.log_prior
        return merged

    def _noises(
        self, x: Array, order: Indices, keep: int, profiles: Sequence[Profile | None]
    ) -> Iterator[Noise | None]:
        rows = known_rows(self._evaluator, x)[0] if any(profiles) else np.zeros(0)
        for profile in profiles:
            yield None if profile is None else profile.noise(rows, order, keep)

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
