"""Fitting a model to a table in one call."""

import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np
from pydantic import ValidationError

from lovomodel._declaration import choices
from lovomodel._errors import BlackBoxError, UsageError
from lovomodel._evaluation.settings import Settings
from lovomodel._fitting.choosing.choose_keep import choose
from lovomodel._fitting.choosing.observed import Observed
from lovomodel._fitting.data.table import Table
from lovomodel._fitting.kept_rows import count_kept
from lovomodel._fitting.labelling import in_terms_of
from lovomodel._fitting.misfit import Misfit
from lovomodel._fitting.parameters import first_fault, read_parameters
from lovomodel._fitting.prediction import Prediction
from lovomodel._fitting.remarks import suspects
from lovomodel._lowder.geometry.choice import coordinates_for
from lovomodel._modelling.components import Residuals
from lovomodel._modelling.problem import Problem
from lovomodel._sets import ConvexSet
from lovomodel._solving.misplaced import option_advice
from lovomodel._solving.result import Result
from lovomodel._solving.run import run
from lovomodel._solving.settings import describing_settings
from lovomodel._solving.solver import Report, Solver


@describing_settings
def fit(
    model: Callable[..., Any],
    x: Any,
    y: Any,
    *,
    start: Mapping[str, Any],
    lower: Mapping[str, Any] | float | None = None,
    upper: Mapping[str, Any] | float | None = None,
    fixed: Iterable[str] = (),
    log: Iterable[str] = (),
    sigma: Any = None,
    absolute_sigma: bool = False,
    keep: float | Literal["all", "auto"] = "all",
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
        start: A first guess of each parameter to fit, by name. A parameter may be an array
            or a quantity, or carry its own bounds and `vary`, as in `lmfit.Parameters`. An
            argument of the model that is not named here keeps its default.
        lower: Lower bounds by name, or one number for every parameter that is not `fixed`.
        upper: Upper bounds, likewise. A parameter whose bounds are equal is fixed.
        fixed: The names of parameters to hold at their start. They take no degree of freedom.
        log: The names of positive parameters to search by ratios, as they may span decades. Their
            values and errors stay in your units.
        sigma: The standard deviation of y, in all, by row or by value.
        absolute_sigma: Take sigma as the true standard deviation. By default only its ratios
            count, and the errors are scaled by the scatter of the residuals.
        keep: How many rows to fit: `"all"`, a count, a share such as 0.9 of the rows with data, or
            `"auto"` for that of `choose_keep`. A share is rounded to the nearest count. Where one
            row can determine the parameters, 1.0 is read as that count, with a warning.
        constraints: Convex sets, as in `Problem`. The variables are in the order of `start`.
        solver: As in `Problem.solve`.
        **settings: The settings of a run, such as `budget`, `workers` and `journal`.

    Returns:
        The result, whose `fit` has the errors, and the outliers by the data's own labels.

    Raises:
        BlackBoxError: The model raised, or returned the wrong type or shape.
        UsageError: The data or an argument cannot be used. The model has not been called.
    """
    checked = _read_settings(settings)
    _check_absolute(absolute_sigma, sigma)
    parameters = read_parameters(model, start, lower, upper, fixed, log)
    table = Table.read(x, y, sigma)
    residuals = Residuals(
        name="model",
        function=Misfit(model, table, parameters),
        size=len(table.rows),
        inputs=[variable.name for variable in parameters.variables],
    )
    try:
        problem = Problem(
            variables=parameters.variables,
            components=[residuals],
            constraints=constraints,
            keep="all",
        )
    except ValidationError as error:
        raise UsageError(first_fault(error)) from None
    flat = problem._flat()
    count = count_kept(keep, table, coordinates_for(flat, None, flat.scale).dimension)

    def finished(result: Result) -> Result:
        result = in_terms_of(table, parameters, result)
        assert result.fit is not None
        best, root = flat.transform.searched_point(result.x).copy(), result.fit._root
        result.fit._predict = Prediction(model, table, parameters, flat, best, root)
        return result

    try:
        if isinstance(keep, str) and keep == "auto":
            result = choose(
                problem,
                checked,
                solver=solver,
                observed=Observed.of(table),
                absolute_sigma=bool(absolute_sigma),
            ).result
        else:
            result = run(
                replace(flat, keep=count),
                solver,
                checked,
                Report(absolute_sigma=bool(absolute_sigma)),
            )
    except Exception as error:
        if isinstance(error, BlackBoxError):
            error.args = ("\n".join([str(error), *suspects(table, parameters)]),)
        if isinstance(partial := getattr(error, "result", None), Result) and partial.fit:
            error.result = finished(partial)  # type: ignore[attr-defined]
        raise
    return finished(result)


def _read_settings(settings: Mapping[str, Any]) -> Settings:
    for name, value in settings.items():
        if name not in Settings.names():
            own = [
                p.name
                for p in inspect.signature(fit).parameters.values()
                if p.default is not p.empty
            ]
            advice = option_advice(name, value) or choices(name, [*own, *Settings.names()])
            raise UsageError(f"fit has no argument {name!r}; {advice}")
    return Settings.check(**settings)


def _check_absolute(absolute_sigma: Any, sigma: Any) -> None:
    if not isinstance(absolute_sigma, bool | np.bool_):
        raise UsageError(f"absolute_sigma must be True or False, got {absolute_sigma!r:.80}")
    if absolute_sigma and sigma is None:
        raise UsageError("absolute_sigma=True needs sigma, the true standard deviation of y")
