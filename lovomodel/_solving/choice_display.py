"""The choice among designs in a printed result: who won, by how much, and why the others lost."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from lovomodel import _tables as tables
from lovomodel._solving.display import MOST_EXPLAINED, Table, labelled, ranked
from lovomodel._solving.limit_sides import faults, percent
from lovomodel._solving.result_parts import ComponentReport

_HEADER = ("component", "best", "calls", "state", "why it lost")
_OPEN = ("parked", "running", "unexplored", None)
_TEXT_WIDTH = 40
_PARKED = "A parked alternative was suspended, so its value is not final."
_TO_FINISH = {
    "lowder": "Lowder(finish={}) solves the best {} to the end.",
    "split": "Split(gradients=...) gives each more calls.",
}


def margin_fields(
    components: Sequence[ComponentReport], maximize: bool, active: int
) -> list[Sequence[str]]:
    """The winner's lead over the runner-up."""
    if len(components) < 2 or not components[active]._is_feasible:
        return []
    first, *others = ranked(components, maximize, active)
    if not (second := others[0])._is_feasible:
        so_far = " so far" if any(report.state in _OPEN for report in others) else ""
        return [("margin", f"no other alternative has a feasible point{so_far}")]
    side, name = "lower" if maximize else "higher", labelled(second.name, second.function)
    lead = f"is {gap} {side}" if (gap := _gap(second.best, first.best)) else "ties"
    remark = "; its value is not final" if second.state in _OPEN else ""
    sign = -1 if maximize else 1
    rivals = [r for r in others if r.state in _OPEN and sign * r.best < sign * second.best]
    fields = [("margin", f"the runner-up, {name}, {lead}{remark}")]
    if rivals:
        rival = min(rivals, key=lambda report: sign * report.best)
        fields.append(
            ("rival", f"{labelled(rival.name, rival.function)} is closer, but not feasible so far")
        )
    return [(key, tables.printable(text)) for key, text in fields]


def output_fields(outputs: Mapping[str, Any]) -> list[Sequence[str]]:
    shown = [f"{name}={_output(value)}" for name, value in list(outputs.items())[:MOST_EXPLAINED]]
    more = [f"and {len(outputs) - len(shown)} more"] if len(outputs) > len(shown) else []
    return [("outputs", tables.printable(", ".join(shown + more)))] if shown else []


def choice_table(
    components: Sequence[ComponentReport], maximize: bool, solver: str, active: int
) -> Table:
    order = ranked(components, maximize, active) if len(components) > 1 else []
    rows = (
        [
            labelled(report.name, report.function),
            f"{report.best:.8g}" if math.isfinite(report.best) else "-",
            str(report.calls),
            report.state or "-",
            _reason(report, order[0], maximize),
        ]
        for report in order
    )
    notes = []
    if places := [place for place, r in enumerate(order, 1) if r.state == "parked"]:
        advice = _TO_FINISH.get(solver.partition(":")[0], "").format(*[max(places[0], 2)] * 2)
        notes.append(f"{_PARKED} {advice}".strip())
    listed = tables.shortened(rows, len(order), "components", MOST_EXPLAINED)
    return Table(_HEADER, listed, ("component", "state", "why it lost"), notes)


def _reason(report: ComponentReport, winner: ComponentReport, maximize: bool) -> str:
    if not math.isfinite(report.best):
        return "every call failed" if report.calls or report.state == "failed" else "never called"
    parts = []
    is_worse = report.best < winner.best if maximize else report.best > winner.best
    broken = faults(report.limits)
    # For one that cannot meet its limits, the value is beside the point.
    if is_worse and winner._is_feasible and report.state != "infeasible":
        parts.append(f"{_gap(report.best, winner.best)} {'lower' if maximize else 'higher'}")
    if broken:
        side, more = broken[0], f", and {len(broken) - 1} more" if len(broken) > 1 else ""
        parts.append(f"{side.name}{side.entry} {side.gap} {side.direction} {side.bound:.6g}{more}")
    if report is winner:
        return "; ".join(parts)
    return "; ".join(parts or ["a tie"]) + ("; not final" if report.state in _OPEN else "")


def _gap(value: float, best: float) -> str:
    """Also as a share of the best value, unless the signs differ. Empty for a tie."""
    gap = abs(value - best)
    share = f" ({percent(gap / abs(best))})" if best and value / best > 0 else ""
    return f"{gap:.4g}{share}" if gap else ""


def _output(value: Any) -> str:
    if value is None or isinstance(value, str | bool):
        return tables.clipped(repr(value), _TEXT_WIDTH)
    return tables.clipped(tables.numbers(value, most=4), 2 * _TEXT_WIDTH)
