"""A result's components as a pandas table."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Protocol

import numpy as np

from lovomodel._arrays import Array
from lovomodel._optional import require
from lovomodel._solving.display import ranked
from lovomodel._solving.result_parts import ComponentReport, LimitReport

_Columns = dict[str, Any]


class _Outcome(Protocol):
    """What the table needs of a `Result`."""

    components: list[ComponentReport]
    values: Array
    active: list[int]
    calls: dict[str, int]
    sizes: dict[str, int]
    variables: dict[str, Any]
    outputs: dict[str, Any]
    limits: dict[str, LimitReport]
    maximize: bool


def component_frame(result: _Outcome) -> Any:
    return _of_alternatives(result) if result.components else _of_one_point(result)


def component_names(black_boxes: Iterable[str], sizes: Mapping[str, int]) -> list[str]:
    return [
        f"{box}[{i}]" if box in sizes else box
        for box in black_boxes
        for i in range(sizes.get(box, 1))
    ]


def _of_alternatives(result: _Outcome) -> Any:
    reports = ranked(result.components, result.maximize, result.active[0])
    columns: _Columns = {
        "state": [report.state for report in reports],
        "value": [report.best for report in reports],
        "calls": [report.calls for report in reports],
    }
    if any(report.limits for report in reports):
        columns["feasible"] = [report._is_feasible for report in reports]
    variables = _gathered([report._own_variables for report in reports])
    outputs = _gathered([report.outputs for report in reports])
    return _frame([report.name for report in reports], columns, variables, outputs)


def _of_one_point(result: _Outcome) -> Any:
    """Components that are kept together share their point, so each row repeats it."""
    count, sizes = len(result.values), result.sizes
    if not sizes and len(result.calls) == 1 < count:  # as stored before there were sizes
        sizes = dict.fromkeys(result.calls, count)
    owners = [box for box in result.calls for _ in range(sizes.get(box, 1))]
    names: Sequence[Any] = component_names(result.calls, sizes)
    calls: list[float] = [result.calls[box] for box in owners]
    if len(names) != count:
        names, calls = range(count), [math.nan] * count
    state = np.where(np.isin(np.arange(count), result.active), "kept", "dropped")
    columns: _Columns = {"state": state, "value": result.values, "calls": calls}
    if result.limits:
        columns["feasible"] = all(limit.is_met for limit in result.limits.values())
    variables, outputs = (
        {name: [value] * count for name, value in part.items()}
        for part in (result.variables, result.outputs)
    )
    order = np.argsort(-result.values if result.maximize else result.values, kind="stable")
    return _frame(names, columns, variables, outputs).iloc[order]


def _gathered(rows: Sequence[Mapping[str, Any]]) -> _Columns:
    names = dict.fromkeys(name for row in rows for name in row)
    return {name: [row.get(name, math.nan) for row in rows] for name in names}


def _frame(names: Sequence[Any], columns: _Columns, variables: _Columns, outputs: _Columns) -> Any:
    pandas = require("pandas", "pandas")
    for kind, part in ("variables", variables), ("outputs", outputs):
        for name, cells in part.items():
            label = name
            while label in columns:
                label = f"{kind}.{label}"
            columns[label] = _whole(cells) if any(map(_is_array, cells)) else cells
    return pandas.DataFrame(columns, index=pandas.Index(names, name="component"))


def _is_array(cell: object) -> bool:
    return isinstance(cell, np.ndarray)


def _whole(cells: Sequence[Any]) -> Any:
    """A column in which each array stays one cell."""
    return np.fromiter(cells, dtype=object, count=len(cells))
