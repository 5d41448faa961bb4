"""A smooth function that is stationary exactly where the KKT conditions hold."""

import math

import numpy as np

from lovomodel._arrays import Array, Indices
from lovomodel._problem.objective.base import Outputs, Sample
from lovomodel._problem.objective.values import Sum


class Lagrangian(Sum):
    """The augmented Lagrangian Φ = fun + w·Δ + ½‖PΔ‖², about one point.

    Δ is the change from there in some `entries` of the raw components and the limited outputs. The
    multipliers w have the right signs, so if Φ cannot fall, f can fall by `gap` at most without
    breaking a limit. A wrong multiplier can only make the optimality test fail.

    Args:
        kept: The weight of each component that is read.
        penalty: P, which makes Φ rise across the limits that bind.
    """

    def __init__(
        self,
        reads: Outputs,
        kept: Array,
        centre: Sample,
        fun: float,
        entries: Indices,
        weights: Array,
        penalty: Array,
    ) -> None:
        self.reads, self.components = reads, reads.components[kept > 0]
        self._fun, self._entries, self._weights, self._penalty = fun, entries, weights, penalty
        self._centre = self._read(centre)

    def responses(self, sample: Sample) -> Array:
        entries = self._read(sample)
        if not np.isfinite(entries).all():
            return np.array([math.inf])
        change = entries - self._centre
        across = self._penalty @ change
        return np.array([self._fun + (self._weights @ change + across @ across / 2)])

    def _read(self, sample: Sample) -> Array:
        whole = np.concatenate([self.reads.values(sample.rows), sample.limited])
        if len(self._entries) and self._entries.max() >= len(whole):  # the call has failed
            return np.full(len(self._entries), np.inf)
        return whole[self._entries]
