"""An objective as the largest of some smooth terms."""

import numpy as np

from lovomodel._arrays import Array, Indices
from lovomodel._lowder.models.quadratics import Quadratics
from lovomodel._problem.objective.base import Objective, Sample


class Terms:
    """A sum is one term. The worst of some components has a term for each.

    Args:
        shape: That of the rows behind the components.
    """

    def __init__(self, objective: Objective, shape: tuple[int, ...]) -> None:
        self._objective, (self._count, self._width) = objective, shape
        self.is_sum = not objective.is_worst
        # A residual is kept small on both sides, which is a linear program if it is linear.
        self._is_signed = not self.is_sum and objective.reads.are_squares and self._width == 1

    def __len__(self) -> int:
        return 1 if self.is_sum else self._count * (1 + self._is_signed)

    def kept(self, sample: Sample) -> Array:
        """The weight of each component in the choice that is best at this point."""
        return self._objective.weights(self._objective.reads.values(sample.rows))

    def of(self, rows: Quadratics, kept: Array) -> tuple[Indices, Quadratics]:
        """Those of these components, and their places among all terms."""
        chosen = np.flatnonzero(kept)
        if self.is_sum:
            return np.zeros(1, dtype=np.intp), self.components(rows, chosen).summed(kept[chosen])
        if not self._is_signed:
            return chosen, self.components(rows, chosen)
        # The tangent of the square at the largest residual keeps the terms in the units of f.
        largest = float(np.abs(rows.values[chosen]).max())
        both = rows.take(np.tile(chosen, 2)).times(
            np.repeat([2 * largest, -2 * largest], len(chosen))
        )
        return np.concatenate([chosen, chosen + self._count]), both._replace(
            values=both.values - largest**2
        )

    def tangents(self, rows: Quadratics, kept: Array) -> tuple[Indices, Quadratics]:
        """Terms that rank any choice of components as f does, and the component of each."""
        every = np.arange(self._count)
        if self.is_sum:
            return np.flatnonzero(kept)[:1], self.of(rows, kept)[1]
        if not self._is_signed:
            return every, self.components(rows, every)
        owners = np.tile(every, 2)
        return owners, rows.take(owners).times(np.repeat([1.0, -1.0], self._count))

    def components(self, rows: Quadratics, chosen: Indices) -> Quadratics:
        """Their own models, by the chain rule."""
        if not self._objective.reads.are_squares:
            return rows.take(chosen)
        entries = rows.take((chosen[:, None] * self._width + np.arange(self._width)).ravel())
        values, slopes, hessians = (
            p.reshape(len(chosen), self._width, *p.shape[1:]) for p in entries
        )
        return Quadratics(
            np.einsum("kd,kd->k", values, values),
            2 * np.einsum("kd,kdi->ki", values, slopes),
            2
            * (
                np.einsum("kdi,kdj->kij", slopes, slopes)
                + np.einsum("kd,kdij->kij", values, hessians)
            ),
        )

    def component_weights(self, weights: Array, sample: Sample) -> Array:
        """The derivative of f by each component, from the weights of the terms."""
        if self.is_sum:
            return self.kept(sample)
        kept, weights = self.kept(sample), weights.reshape(-1, self._count).sum(axis=0)
        if not weights.any():
            values = self._objective.reads.values(sample.rows)
            weights = np.eye(1, self._count, int(np.where(kept > 0, values, -np.inf).argmax()))[0]
        shares: Array = weights / weights.sum()
        return shares

    def slope(self, rows: Quadratics, sample: Sample) -> float:
        """The change in f over a unit, by its highest term."""
        weights = self.component_weights(np.zeros(len(self)), sample)
        chosen = np.flatnonzero(weights)
        if self._objective.reads.are_squares:
            return float(np.linalg.norm(weights[chosen] @ self.components(rows, chosen).slopes))
        return float(np.linalg.norm(weights[chosen] @ rows.slopes[chosen]))
