"""Plots of the best value against calls."""

import math
from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from lovomodel._arrays import Array
from lovomodel._optional import require
from lovomodel._solving.result_parts import Improvement, LimitReport
from lovomodel._tables import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.lines import Line2D

# Positive values that span this ratio are drawn on a log scale.
_LOG_SPAN = 100
# Steps within this share of the height from the best value look like one flat line.
_FLAT = 0.02
# Gaps below this share of the values, or of the largest gap, are rounding.
_ROUNDING = 1e-12
_MOST_TICKS = 8
_FAINT = 0.35
_CALLS, _VIOLATION = "Black-box calls", "Least violation, over the limit's size"


class _HasHistory(Protocol):
    """What a plot needs of a `Result`."""

    @property
    def history(self) -> list[Improvement]: ...

    @property
    def approach(self) -> list[Improvement]: ...

    @property
    def calls(self) -> dict[str, int]: ...

    @property
    def limits(self) -> dict[str, LimitReport]: ...

    @property
    def nfev(self) -> int: ...


def new_figure(**options: Any) -> "Figure":
    pyplot = require("matplotlib.pyplot", "plot")
    from lovomodel._solving.figure import ShownOnce

    figure: Figure = pyplot.figure(FigureClass=ShownOnce, layout="constrained", **options)
    return figure


def literal(text: str) -> str:
    """Keep Matplotlib from reading a name as mathematics."""
    return printable(text).replace("$", r"\$")


def plot_history(result: _HasHistory, solver: str, maximize: bool, axes: "Axes | None") -> "Axes":
    axes = axes or new_figure().subplots()
    draw_runs(axes, [(result, {"label": literal(run_label(solver, result))})], maximize)
    axes.legend()
    return axes


def run_label(solver: str, result: _HasHistory) -> str:
    return f"{solver} (infeasible)" if result.approach and not result.history else solver


def draw_runs(
    axes: "Axes", runs: Sequence[tuple[_HasHistory, dict[str, Any]]], maximize: bool
) -> list["Line2D"]:
    """A line for each run in its style. Until it is feasible, a faint one shows its violation."""
    if all(result.approach and not result.history for result, _ in runs) and runs:
        lines = [_draw(axes, result.approach, result.nfev, style) for result, style in runs]
        axes.set(xlabel=_CALLS, ylabel=_VIOLATION, yscale="log")
        axes.locator_params("x", integer=True)
        return lines
    lines = [_draw(axes, result.history, result.nfev, style) for result, style in runs]
    _finish(axes, maximize, "feasible " if any(result.limits for result, _ in runs) else "")
    twin = None
    for (result, _), line in zip(runs, lines, strict=True):
        end = result.history[0].nfev if result.history else result.nfev
        # Until every black box has been called at its start, there is no approach to show.
        if result.approach and (end > len(result.calls) or not result.history):
            twin = twin or axes.twinx()
            style = {"color": line.get_color(), "linestyle": line.get_linestyle(), "alpha": _FAINT}
            _draw(twin, [step for step in result.approach if step.nfev <= end], end, style)
            axes.plot(line.get_xdata()[:1], line.get_ydata()[:1], "o", color=line.get_color())  # type: ignore[index]
            twin.set(ylabel=f"{_VIOLATION} (faint)", yscale="log")
    return lines


def _draw(axes: "Axes", steps: Sequence[Improvement], end: int, style: dict[str, Any]) -> "Line2D":
    """The last value holds until the end."""
    calls, values = [step.nfev for step in steps], [step.fun for step in steps]
    ends = [end] if calls else []
    return axes.step([*calls, *ends], [*values, *values[-1:]], where="post", **style)[0]


def _finish(axes: "Axes", maximize: bool, kind: str) -> None:
    """Label the axes, and choose a scale for all their lines. The lines keep their own values."""
    drawn = np.concatenate([np.empty(0), *(np.ravel(line.get_ydata()) for line in axes.lines)])
    values = np.unique(drawn[np.isfinite(drawn)])[:: -1 if maximize else 1]
    is_wide = bool(values.size and values.min() > 0 and values.max() > _LOG_SPAN * values.min())
    axes.set(xlabel=_CALLS, ylabel=f"Best {kind}value")
    axes.locator_params("x", integer=True)
    if _looks_flat(np.log(values) if is_wide else values):
        _scale_by_gap(axes, values, kind)
    elif is_wide:
        axes.set_yscale("log")
    else:
        axes.set_yscale("linear")
        axes.ticklabel_format(axis="y", useOffset=False)
    axes.autoscale_view()


def _looks_flat(heights: Array) -> bool:
    """Whether a third of the steps would hide beside the best value, which comes first."""
    gaps = np.abs(heights[1:] - heights[:1])
    return gaps.size > 1 and bool(3 * (gaps < _FLAT * gaps.max()).sum() >= gaps.size)


def _scale_by_gap(axes: "Axes", values: Array, kind: str) -> None:
    """Logarithmic in the gap to the best value, and linear below the least gap, so that 0 shows."""
    best, gaps = float(values[0]), np.abs(values[1:] - values[0])
    least = max(gaps.min(), _ROUNDING * abs(best), _ROUNDING * np.median(gaps))
    first, last = math.floor(math.log10(least)), math.floor(math.log10(gaps.max()))
    unit = 10.0**first / 2
    functions = partial(_height, best, unit), partial(_value, best, unit)
    axes.set_yscale("function", functions=functions)
    stride = 1 + max(last - first, 0) // _MOST_TICKS
    ticks = [0.0, *(10.0**power for power in range(last, first + stride // 2 - 1, -stride))]
    side = math.copysign(1.0, values[-1] - best)
    axes.set_yticks([best + side * tick for tick in ticks], [f"{tick:g}" for tick in ticks])
    axes.set_ylabel(f"Gap to the best {kind}value, {best:.8g}")


def _height(best: float, unit: float, value: Array) -> Array:
    return np.arcsinh((value - best) / unit)


def _value(best: float, unit: float, height: Array) -> Array:
    with np.errstate(over="ignore"):
        return best + unit * np.sinh(height)
