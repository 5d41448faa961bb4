"""A result as text and as HTML. Without the time, so that a run prints the same."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

from lovomodel import _tables as tables
from lovomodel._solving.fit.display import fit_fields, row_fields
from lovomodel._tables import MOST_LISTED, numbers, printable

if TYPE_CHECKING:
    from lovomodel._solving.result import ComponentReport, Result

_RANKING = ("component", "best", "calls", "state", "at")
_LEFT = ("component", "state", "at")
_POINT_WIDTH = 60


def labelled(name: str, function: str | None) -> str:
    """A default name such as `f0`, with that of its function beside it."""
    return f"{name} ({function})" if function else name


def result_as_text(result: "Result") -> str:
    text = tables.fields_as_text(_fields(result))
    if ranking := _ranking(result):
        text += "\n\n" + tables.as_text(_RANKING, ranking, left=_LEFT)
    return text


def result_as_html(result: "Result") -> str:
    ranking = _ranking(result)
    page = tables.fields_as_html(_fields(result))
    return page + tables.as_html(_RANKING, ranking, left=_LEFT) if ranking else page


def _fields(result: "Result") -> list[Sequence[str]]:
    failed = f", {result.failures} failed" if result.failures else ""
    if result.complete:
        remark = " (maximised)" if result.maximize else ""
    else:
        remark = " (maximised; a lower bound)" if result.maximize else " (an upper bound)"
    if result.fun_error is not None:
        remark = f" ± {result.fun_error:.2g}{remark}"
    return [
        ("status", f"{result.status} ({result.solver}, {result.nfev} calls{failed})"),
        ("fun", f"{result.fun:.8g}{remark}"),
        *_point(result),
        ("message", result.message),
    ]


def _point(result: "Result") -> list[Sequence[str]]:
    """What is kept, and the variables; in a fit, with their errors or the reason for none."""
    fit = None if result.components or math.isinf(result.fun) else result.fit
    if fit is not None and fit.rows.band is not None:
        return fit_fields(fit)
    values = ((name, numbers(value)) for name, value in result.variables.items())
    variables = tables.shortened(values, len(result.variables), "variables")
    if fit is not None:
        return [*row_fields(fit.rows), *variables, ("errors", fit.note)]
    return [("active", printable(_active(result))), *variables]


def _active(result: "Result") -> str:
    if math.isinf(result.fun):
        return "none"
    if result.components:
        component = result.components[result.active[0]]
        function = f"{component.function}, " if component.function else ""
        return f"{component.name} ({function}index {result.active[0]})"
    dropped = ", ".join(map(str, result.dropped[:MOST_LISTED])) or "none"
    more = ", ..." if len(result.dropped) > MOST_LISTED else ""
    return f"{len(result.active)} of {len(result.values)}; dropped: {dropped}{more}"


def _ranking(result: "Result") -> list[Sequence[str]]:
    """The components, best first. One alone has no runner-up to show."""
    if len(result.components) < 2:
        return []
    ranked = sorted(result.components, key=lambda report: report.best, reverse=result.maximize)
    return tables.shortened(map(_row, ranked), len(ranked), "components")


def _row(report: "ComponentReport") -> list[str]:
    point = (f"{name}={numbers(value, most=4)}" for name, value in report.variables.items())
    return [
        labelled(report.name, report.function),
        f"{report.best:.8g}",
        str(report.calls),
        report.state or "-",
        tables.clipped(", ".join(point), _POINT_WIDTH) or "-",
    ]
