"""Drawing data and performance profiles."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Literal

import numpy as np

from lovomodel._arrays import Array
from lovomodel._comparison.plotting import add_legend, line_style
from lovomodel._optional import require
from lovomodel._solving.plotting import literal
from lovomodel.benchmarks._profiles import Costs, percent_within
from lovomodel.benchmarks._run import Run

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Kind = Literal["data", "performance"]


def draw_profiles(
    runs: Sequence[Run], kind: Kind, tolerances: Sequence[float], solvers: Sequence[str]
) -> "Figure":
    """One panel for each tolerance. A solver's place in `solvers` picks its line."""
    costs = [Costs(runs, tolerance) for tolerance in tolerances]
    panels = [c.in_gradients() if kind == "data" else c.in_ratios() for c in costs]
    finite = [cost for panel in panels for own in panel.values() for cost in own if cost < np.inf]
    if kind == "data":
        # Many cases are solved well within one simplex gradient.
        left, right = 0.1, max(run.budget / run.gradient_calls for run in runs)
        label = "Simplex gradients"
    else:
        left, right, label = 1.0, 1.5 * max([2.0, *finite]), "Calls over the fewest of any solver"
    columns = len(panels) if len(panels) <= 3 else 2
    rows = -(-len(panels) // columns)
    figure: Figure = require("matplotlib.figure", "plot").Figure(
        figsize=(1.5 + 4 * columns, 1 + 3 * rows), layout="constrained"
    )
    lines: dict[str, Artist] = {}
    for number, (tolerance, panel) in enumerate(zip(tolerances, panels, strict=True), 1):
        axes = figure.add_subplot(rows, columns, number)
        lines |= _draw_panel(axes, panel, (left, right), solvers)
        axes.set(title=f"τ = {tolerance:g}", xlabel=label, ylabel="Percent solved")
    groups = "; ".join(dict.fromkeys(run.group for run in runs))
    figure.suptitle(literal(f"{kind.capitalize()} profiles: {groups}"))
    named = {_legend_entry(solver, runs): line for solver, line in lines.items()}
    add_legend(figure, named, loc="outside lower center", ncols=2 * columns, frameon=False)
    return figure


def _legend_entry(solver: str, runs: Sequence[Run]) -> str:
    """A curve from only some of the cases must not pass for a whole one."""
    own = sum(run.solver == solver for run in runs)
    cases = len({(run.group, run.case) for run in runs})
    return solver if own == cases else f"{solver} ({own} of {cases} cases)"


def _draw_panel(
    axes: "Axes", costs: Mapping[str, Array], span: tuple[float, float], solvers: Sequence[str]
) -> dict[str, "Artist"]:
    lines: dict[str, Artist] = {}
    for solver, own in costs.items():
        corners = np.unique(np.clip([*own, *span], *span))
        style = line_style(solvers.index(solver))
        (lines[solver],) = axes.step(corners, percent_within(own, corners), where="post", **style)
    axes.set(xscale="log", xlim=span, ylim=(-2, 102))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter("{x:g}" if span[1] < 10 * span[0] else "")
    axes.grid(alpha=0.3)
    return lines
