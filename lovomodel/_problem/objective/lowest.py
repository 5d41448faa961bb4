"""The objectives of order-value optimisation."""

import math

import numpy as np

from lovomodel._arrays import Array, Indices
from lovomodel._problem.objective.base import Objective, Outputs
from lovomodel._problem.objective.values import ordered_sum


class LowestSum(Objective):
    """The sum of the `keep` lowest components."""

    def __init__(self, reads: Outputs, keep: int) -> None:
        self.reads, self.keep = reads, keep

    def value(self, values: Array) -> float:
        return ordered_sum(np.partition(values, self.keep - 1)[: self.keep])

    def weights(self, values: Array) -> Array:
        weights = np.zeros(len(values))
        weights[self.active(values)] = 1.0
        return weights

    def active(self, values: Array) -> Indices:
        """The positions of the `keep` lowest, in ascending order. The first wins a tie."""
        is_kept = values <= np.partition(values, self.keep - 1)[self.keep - 1]
        if len(kept := np.flatnonzero(is_kept)) == self.keep:
            return kept
        return np.sort(np.argsort(values, kind="stable")[: self.keep])


class LowestWorst(LowestSum):
    """The largest of the `keep` lowest components: their maximum, or a quantile."""

    is_worst = True

    def value(self, values: Array) -> float:
        value = float(np.partition(values, self.keep - 1)[self.keep - 1])
        return math.inf if math.isnan(value) else value
