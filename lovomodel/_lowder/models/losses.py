"""What a descent minimises, as a function of the squared residuals."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from lovomodel._arrays import Array


class Loss(Protocol):
    """Concave in the squares, so that lowering their weighted sum lowers the loss."""

    def value(self, squares: Array) -> float: ...

    def weights(self, squares: Array) -> Array:
        """The derivative with respect to each square."""


@dataclass(frozen=True)
class Trimmed:
    """The objective: the sum of the `keep` smallest."""

    keep: int

    def value(self, squares: Array) -> float:
        return float(np.partition(squares, self.keep - 1)[: self.keep].sum())

    def weights(self, squares: Array) -> Array:
        weights = np.zeros(len(squares))
        weights[np.argpartition(squares, self.keep - 1)[: self.keep]] = 1.0
        return weights


@dataclass(frozen=True, eq=False)
class Subset:
    """One smooth piece of the objective: the sum over the rows whose `mask` is 1."""

    mask: Array

    def value(self, squares: Array) -> float:
        return float(squares[self.mask > 0].sum())

    def weights(self, squares: Array) -> Array:
        return self.mask


@dataclass(frozen=True, eq=False)
class Absolute:
    """The sum of the norms of the rows in `mask`, rounded off below a square of `corner`.

    Outliers pull on it only mildly, yet it cannot drop the rows that a poor start fits worst.
    """

    mask: Array
    corner: float

    def value(self, squares: Array) -> float:
        return float(np.sqrt(squares[self.mask > 0] + self.corner).sum())

    def weights(self, squares: Array) -> Array:
        return 0.5 * self.mask / np.sqrt(squares + self.corner)
