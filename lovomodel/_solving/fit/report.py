"""The record that `Result.fit` holds."""

import math
from collections.abc import Callable, Sequence
from numbers import Real
from typing import TYPE_CHECKING, Annotated, Any, Self, TypeAlias

import numpy as np
from pydantic import PlainSerializer, PlainValidator, PrivateAttr, model_validator
from scipy.special import ndtri, stdtrit

from lovomodel import _tables as tables
from lovomodel._arrays import Array
from lovomodel._errors import UsageError
from lovomodel._evaluation.journal.values import json_numbers
from lovomodel._optional import require
from lovomodel._solving.fit import display
from lovomodel._solving.fit.criteria import information_criteria
from lovomodel._solving.fit.derived import derive
from lovomodel._solving.fit.plotting import PlottedFit, plot_fit
from lovomodel._solving.fit.rows import Rows, as_columns
from lovomodel._solving.records import Data, Record, Value, read_numbers

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

TRIMMED = "They allow for trimming:"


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
            by its root, unless `absolute_sigma` is true.
        degrees_of_freedom: The inliers' residuals, less the parameters that they determine.
        undetermined: The names of the entries that the data do not determine.
        at_bound: The names of those that lie on a bound.
        note: Why there are no errors, or a caution about them. It may be empty.
        rows: What the table and the plot are made from.
        absolute_sigma: Whether sigma was taken as the true standard deviation.
        aic: Akaike's criterion, n ln(SS / n) + 2p, for the n kept residuals, their sum of squares,
            and the p parameters that are not fixed. Lower is better. It compares only fits that
            kept the same rows of the same data, with the same sigma.
        bic: The Bayesian criterion, with p ln n in place of 2p.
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
    absolute_sigma: bool = False
    aic: float = math.nan
    bic: float = math.nan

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

    def interval(self, level: float = 0.95) -> dict[str, tuple[Any, Any]]:
        """The confidence interval of each parameter, as `(low, high)` by name.

        It is the value ± `stderr` times Student's t for `degrees_of_freedom`, or times the normal
        quantile under `absolute_sigma`. It is not cut off at a bound.

        Args:
            level: How often such an interval should hold the truth, between 0 and 1.
        """
        if not (isinstance(level, Real) and 0 < float(level) < 1):
            raise UsageError(f"level must lie between 0 and 1, such as 0.95; got {level!r:.80}")
        quantile = self._quantile(float(level))
        halves = {name: quantile * error for name, error in self.stderr.items()}
        return {name: (x - halves[name], x + halves[name]) for name, x in self.variables.items()}

    def derived(self, function: Callable[..., Any]) -> tuple[Any, Any]:
        """A function of the parameters, and its standard error by the delta method.

        Args:
            function: Takes any of the parameters by name, as `lambda a, k: a / k` does, and returns
                a number or an array.

        Returns:
            The value and its error, in the same shape. The error is inf if the value depends on an
            undetermined parameter, and NaN if on one whose `stderr` is NaN.

        Raises:
            UsageError: The function takes another name, or returns no numbers.
        """
        return derive(function, self.variables, self.stderr, self.correlation)

    def predict(self, x: Any) -> tuple[Any, Any]:
        """The fitted model at x, and its standard error.

        This calls the model once, and twice more for each parameter, all within the set.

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

        The model is not called, so the curve is drawn through its values at the data. Bars for
        `sigma` are drawn up to 2,000 rows.
        """
        return plot_fit(PlottedFit(self.rows, self.residuals, self._quantile(0.95)))

    def _quantile(self, level: float) -> float:
        """The half-width of a confidence interval, in standard errors."""
        share = (1 + level) / 2
        return float(
            ndtri(share) if self.absolute_sigma else stdtrit(self.degrees_of_freedom, share)
        )

    @model_validator(mode="after")
    def _fill_matrices(self) -> Self:
        size = sum(np.size(errors) for errors in self.stderr.values())
        for name in "covariance", "correlation":
            if not np.ndim(entry := getattr(self, name)):
                object.__setattr__(self, name, np.broadcast_to(entry, (size, size)))
        return self

    @model_validator(mode="after")
    def _add_criteria(self) -> Self:
        """Version 2 of the format has none, and shows the number of unknowns only indirectly."""
        if "aic" in self.model_fields_set or not self.rows.is_kept.any():
            return self
        kept = as_columns(self.residuals)[self.rows.is_kept]
        is_given = ~np.isnan(kept)  # the rows of some black boxes may be shorter
        count = int(is_given.sum())
        unknowns = count - self.degrees_of_freedom
        if self.at_bound or self.undetermined or TRIMMED in self.note:
            unknowns = sum(int(np.count_nonzero(errors)) for errors in self.stderr.values())
        with np.errstate(over="ignore"):
            total = float(np.nansum(kept**2)) if is_given.any(axis=1).all() else math.nan
        for name, value in information_criteria(total, count, unknowns).items():
            object.__setattr__(self, name, value)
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
        is_exact = self.reduced_chi2 == 0 and not self.absolute_sigma
        fields = [
            *display.row_fields(self.rows),
            *display.parameter_fields(self.variables, self.stderr, remarks, is_exact),
            *display.correlation_fields(self.variables, self.correlation),
            display.chi2_field(self.reduced_chi2, self.degrees_of_freedom),
        ]
        return [*fields, ("errors", self.note)] if self.note else fields
