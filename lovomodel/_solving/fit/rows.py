"""What a fit's report, table and plot know of each row."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lovomodel._arrays import Array
from lovomodel._solving.fit.labels import Labels
from lovomodel._solving.records import Data, Record, Value


class FitData(Record):
    """The data that `fit` was given.

    Attributes:
        x: The predictor, if there is just one and it is a number.
        responses: A name for each column of y.
    """

    x: Value | None
    y: Data
    sigma: Data
    predictor: str
    responses: list[str]

    def fitted(self, residuals: Any) -> Any:
        """The model's values."""
        return self.y + self.in_units(residuals)

    def in_units(self, weighted: Any) -> Any:
        """Undo the division by sigma. A complex sigma has one part for each part of y."""
        if np.iscomplexobj(self.sigma):
            return weighted.real * self.sigma.real + 1j * (weighted.imag * self.sigma.imag)
        return weighted * self.sigma


class Rows(Record):
    """The rows of a fit.

    Attributes:
        outliers: The positions of the rows that were fitted and dropped.
        missing: Those of the rows without data.
        band: The standard error of the model in each residual; `None` without errors.
        sizes: The number of rows of each black box.
        labels: `None` if rows go by position.
    """

    outliers: list[int]
    missing: list[int]
    band: Data | None
    sizes: dict[str, int]
    labels: Labels | None = None
    observations: FitData | None = None

    @property
    def count(self) -> int:
        return sum(self.sizes.values())

    def mask(self, positions: Sequence[int]) -> NDArray[np.bool_]:
        mask = np.zeros(self.count, dtype=bool)
        mask[list(positions)] = True
        return mask

    @property
    def is_kept(self) -> NDArray[np.bool_]:
        return ~self.mask([*self.outliers, *self.missing])

    def labelled(self, positions: Sequence[int]) -> list[Any]:
        return list(positions) if self.labels is None else self.labels.take(positions)

    def text(self, position: int) -> str:
        return str(position) if self.labels is None else self.labels.text(position)


def as_columns(array: Any) -> Array:
    """A row for each observation. A complex number takes two columns, the real part first."""
    rows = np.ascontiguousarray(array).reshape(len(array), -1)
    return rows.view(float) if np.iscomplexobj(rows) else rows
