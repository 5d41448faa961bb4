"""What `fit` knows of the data behind its residuals, and a declared problem does not."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from lovomodel._arrays import Array
from lovomodel._fitting.choosing.ties import Ties
from lovomodel._fitting.data.table import Table
from lovomodel._solving.fit.rows import as_columns


@dataclass(frozen=True, eq=False)
class Observed:
    """The rows without a gap.

    Attributes:
        y: With a column for each residual of a row.
        sigma: In the same shape.
        predictors: Those that have one number or time for each row.
    """

    y: Array
    sigma: Array
    ties: Ties
    predictors: list[NDArray[Any]]
    table: Table

    @classmethod
    def of(cls, table: Table) -> Self:
        y, sigma = table.y[table.rows], np.broadcast_to(table.sigma, table.y.shape)[table.rows]
        if np.iscomplexobj(y) and not np.iscomplexobj(sigma):
            sigma = sigma * (1 + 1j)
        y, sigma = as_columns(y), as_columns(sigma)
        fitted = np.isin(np.flatnonzero(table.predictors.is_whole), table.rows)
        predictors = [key[fitted] for key in table.predictors.by_row() if key.dtype.kind in "iufmM"]
        return cls(y, sigma, Ties.of(y, sigma), predictors, table)

    def label(self, row: int) -> str:
        return self.table.label(int(self.table.rows[row]))
