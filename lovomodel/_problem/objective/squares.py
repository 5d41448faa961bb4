"""Components taken as the squared norms of rows of residuals."""

import math
from collections.abc import Sequence

import numpy as np

from lovomodel._arrays import Array
from lovomodel._problem.objective.base import Objective, Outputs, Piece, Sample
from lovomodel._problem.objective.values import ordered_sum

# A row whose square is this many times the median would leave the others few digits.
_HUGE = 1e12
# Norms are rounded off below this share of the median square, which keeps their weights finite.
# Set with NIST's regressions and seeds 0 and 1 of TRIM in view.
_CORNER = 1e-4


class ResidualRows(Outputs):
    """Rows are padded with zeros to the widest, and one that failed is NaN throughout."""

    are_squares = True

    def sample(self, x: Array, outputs: Sequence[Array]) -> Sample:
        blocks = [output.reshape(len(output), -1) for output in outputs]
        width = max(block.shape[1] for block in blocks)
        rows = np.concatenate([widened(block, width) for block in blocks])[self._positions]
        values = squares(rows)
        rows[values == np.inf] = np.nan
        return Sample(x, rows, values)

    def values(self, rows: Array) -> Array:
        return squares(rows)

    def piece(self, weights: Array, width: int = 1) -> Piece:
        return SumOfSquares(self, weights, width)

    def untrimmed(self, values: Array) -> Objective:
        finite = values[values < np.inf]
        typical = float(np.median(finite)) or float(finite.max())
        return SumOfNorms(self, (values < _HUGE * typical).astype(float), _CORNER * typical)


class SumOfSquares(Piece):
    """Its responses are the weighted residuals. It reads all rows, so that a model has them."""

    floor, has_curvature = 0.0, True

    def __init__(self, reads: Outputs, weights: Array, width: int) -> None:
        self.reads, self._weights, self._width = reads, weights, width
        self._is_kept = weights > 0
        self.components = reads.components[self._is_kept]
        self.size = len(self.components) * width

    def __str__(self) -> str:
        return f"fit of {len(self.components)} rows"

    def value(self, values: Array) -> float:
        return ordered_sum(self._weights[self._is_kept] * values[self._is_kept])

    def weights(self, values: Array) -> Array:
        return self._weights

    def responses(self, sample: Sample) -> Array:
        rows = widened(sample.rows[self._is_kept], self._width)
        return (np.sqrt(self._weights[self._is_kept])[:, None] * rows).ravel()

    def outer(self, responses: Array) -> float:
        return float(responses @ responses)

    def difference(self, centre: Array, responses: Array) -> float:
        return float((responses - centre) @ (responses + centre))

    def along(self, centre: Array, slope: Array, bend: Array) -> tuple[float, float]:
        return 2 * float(centre @ slope), float(slope @ slope + 2 * centre @ bend + bend @ bend)

    def combine(self, centre: Array, slopes: Array) -> tuple[Array, Array | float]:
        return 2 * centre, 2 * slopes @ slopes.T

    def noise(self, deviation: float, fun: float) -> float:
        """Σ(r + ε)² − Σr² is 2 r·ε + ε·ε."""
        return deviation * (2 * math.sqrt(fun) + math.sqrt(2 * self.size) * deviation)

    def deviation(self, noise: float, fun: float) -> float:
        if not noise:
            return 0.0
        return noise / (math.sqrt(fun) + math.sqrt(fun + math.sqrt(2 * self.size) * noise))

    def noise_from_outputs(self, deviation: float, observed: float) -> float:
        own = self.size * deviation**2  # what the noise itself adds to the sum
        return 2 * deviation * math.sqrt(max(observed - own, 0.0) + own / 2)

    def scatter(self, fun: float) -> float:
        """One unit of χ²."""
        return fun / self.size


class SumOfNorms(Objective):
    """Least absolute deviations of the rows in `mask`, rounded off below a square of `corner`.

    Outliers pull on it only mildly, yet it cannot drop the rows that a poor start fits worst.
    """

    def __init__(self, reads: Outputs, mask: Array, corner: float) -> None:
        self.reads, self._mask, self._corner = reads, mask, corner

    def value(self, values: Array) -> float:
        return float(np.sqrt(values[self._mask > 0] + self._corner).sum())

    def weights(self, values: Array) -> Array:
        return 0.5 * self._mask / np.sqrt(values + self._corner)


def squares(rows: Array) -> Array:
    """Each row's squared norm, or +inf where it failed."""
    values: Array = np.einsum("ij,ij->i", rows, rows)
    values[np.isnan(values)] = np.inf
    return values


def widened(rows: Array, width: int) -> Array:
    """The same rows, cut or padded with zeros to this width."""
    if rows.shape[1] >= width:
        return rows if rows.shape[1] == width else rows[:, :width]
    return np.hstack([rows, np.repeat(0 * rows[:, :1], width - rows.shape[1], axis=1)])
