"""The best point of a run for every value of `keep`, and the evidence for each value."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lovomodel._arrays import Array, Indices
from lovomodel._evaluation.evaluator import Evaluator
from lovomodel._fitting.choosing.evidence import Evidence, UnevenFit, weigh
from lovomodel._fitting.choosing.ties import Ties
from lovomodel._fitting.choosing.uneven import NoiseProfile
from lovomodel._solving.fit.outcome import known_rows


class KeepRanking:
    """Lets one evaluator serve several values of `keep`, so that each call informs them all.

    It reads the evaluator's record, and makes no calls.

    Args:
        at_least: The lowest `keep` to consider. `None` is about half of the rows.

    Attributes:
        width: The number of residuals in a row.
        unknowns: The number of variables that can move.
        resolution: Residuals below this are rounding errors.
        ties: How the data were rounded or clipped, if that is known.
    """

    def __init__(self, evaluator: Evaluator, at_least: int | None) -> None:
        self._at_least = at_least
        self.width, self.unknowns, self.resolution = 1, evaluator.problem.n, 0.0
        self.ties = Ties.none(evaluator.problem.r)
        self._evaluator = evaluator
        self._profile: NoiseProfile | None = None
        self._points: dict[bytes, Array] = {}
        # At `keep - 1`: the lowest objective, and the position of its point in `_points`.
        self._lowest = np.full(evaluator.problem.r, np.inf)
        self._best_points = np.zeros(evaluator.problem.r, dtype=np.intp)
        evaluator.remember_points()
        evaluator.change_keep(evaluator.problem.keep)

    @property
    def finite(self) -> int:
        """The most rows that were finite at one point."""
        self._read_new_points()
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
        self._read_new_points()
        x = list(self._points.values())[self._best_points[keep - 1]]
        return x, float(self._lowest[keep - 1])

    def evidence(self, keeps: Indices) -> Evidence:
        """Each `keep` at its own best point, under the likelier noise. All are at most `finite`."""
        if self._profile is None:
            return self._evidence_under(keeps, [None])[0]
        return self._against_even_noise(keeps, [self._profile])[0][0]

    def consider(self, profiles: Sequence[NoiseProfile], keeps: Indices) -> None:
        """Adopt the profile that beats even noise with the most evidence, at any of `keeps`."""
        if profiles and len(keeps):
            best = [
                evidence.log_evidence[evidence.is_clear & has_won].max(initial=-np.inf)
                for evidence, has_won in self._against_even_noise(keeps, profiles)
            ]
            self._profile = profiles[int(np.argmax(best))] if max(best) > -np.inf else None

    def is_uneven(self, keep: int) -> bool:
        """Whether the rows of this `keep` favour uneven noise."""
        if self._profile is None or keep > self.finite:
            return False
        return bool(self._against_even_noise(np.array([keep]), [self._profile])[0][1][0])

    def best_keep(self) -> int:
        """The `keep` with the most evidence, among those whose dropped rows stand out."""
        if self.finite < self.least:
            return self.least
        keeps = np.array(self.keeps)
        evidence = self.evidence(keeps)
        return int(keeps[np.lexsort((evidence.log_evidence, evidence.is_clear))[-1]])

    def _against_even_noise(
        self, keeps: Indices, profiles: Sequence[NoiseProfile]
    ) -> list[tuple[Evidence, NDArray[np.bool_]]]:
        """For each profile, the greater evidence at each `keep`, and where the profile has it.

        A profile must also win with one row fewer. Otherwise its large variance may do no more
        than excuse one outlier.
        """
        fewer = np.maximum(keeps - 1, 1)
        both = np.union1d(keeps, fewer)
        own, below = np.searchsorted(both, keeps), np.searchsorted(both, fewer)
        even, *uneven = self._evidence_under(both, [None, *profiles])
        compared = []
        for weighted in uneven:
            plain = even._replace(log_evidence=even.log_evidence + weighted.log_cluster)
            is_ahead = weighted.log_evidence > plain.log_evidence
            has_won = is_ahead[own] & is_ahead[below]
            pairs = zip(weighted, plain, strict=True)
            columns: list[Any] = [np.where(has_won, one[own], other[own]) for one, other in pairs]
            compared.append((Evidence(*columns), has_won))
        return compared

    def _evidence_under(
        self, keeps: Indices, profiles: Sequence[NoiseProfile | None]
    ) -> list[Evidence]:
        """One for each profile, of which `None` is even noise."""
        finite, size = self.finite, len(keeps)
        merged = [
            Evidence(
                np.empty(size),
                np.empty(size),
                np.empty(size),
                np.empty(size, dtype=bool),
                np.empty(size),
            )
            for _ in profiles
        ]
        points, positions = list(self._points.values()), self._best_points[keeps - 1]
        terms = self.width, self.unknowns, self.resolution
        for position in np.unique(positions):
            values, own = self._evaluator.known_values(points[position]), positions == position
            order = np.argsort(values)[:finite]
            # A row that fails here but not everywhere counts as the worst of the outliers.
            squares = values[order].clip(0, max(values[values < np.inf].max(), 0))
            fits = self._weighted_fits(points[position], order, int(keeps[own].min()), profiles)
            with np.errstate(all="ignore"):
                parts = list(weigh(squares, keeps[own], *terms, self.ties.take(order), fits))
            for whole, part in zip(merged, parts, strict=True):
                for column, entries in zip(whole, part, strict=True):
                    column[own] = entries
        for whole, profile in zip(merged, profiles, strict=True):
            whole.log_evidence[:] += 0.0 if profile is None else profile.log_prior
        return merged

    def _weighted_fits(
        self, x: Array, order: Indices, keep: int, profiles: Sequence[NoiseProfile | None]
    ) -> Iterator[UnevenFit | None]:
        rows = known_rows(self._evaluator, x)[0] if any(profiles) else np.zeros(0)
        for profile in profiles:
            yield None if profile is None else profile.weighted_fit(rows, order, keep)

    def _read_new_points(self) -> None:
        for key in self._evaluator.best.seen or ():
            if key in self._points:
                continue
            x = np.frombuffer(key)
            values = self._evaluator.known_values(x)
            if not np.isnan(values).any():
                with np.errstate(over="ignore"):
                    sums = np.cumsum(np.sort(values))
                is_lower = sums < self._lowest
                self._lowest[is_lower] = sums[is_lower]
                self._best_points[is_lower] = len(self._points)
                self._points[key] = x
