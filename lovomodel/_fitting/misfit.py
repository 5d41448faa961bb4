"""A model and its data as a black box of residuals."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lovomodel._arrays import Array
from lovomodel._errors import BlackBoxError, UsageError
from lovomodel._fitting.data.alignment import RowOrder
from lovomodel._fitting.data.predictors import fresh
from lovomodel._fitting.data.table import Table
from lovomodel._fitting.parameters import Parameters
from lovomodel._solving.fit.rows import as_columns


class Misfit:
    """(model − y) / sigma in the rows without a gap. A class, so that it pickles.

    The model also gets the rows that lack only y, as it may integrate or convolve along x.
    """

    def __init__(self, model: Callable[..., Any], table: Table, parameters: Parameters) -> None:
        self._model, self._parameters, self._responses = model, parameters, table.responses
        self._forms = table.predictors.forms(with_units=bool(parameters.units))
        self._x = self._forms[-1]
        self._y = table.y[table.rows]
        self._sigma = table.sigma[table.rows] if table.sigma.ndim else table.sigma
        is_given = table.predictors.is_whole
        self._shape = (int(is_given.sum()), *table.y.shape[1:])
        self._rows = (np.cumsum(is_given) - 1)[table.rows]
        index = None if table.index is None else table.index[is_given]
        self._order = RowOrder(index, table.predictors.by_row(), table.predictors.has_labels)

    @property
    def _lovomodel_args(self) -> tuple[object, ...]:
        """A journal refuses to replay residuals once these have changed."""
        return self._x, self._y, self._sigma

    def __call__(self, /, **values: Any) -> Array:
        # Trial points may lie far out. What overflows there is dealt with, and needs no warning.
        with np.errstate(all="ignore"):
            try:
                returned = self._call(values)
            except (ArithmeticError, ValueError):
                # A bound such as 0 may be the edge of the model's domain, and not part of it.
                if not self._parameters.touch_a_bound(values):
                    raise
                returned = np.nan
            return as_columns(weighted(self._read(returned) - self._y, self._sigma))

    def _call(self, values: dict[str, Any]) -> Any:
        """The model's values. The first form of x that it takes is the only one from then on."""
        forms = self._forms
        for x in forms:
            try:
                returned = self._model(fresh(x), **self._parameters.for_model(values))
            except Exception as error:
                if x is forms[-1] or isinstance(error, ArithmeticError):
                    raise
            else:
                break
        self._forms = [x]
        return returned

    def _read(self, returned: Any) -> NDArray[Any]:
        if returned is None:
            raise BlackBoxError("it returned None; end the model with a return statement")
        if self._responses.names and hasattr(returned, "_asdict"):
            returned = returned._asdict()
        try:
            values = self._responses.read(self._order.restore(returned), "its result")
        except UsageError as error:
            raise BlackBoxError(str(error)) from None
        if np.iscomplexobj(values) and not np.iscomplexobj(self._y):
            if np.nan_to_num(values.imag).any():
                raise BlackBoxError("it returned complex values, but y is real")
            values = values.real
        shape = self._shape
        is_listed = isinstance(returned, tuple) or values.shape != shape
        if not values.ndim:
            return values
        if is_listed and values.shape == shape[::-1]:  # a response in each row, as from solve_ivp
            values = values.T
        if values.squeeze().shape != tuple(size for size in shape if size != 1):
            raise BlackBoxError(
                f"it returned shape {values.shape}, but must return {shape}: a value for each "
                "response in each row of the x that it is given"
            )
        return np.asarray(values.reshape(shape)[self._rows])


def weighted(values: NDArray[Any], sigma: NDArray[Any]) -> NDArray[Any]:
    """Values over sigma. A complex sigma has one part for each part of them."""
    if np.iscomplexobj(sigma):
        return np.asarray(values.real / sigma.real + 1j * (values.imag / sigma.imag))
    return np.asarray(values / sigma)
