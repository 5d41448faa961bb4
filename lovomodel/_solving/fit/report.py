"""The record that `Result.fit` holds."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Annotated, Any, Self, TypeAlias

import numpy as np
from pydantic import PlainSerializer, PlainValidator, PrivateAttr, model_validator

from lovomodel import _tables as tables
from lovomodel._arrays import Array
from lovomodel._errors import UsageError
from lovomodel._evaluation.journal.format import json_numbers
from lovomodel._optional import require
from lovomodel._solving.fit import display
from lovomodel._solving.fit.plotting import PlottedFit, plot_fit
from lovomodel._solving.fit.rows import Rows
from lovomodel._solving.records import Data, Record, Value, read_numbers

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame


def _dump_square(matrix: Array) -> Any:
    return "NaN" if np.isnan(matrix).all() else json_numbers(matrix)


# A matrix of nothing but NaN is stored as one, since a run without errors may have any size.
_Square: TypeAlias = Annotated[
    Array,
    PlainValidator(read_numbers, list[list[float | str]] | str),
    PlainSerializer(_dump_square, when_used="json"),
]


class FitReport(Record):
    """The errors and residuals of a fit, in the user's units.

    Attributes:
        variables: The fitted values, as in the result.
        stderr: The standard error of each variable, by name and in its declared shape. It is inf
            if the data do not determine it, NaN on a bound, and 0 if it is fixed. All are NaN if
            the run gave no errors, and `note` then says why.
        covariance: The covariance matrix of the flat vector x.
        correlation: Its correlation matrix, with NaN for an entry without a finite error.
        residuals: The signed residuals of every row; from `fit`, (model − y) / sigma.
        reduced_chi2: The inliers' sum of squares over `degrees_of_freedom`. The errors are scaled
            by its root.
        degrees_of_freedom: The inliers' residuals, less the parameters that they determine.
        undetermined: The names of the entries that the data do not determine.
        at_bound: The names of those that lie on a bound.
        note: Why there are no errors, or a caution about them. It may be empty.
        rows: What the table and the plot are made from.
    """

    variables: dict[str, Value]
    stderr: dict[str, Value]
    covariance: _Square
    correlation: _Square
    residuals: Data
    reduced_chi2: float
    degrees_of_freedom: int
    undetermined: list[str]
    at_bound: list[str]
    note: str
    rows: Rows

    # Neither is stored. `rows.band` comes from the same root of the covariance, in the solver's x.
    _root: Array | None = PrivateAttr(default=None)
    _predict: Callable[[Any], tuple[Any, Any]] | None = PrivateAttr(default=None)

    @property
    def outliers(self) -> list[Any]:
        """The dropped rows that have data, by the data's own labels, or else by position."""
        return self.rows.labelled(self.rows.outliers)

    @property
    def missing(self) -> list[Any]:
        """The rows with a gap, by the data's own labels, or else by position."""
        return self.rows.labelled(self.rows.missing)

    def predict(self, x: Any) -> tuple[Any, Any]:
        """The fitted model at x, and its standard error. This calls the model.

        Args:
            x: Predictors in the form that `fit` was given, with any number of rows.

        Returns:
            The values and their errors, each with a row for each row of x. The error is that of
            the curve, without the scatter of a new observation. It is NaN if the fit has no errors
            or an undetermined parameter.

        Raises:
            BlackBoxError: The model returned the wrong type or shape.
            UsageError: x has another form, or the model is not at hand.
        """
        if self._predict is None:
            raise UsageError(
                "predict needs the model, which only a result straight from lovomodel.fit has: "
                "not one read from JSON or a pickle, nor one of declared Residuals. "
                "Call your model with result.variables for its values."
            )
        return self._predict(x)

    def to_pandas(self) -> "DataFrame":
        """A row for each observation, with the data's own index. Needs the extra `pandas`.

        The columns are `residual`, `kept` and `missing`. From `fit` there are also `y`, `fitted`
        and a lone predictor `x`. Several responses have a column each, such as `residual[0]`.
        """
        rows, data = self.rows, self.rows.observations
        columns: dict[str, Any] = {}
        if len(rows.sizes) > 1:
            columns["component"] = np.repeat(list(rows.sizes), list(rows.sizes.values()))
        if data is not None and data.x is not None:
            columns["x"] = data.x
        known = {} if data is None else {"y": data.y, "fitted": data.fitted(self.residuals)}
        for title, values in (known | {"residual": self.residuals}).items():
            parts = values.reshape(rows.count, -1).T
            names = range(len(parts)) if data is None else data.responses
            for name, part in zip(names, parts, strict=True):
                columns[title if len(parts) == 1 else f"{title}[{name}]"] = part
        columns |= {"kept": rows.is_kept, "missing": rows.mask(rows.missing)}
        index = None if rows.labels is None else rows.labels.to_pandas()
        return require("pandas", "pandas").DataFrame(columns, index=index)

    def plot(self) -> "Figure":
        """Draw the data, the curve with its 95% band, and the residuals. Needs the extra `plot`.

        The model is not called, so the curve is drawn through its values at the data.
        """
        return plot_fit(PlottedFit(self.rows, self.residuals, self.degrees_of_freedom))

    @model_validator(mode="after")
    def _fill_matrices(self) -> Self:
        size = sum(np.size(errors) for errors in self.stderr.values())
        for name in "covariance", "correlation":
            if not np.ndim(entry := getattr(self, name)):
                object.__setattr__(self, name, np.broadcast_to(entry, (size, size)))
        return self

    def __str__(self) -> str:
        return tables.fields_as_text(self._fields())

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return tables.fields_as_html(self._fields())

    def _fields(self) -> list[Sequence[str]]:
        remarks = dict.fromkeys(self.undetermined, "not determined by the data")
        remarks |= dict.fromkeys(self.at_bound, "on a bound")
        fields = [
            *display.row_fields(self.rows),
            *display.parameter_fields(self.variables, self.stderr, remarks, self.reduced_chi2 == 0),
            *display.correlation_fields(self.variables, self.correlation),
            display.chi2_field(self.reduced_chi2, self.degrees_of_freedom),
        ]
        return [*fields, ("errors", self.note)] if self.note else fields
