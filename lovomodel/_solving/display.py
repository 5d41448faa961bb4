"""A result as text and as a plot."""

import textwrap
from typing import TYPE_CHECKING

import numpy as np

from lovomodel._arrays import Array
from lovomodel._optional import require

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from lovomodel._solving.result import Result

_MOST_LISTED = 8
_WIDTH = 88
# Positive values that span this ratio are drawn on a log scale.
_LOG_SPAN = 100


def summarise(result: "Result") -> str:
    """A few lines, however large the problem. Without the time, so that a run prints the same."""
    failed = f", {result.failures} failed" if result.failures else ""
    bound = "" if result.complete else " (an upper bound)"
    rows = [
        ("status", f"{result.status} ({result.solver}, {result.nfev} calls{failed})"),
        ("fun", f"{result.fun:.8g}{bound}"),
        ("active", _active(result)),
    ]
    variables = list(result.variables.items())
    rows += [(name, _numbers(value)) for name, value in variables[:_MOST_LISTED]]
    if len(variables) > _MOST_LISTED:
        rows.append(("...", f"{len(variables) - _MOST_LISTED} more variables"))
    rows.append(("message", result.message))
    margin = max(len(label) for label, _ in rows) + 2
    return "\n".join(label.ljust(margin) + _hang(text, margin) for label, text in rows)


def plot_history(result: "Result", axes: "Axes | None") -> "Axes":
    if axes is None:
        axes = require("matplotlib.pyplot", "plot").subplots(layout="constrained")[1]
    calls = [step.nfev for step in result.history]
    values = [step.fun for step in result.history]
    label = result.solver.replace("$", r"\$")
    # The last value holds until the run ends.
    ends = [result.nfev] if calls else []
    axes.step([*calls, *ends], [*values, *values[-1:]], where="post", label=label)
    drawn = np.concatenate([np.ravel(line.get_ydata()) for line in axes.lines])
    is_wide = drawn.size and drawn.min() > 0 and drawn.max() > _LOG_SPAN * drawn.min()
    axes.set_yscale("log" if is_wide else "linear")
    axes.set(xlabel="Black-box calls", ylabel="Best value")
    axes.legend()
    return axes


def _active(result: "Result") -> str:
    if result.fun == np.inf:
        return "none"
    if result.components:
        return f"{result.components[result.active[0]].name} (index {result.active[0]})"
    dropped = ", ".join(map(str, result.dropped[:_MOST_LISTED])) or "none"
    more = ", ..." if len(result.dropped) > _MOST_LISTED else ""
    return f"{len(result.active)} of {len(result.values)}; dropped: {dropped}{more}"


def _numbers(value: Array | float) -> str:
    return np.array2string(
        np.asarray(value),
        max_line_width=10 * _WIDTH,
        threshold=2 * _MOST_LISTED,
        edgeitems=3,
        separator=", ",
        formatter={"float_kind": lambda entry: f"{entry:.6g}"},
    )


def _hang(text: str, margin: int) -> str:
    width = max(_WIDTH - margin, _WIDTH // 2)
    lines = [
        piece
        for line in text.split("\n")
        for piece in textwrap.wrap(line, width, break_long_words=False, break_on_hyphens=False)
    ]
    return f"\n{' ' * margin}".join(lines)
