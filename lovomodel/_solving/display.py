"""The pieces of a printed result: labelled lines, and the ranking of the components."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from lovomodel import _tables as tables
from lovomodel._solving.limit_sides import standing
from lovomodel._solving.result_parts import ComponentReport, StartsReport

_RANKING = ("component", "best", "calls", "state", "at")
_LEFT = ("component", "state", "at")
_POINT_WIDTH = 60
# The most rows of each part of a design's report, which then fills about two screens.
MOST_EXPLAINED = 24


class Table(NamedTuple):
    """One without rows is not shown. `left` has the headings of columns that are aligned left."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    left: Sequence[str]
    notes: Sequence[str] = ()


def labelled(name: str, function: str | None) -> str:
    """A default name such as `f0`, with that of its function beside it."""
    return f"{name} ({function})" if function else name


def as_text(fields: Sequence[Sequence[str]], parts: Sequence[Table]) -> str:
    blocks = [tables.fields_as_text(fields)]
    for header, rows, left, notes in parts:
        if rows:
            lines = [tables.as_text(header, rows, left), *map(tables.wrapped, notes)]
            blocks.append("\n".join(lines))
    return "\n\n".join(blocks)


def as_html(fields: Sequence[Sequence[str]], parts: Sequence[Table]) -> str:
    pages = (tables.as_html(t.header, t.rows, t.notes, t.left) for t in parts if t.rows)
    return tables.fields_as_html(fields) + "".join(pages)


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


def starts_fields(starts: StartsReport | None) -> list[Sequence[str]]:
    if starts is None:
        return []
    answers = f"{starts.distinct} distinct answer{'' if starts.distinct == 1 else 's'}"
    return [
        ("starts", f"{starts.reached_best} of {starts.tried} reached the best answer; {answers}")
    ]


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


def listed(names: Sequence[str]) -> str:
    more = f", ... ({len(names)} in all)" if len(names) > MOST_EXPLAINED else ""
    return (tables.printable(", ".join(names[:MOST_EXPLAINED])) or "none") + more


def variable_fields(
    variables: Mapping[str, Any], most: int = tables.MOST_LISTED
) -> list[Sequence[str]]:
    values = ((name, tables.numbers(value)) for name, value in variables.items())
    return tables.shortened(values, len(variables), "variables", most)


def ranked(
    components: Sequence[ComponentReport], maximize: bool, active: int
) -> list[ComponentReport]:
    """The best feasible one first. If there is none, the active one came closest."""
    order = sorted(components, key=lambda report: standing(report.best, report.limits, maximize))
    if order and not order[0]._is_feasible and components[active].limits:
        order.sort(key=lambda report: report is not components[active])
    return order


def ranking(components: Sequence[ComponentReport], maximize: bool, active: int) -> Table:
    """A lone component needs none."""
    order = ranked(components, maximize, active) if len(components) > 1 else []
    return Table(_RANKING, tables.shortened(map(_row, order), len(order), "components"), _LEFT)


def _row(report: ComponentReport) -> list[str]:
    point = (f"{name}={tables.numbers(x, most=4)}" for name, x in report.variables.items())
    return [
        labelled(report.name, report.function),
        f"{report.best:.8g}",
        str(report.calls),
        report.state or "-",
        tables.clipped(", ".join(point), _POINT_WIDTH) or "-",
    ]
