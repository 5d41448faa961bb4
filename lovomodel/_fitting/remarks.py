"""What the message of a fit says about how its data were read."""

from collections.abc import Iterator

import numpy as np

from lovomodel._fitting.data.table import Table
from lovomodel._fitting.parameters import Parameters
from lovomodel._problem.status import Status
from lovomodel._solving.result import Result
from lovomodel._tables import MOST_LISTED, printable

_RAVEL = "If each value is an observation of its own, as a pixel is, ravel x, y and sigma."


def remarks_on_data(table: Table, parameters: Parameters, result: Result) -> Iterator[str]:
    yield from _undefined(table, result)
    yield from _whole_rows(table, result)
    if result.status is Status.FAILED:
        yield from table.predictors.suspects()
    yield from _units(table, parameters)


def suspects(table: Table, parameters: Parameters) -> Iterator[str]:
    """Why the model may have raised an exception."""
    yield from table.predictors.suspects()
    if table.predictors.units:
        yield from _units(table, parameters)


def _undefined(table: Table, result: Result) -> Iterator[str]:
    """Rows that have data, and in which the model never gave a number."""
    assert result.fit is not None
    if rows := table.rows[result.fit.rows.missing].tolist():
        listed = ", ".join(map(table.label, rows[:MOST_LISTED]))
        listed += ", ..." * (len(rows) > MOST_LISTED)
        advice = " Leave them out, or mend the model there." * (result.status is Status.FAILED)
        yield f"The model never gave a finite value in these rows: {listed}.{advice}"


def _whole_rows(table: Table, result: Result) -> Iterator[str]:
    """Good values that went with their row."""
    width = table.y[0].size
    if width == 1:
        return
    is_grid = table.predictors.is_grid(table.y.shape)
    is_good = np.isfinite(table.y) & ~np.isnan(table.sigma)
    is_lost = np.ones(len(table.y), dtype=bool) if is_grid else table.predictors.is_whole.copy()
    is_lost[table.rows] = False
    if lost := int(is_good[is_lost].sum()):
        yield (
            f"A row with a gap is left out whole, which cost {lost} of the values that y has. "
            + _RAVEL
        )
    elif is_grid and result.dropped:
        yield f"keep counts rows of {width} values, each kept or dropped whole. {_RAVEL}"


def _units(table: Table, parameters: Parameters) -> Iterator[str]:
    responses = table.responses
    names = ["y"] if responses.names is None else [f"y[{name!r}]" for name in responses.names]
    own = table.predictors.units
    units = own | dict(zip(names, responses.units, strict=True)) | parameters.units
    listed = [
        f"{name} in {unit}" for name, unit in units.items() if unit and unit.example is not None
    ]
    if listed:
        yield printable(f"Plain numbers stand for these units: {', '.join(listed):.300}.")
    if any(unit.example is not None for unit in own.values()) and not parameters.units:
        yield "The model gets x without its unit, as no parameter in start has one."
