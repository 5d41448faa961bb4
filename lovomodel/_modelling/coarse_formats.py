"""Placeholders whose format has too few digits for their variable."""

import functools
import re
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from lovomodel._arrays import Array
from lovomodel._modelling.variable import Variable
from lovomodel._problem.black_box import BlackBox
from lovomodel._problem.units import infer_scale

# The default solver's first samples lie 0.03 scales apart, which is 1/67 of the range tested here.
# With fewer values than this, they or the next ones write the same deck.
_FEWEST_VALUES = 100
# A format without decimals is taken to be meant, as for a count, if it can write two values.
_WHOLE = re.compile(r"\.0[fF]\Z")


def coarse_formats(variables: Sequence[Variable], black_boxes: Sequence[BlackBox]) -> Iterator[str]:
    """A warning for each variable with a free entry that no placeholder writes finely enough."""
    by_name = {variable.name: variable for variable in variables}
    for black_box in black_boxes:
        for name, masks in black_box.program.formats.items() if black_box.program else ():
            if fault := _first_fault(by_name[name], masks):
                yield (
                    f"component {black_box.name!r}: {fault}, so the solver sees steps and may stop "
                    "far from the best point. Write more digits, or use an exponent format "
                    "such as .6E."
                )


def _first_fault(variable: Variable, masks: Mapping[str, NDArray[np.bool_]]) -> str | None:
    lows, highs = _ranges(variable)
    for entry in np.flatnonzero((lows < highs) & np.isfinite(lows) & np.isfinite(highs)):
        low, high = float(lows[entry]), float(highs[entry])
        specs = [spec for spec, mask in masks.items() if mask.flat[entry]]
        if not specs or "" in specs:
            continue
        counts = {spec: _count(spec, low, high) for spec in specs}
        if all(n < (2 if _WHOLE.search(spec) else _FEWEST_VALUES) for spec, n in counts.items()):
            count, spec = max((n, spec) for spec, n in counts.items())
            index = [int(i) for i in np.unravel_index(entry, variable._shape)]
            values = "1 value" if count == 1 else f"{count} values"
            written = f"{{{variable.name}{index or ''}:{spec}}}"
            return f"{written} can write only {values} from {low:g} to {high:g}"
    return None


@np.errstate(over="ignore", invalid="ignore")
def _ranges(variable: Variable) -> tuple[Array, Array]:
    """Two scales around the start, within the bounds. With `log`, the lowest decade."""
    lower, upper, start, scale = variable._entries()
    start = start.clip(lower, upper)
    if variable.log:
        low = np.where(lower > 0, lower, start / 10)
        return low, np.minimum(10 * low, upper)
    scale = np.where(np.isnan(scale), infer_scale(start, lower, upper), scale)
    low = np.maximum(np.minimum(start - scale, upper - 2 * scale), lower)
    return low, np.minimum(low + 2 * scale, upper)


# The entries of an array, and components that share a deck, mostly ask the same.
@functools.lru_cache(maxsize=1024)
def _count(spec: str, low: float, high: float) -> int:
    """The distinct values that are written, if they are few. Zero counts once, signed or not."""
    shares = np.linspace(0, 1, 2 * _FEWEST_VALUES)
    points = (1 - shares) * low + shares * high
    texts = {format(point, spec) for point in points.tolist()}
    return len({text if re.search("[1-9]", text) else "0" for text in texts})
