"""Reading x, y and sigma as rows of one table, some of which have gaps."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lovomodel._arrays import Indices
from lovomodel._errors import UsageError
from lovomodel._fitting.data.alignment import common_index, is_default
from lovomodel._fitting.data.frames import has_index, names_of
from lovomodel._fitting.data.predictors import Predictors
from lovomodel._fitting.data.responses import Responses
from lovomodel._solving.fit.labels import Labels
from lovomodel._solving.fit.rows import FitData


@dataclass(frozen=True, eq=False)
class Table:
    """The data of a fit.

    Attributes:
        y: The responses, a row for each observation, with NaN in the gaps.
        sigma: One number, or one for each of y.
        titles: What to call each column of y.
        index: The pandas index that the data came with, if any.
        rows: The positions of the rows without a gap.
    """

    predictors: Predictors
    y: NDArray[Any]
    sigma: NDArray[Any]
    responses: Responses
    titles: list[str]
    index: Any
    rows: Indices

    @classmethod
    def read(cls, x: Any, y: Any, sigma: Any) -> "Table":
        responses = Responses.of(y)
        values = responses.read(y, "y")
        if not values.ndim or not values.size:
            raise UsageError(f"y must have a value for each observation, got {y!r:.80}")
        predictors = Predictors(x, values.shape)
        sigma = _by_response(sigma, responses, len(values))
        index = common_index([("y", y), *predictors.given, ("sigma", sigma)], len(values))
        weights = _read_sigma(sigma, responses, values)
        is_whole = predictors.is_whole & _by_row(np.isfinite(values) & ~np.isnan(weights), np.all)
        if not is_whole.any():
            raise UsageError(f"each of the {len(values)} rows has a gap in x, y or sigma")
        titles = _titles(y, values)
        table = cls(predictors, values, weights, responses, titles, index, np.flatnonzero(is_whole))
        table._check_sigma()
        return table

    def label(self, position: int) -> str:
        return repr(position if self.index is None else self.index[[position]].tolist()[0])

    def labels(self) -> Labels | None:
        return None if self.index is None else Labels.of(self.index)

    def observations(self) -> FitData:
        name, x = self.predictors.lone()
        return FitData(x=x, y=self.y, sigma=self.sigma, predictor=name, responses=self.titles)

    def _check_sigma(self) -> None:
        sigma = np.broadcast_to(self.sigma, self.y.shape)[self.rows]
        for part in (sigma.real, sigma.imag) if np.iscomplexobj(sigma) else (sigma,):
            is_wrong = (part <= 0) | np.isinf(part)
            if is_wrong.any():
                row = int(self.rows[_by_row(is_wrong, np.any).argmax()])
                place = f" in row {self.label(row)}" if self.sigma.ndim else ""
                value = "zero" if part[is_wrong][0] == 0 else f"{part[is_wrong][0]:g}"
                raise UsageError(
                    f"sigma is {value}{place}, but residuals are divided by it, so it must be "
                    "positive and finite. To leave a row out, give it NaN."
                )


def _by_row(flags: NDArray[np.bool_], combine: Any) -> NDArray[np.bool_]:
    combined: NDArray[np.bool_] = combine(flags, axis=tuple(range(1, flags.ndim)))
    return combined


def _by_response(sigma: Any, responses: Responses, count: int) -> Any:
    """A Series with an entry for each column of y, as a mapping."""
    names = responses.names or []
    if not (has_index(sigma) and sigma.shape == (len(names),) and sigma.index.is_unique):
        return sigma
    is_named = set(sigma.index) == set(names) and not is_default(sigma.index)
    return dict(sigma.items()) if is_named or len(names) != count else sigma


def _read_sigma(sigma: Any, responses: Responses, values: NDArray[Any]) -> NDArray[Any]:
    """By preference one for each row; else one for each response."""
    if sigma is None:
        return np.array(1.0)
    array = responses.read(sigma, "sigma", is_difference=True)
    if np.iscomplexobj(array) and not np.iscomplexobj(values):
        raise UsageError("sigma is complex, but y is not")
    if not array.ndim:
        if np.isnan(array):
            raise UsageError("sigma is NaN; leave it out to weight all rows alike")
        return array
    is_by_response = bool(names_of(sigma)) and array.ndim == 1
    if array.shape in (values.shape[:1], (len(values), 1)) and not is_by_response:
        array = array.reshape(-1, *[1] * (values.ndim - 1))
    elif array.shape not in (values.shape, values.shape[1:]):
        size = f"length {len(array)}" if array.ndim == 1 else f"shape {array.shape}"
        raise UsageError(
            f"sigma has {size}, but y has {len(values)} rows. Give one standard deviation for all "
            "rows, one for each row, or one for each value of y."
        )
    return np.broadcast_to(array, values.shape).copy()


def _titles(y: Any, values: NDArray[Any]) -> list[str]:
    if values.ndim == 1:
        name = getattr(y, "name", None)
        return ["y" if name is None else str(name)]
    names = [str(name) for name in names_of(y) or ()]
    is_named = len(set(names)) == values[0].size
    return names if is_named else [f"y{column}" for column in range(values[0].size)]
