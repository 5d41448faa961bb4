"""Components taken as plain values, of which a piece is the sum."""

import math
from collections.abc import Sequence

import numpy as np

from lovomodel._arrays import Array
from lovomodel._problem.objective.base import Objective, Outputs, Piece, Sample


class Values(Outputs):
    """Each row is a component's value. That of a row of residuals is its square."""

    def sample(self, x: Array, outputs: Sequence[Array]) -> Sample:
        parts = [box.values(output) for box, output in zip(self._own, outputs, strict=True)]
        values = np.concatenate(parts)[self._positions]
        if not self.has_limits:
            return Sample(x, values[:, None], values)
        pairs = list(zip(self._own, outputs, strict=True))
        raw = np.concatenate([box.raw_values(output) for box, output in pairs])[self._positions]
        limited = [output[box.size :] for box, output in pairs if box.has_limits]
        return Sample(x, raw[:, None], values, np.concatenate(limited))

    def values(self, rows: Array) -> Array:
        return np.where(np.isfinite(rows[:, 0]), rows[:, 0], np.inf)

    def piece(self, weights: Array, width: int = 1) -> Piece:
        return Sum(self.only(np.flatnonzero(weights)))

    def untrimmed(self, values: Array) -> Objective:
        return self.piece(np.isfinite(values).astype(float))


class Sum(Piece):
    """Its one response is the sum itself, so it needs only the black boxes of its own terms."""

    size, floor, has_curvature = 1, -math.inf, False

    def __init__(self, reads: Outputs) -> None:
        self.reads, self.components = reads, reads.components

    def __str__(self) -> str:
        return f"subset of {len(self.reads)}" if len(self.reads) > 1 else repr(self.reads.name(0))

    def value(self, values: Array) -> float:
        return float(values[0]) if len(values) == 1 else ordered_sum(values)

    def weights(self, values: Array) -> Array:
        return np.ones(len(values))

    def piece_at(self, sample: Sample) -> Piece:
        return self

    def responses(self, sample: Sample) -> Array:
        return np.array([self.value(sample.values)])

    def outer(self, responses: Array) -> float:
        return float(responses[0])

    def difference(self, centre: Array, responses: Array) -> float:
        return float(responses[0] - centre[0])

    def along(self, centre: Array, slope: Array, bend: Array) -> tuple[float, float]:
        return float(slope[0]), float(bend[0])

    def combine(self, centre: Array, slopes: Array) -> tuple[Array, Array | float]:
        return np.ones(len(centre)), 0.0

    def noise(self, deviation: float, fun: float) -> float:
        return deviation

    def deviation(self, noise: float, fun: float) -> float:
        return noise

    def noise_from_outputs(self, deviation: float, observed: float) -> float:
        return deviation * math.sqrt(len(self.components))

    def scatter(self, fun: float) -> float:
        return 0.0


def ordered_sum(values: Array) -> float:
    """Sorted first, so that the rounding does not depend on the order of the components."""
    with np.errstate(over="ignore"):
        total = float(np.sort(values).sum())
    return math.inf if math.isnan(total) else total
