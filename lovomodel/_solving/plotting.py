"""Plots of the best value against calls."""

import math
from functools import partial
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from lovomodel._arrays import Array
from lovomodel._optional import require
from lovomodel._solving.result_parts import Improvement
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


class _HasHistory(Protocol):
    """What a plot needs of a `Result`."""

    @property
    def history(self) -> list[Improvement]: ...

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
    draw_history(axes, result, label=literal(solver))
    finish_history(axes, maximize)
    axes.legend()
    return axes


def draw_history(axes: "Axes", result: _HasHistory, **style: Any) -> "Line2D":
    calls = [step.nfev for step in result.history]
    values = [step.fun for step in result.history]
    # The last value holds until the run ends.
    ends = [result.nfev] if calls else []
    return axes.step([*calls, *ends], [*values, *values[-1:]], where="post", **style)[0]


def finish_history(axes: "Axes", maximize: bool) -> None:
    """Label the axes, and choose a scale for all their lines. The lines keep their own values."""
    drawn = np.concatenate([np.empty(0), *(np.ravel(line.get_ydata()) for line in axes.lines)])
    values = np.unique(drawn[np.isfinite(drawn)])[:: -1 if maximize else 1]
    is_wide = bool(values.size and values.min() > 0 and values.max() > _LOG_SPAN * values.min())
    axes.set(xlabel="Black-box calls", ylabel="Best value")
    axes.locator_params("x", integer=True)
    if _looks_flat(np.log(values) if is_wide else values):
        _scale_by_gap(axes, values)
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


def _scale_by_gap(axes: "Axes", values: Array) -> None:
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
    axes.set_ylabel(f"Gap to the best value, {best:.8g}")


def _height(best: float, unit: float, value: Array) -> Array:
    return np.arcsinh((value - best) / unit)


def _value(best: float, unit: float, height: Array) -> Array:
    with np.errstate(over="ignore"):
        return best + unit * np.sinh(height)
