"""Fitting a model to a table in one call."""

from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from typing import Any, Literal

from pydantic import ValidationError

from lovomodel._declaration import choices
from lovomodel._errors import BlackBoxError, UsageError
from lovomodel._evaluation.settings import Settings
from lovomodel._fitting.choosing.choose_keep import choose
from lovomodel._fitting.columns import names_of
from lovomodel._fitting.labelling import in_terms_of
from lovomodel._fitting.misfit import Misfit, weighted
from lovomodel._fitting.parameters import first_fault, read_parameters
from lovomodel._fitting.prediction import Prediction
from lovomodel._fitting.table import Table
from lovomodel._lowder.geometry.choice import coordinates_for
from lovomodel._modelling.components import Residuals
from lovomodel._modelling.problem import Problem
from lovomodel._sets import ConvexSet
from lovomodel._solving.fit.rows import as_columns
from lovomodel._solving.misplaced import option_advice
from lovomodel._solving.result import Result
from lovomodel._solving.settings import describing_settings
from lovomodel._solving.solver import Solver


@describing_settings
def fit(
    model: Callable[..., Any],
    x: Any,
    y: Any,
    *,
    start: Mapping[str, Any],
    lower: Mapping[str, Any] | None = None,
    upper: Mapping[str, Any] | None = None,
    sigma: Any = None,
    keep: int | Literal["all", "auto"] = "all",
    constraints: Sequence[ConvexSet] = (),
    solver: str | Solver = "lowder",
    **settings: Any,
) -> Result:
    """Fit `model(x, **parameters)` to y by least squares on the rows that agree best.

    A row with a gap in x, y or sigma is left out, and reported in `result.fit.missing`.

    Args:
        model: Returns the values that y should have, for all rows of x at once.
        x: The predictors: an array, a Series, a frame, or a tuple or mapping of columns.
        y: The data, with a row for each observation and a column for each response. It may be
            complex. A row is kept or dropped whole.
        start: A first guess of each parameter to fit, by name. A parameter may be an array.
        lower: Lower bounds, by name.
        upper: Upper bounds. A parameter whose bounds are equal is fixed.
        sigma: The standard deviation of y, in all, by row or by value. Only its ratios count, as
            the errors are scaled by the scatter of the residuals.
        keep: How many rows to fit: `"all"`, a count, or `"auto"` for that of `choose_keep`.
        constraints: Convex sets, as in `Problem`. The variables are in the order of `start`.
        solver: As in `Problem.solve`.
        **settings: The settings of a run, such as `budget`, `workers` and `journal`.

    Returns:
        The result, whose `fit` has the errors, and the outliers by the data's own labels.

    Raises:
        BlackBoxError: The model raised, or returned the wrong type or shape.
        UsageError: The data or an argument cannot be used. The model has not been called.
    """
    for name in settings:
        if name not in Settings.names():
            known = ["lower", "upper", "sigma", "keep", "constraints", *Settings.names()]
            advice = option_advice(name, settings[name]) or choices(name, ["solver", *known])
            raise UsageError(f"fit has no argument {name!r}; {advice}")
    variables, table = read_parameters(model, start, lower, upper), Table.read(x, y, sigma)
    count = _count(keep, table)
    residuals = Residuals(
        name="model",
        function=Misfit(model, table, names_of(y)),
        size=len(table.rows),
        inputs=[variable.name for variable in variables],
    )
    try:
        problem = Problem(
            variables=variables, components=[residuals], constraints=constraints, keep=count
        )
    except ValidationError as error:
        raise UsageError(first_fault(error)) from None
    _check_enough(problem, table, count)

    def finished(result: Result) -> Result:
        result = in_terms_of(table, result)
        assert result.fit is not None
        best, root = result.x.copy(), result.fit._root
        result.fit._predict = Prediction(model, table, names_of(y), problem._flat(), best, root)
        return result

    try:
        if isinstance(keep, str) and keep == "auto":
            signal = as_columns(weighted(table.y, table.sigma)[table.rows])
            checked = Settings.check(**settings)
            result = choose(problem, checked, solver=solver, observed=signal).result
        else:
            result = problem.solve(solver, **settings)
    except Exception as error:
        if isinstance(error, BlackBoxError):
            error.args = ("\n".join([str(error), *table.predictors.suspects()]),)
        if isinstance(partial := getattr(error, "result", None), Result) and partial.fit:
            error.result = finished(partial)  # type: ignore[attr-defined]
        raise
    return finished(result)


def _count(keep: Any, table: Table) -> int:
    whole = len(table.rows)
    if not whole:
        raise UsageError(f"each of the {len(table.y)} rows has a gap in x, y or sigma")
    if isinstance(keep, str) and keep in ("all", "auto"):
        return whole
    is_number = isinstance(keep, Real) and not isinstance(keep, bool)
    if not (is_number and float(keep).is_integer() and keep >= 1):
        raise UsageError(f'keep must be "all", "auto" or a count of rows, got {keep!r:.80}')
    if keep > whole:
        raise UsageError(f"keep={keep} is above the number of rows, {whole}{_gaps(table)}")
    return int(keep)


def _check_enough(problem: Problem, table: Table, count: int) -> None:
    flat, width = problem._flat(), as_columns(table.y[:1]).size
    unknowns = coordinates_for(flat, None, flat.scale).dimension
    if count * width < unknowns:
        rows = f"keep={count}" if count < flat.r else f"{count} in the data{_gaps(table)}"
        each = f", of {width} values each" if width > 1 else ""
        raise UsageError(
            f"there are fewer rows ({rows}{each}) than the {unknowns} parameters to fit. "
            "Fit more rows, or fix some parameters."
        )


def _gaps(table: Table) -> str:
    missing = len(table.y) - len(table.rows)
    return f", not counting {missing} with missing values" if missing else ""
