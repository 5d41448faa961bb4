"""The pieces of a printed result: labelled lines, and the ranking of the components."""

from collections.abc import Mapping, Sequence
from typing import Any

from lovomodel import _tables as tables
from lovomodel._solving.result_parts import ComponentReport

_RANKING = ("component", "best", "calls", "state", "at")
_LEFT = ("component", "state", "at")
_POINT_WIDTH = 60


def labelled(name: str, function: str | None) -> str:
    """A default name such as `f0`, with that of its function beside it."""
    return f"{name} ({function})" if function else name


def as_text(fields: Sequence[Sequence[str]], ranked: Sequence[Sequence[str]]) -> str:
    text = tables.fields_as_text(fields)
    return f"{text}\n\n{tables.as_text(_RANKING, ranked, left=_LEFT)}" if ranked else text


def as_html(fields: Sequence[Sequence[str]], ranked: Sequence[Sequence[str]]) -> str:
    page = tables.fields_as_html(fields)
    return page + tables.as_html(_RANKING, ranked, left=_LEFT) if ranked else page


def status_field(status: str, solver: str, nfev: int, failures: int) -> Sequence[str]:
    failed = f", {failures} failed" if failures else ""
    return "status", f"{status} ({solver}, {nfev} calls{failed})"


def fun_field(fun: float, error: float | None, is_complete: bool, maximize: bool) -> Sequence[str]:
    if is_complete:
        remark = " (maximised)" if maximize else ""
    else:
        remark = " (maximised; a lower bound)" if maximize else " (an upper bound)"
    value = f"{fun:.8g}" if error is None else tables.with_error(fun, error)
    return "fun", value + remark


def active_field(
    components: Sequence[ComponentReport], active: Sequence[int], dropped: Sequence[int]
) -> Sequence[str]:
    """The name of the one active component, or else the indices of those that are dropped."""
    if components:
        component = components[active[0]]
        function = f"{component.function}, " if component.function else ""
        return "active", tables.printable(f"{component.name} ({function}index {active[0]})")
    listed = ", ".join(map(str, dropped[: tables.MOST_LISTED])) or "none"
    more = ", ..." if len(dropped) > tables.MOST_LISTED else ""
    return "active", f"{len(active)} of {len(active) + len(dropped)}; dropped: {listed}{more}"


def variable_fields(variables: Mapping[str, Any]) -> list[Sequence[str]]:
    values = ((name, tables.numbers(value)) for name, value in variables.items())
    return tables.shortened(values, len(variables), "variables")


def ranking(components: Sequence[ComponentReport], maximize: bool) -> list[Sequence[str]]:
    """The components, best first. A lone component needs no ranking."""
    if len(components) < 2:
        return []
    ranked = sorted(components, key=lambda report: report.best, reverse=maximize)
    return tables.shortened(map(_row, ranked), len(ranked), "components")


def _row(report: ComponentReport) -> list[str]:
    point = (f"{name}={tables.numbers(x, most=4)}" for name, x in report.variables.items())
    return [
        labelled(report.name, report.function),
        f"{report.best:.8g}",
        str(report.calls),
        report.state or "-",
        tables.clipped(", ".join(point), _POINT_WIDTH) or "-",
    ]
