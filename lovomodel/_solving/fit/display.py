"""The lines of a fit's report."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from lovomodel import _tables as tables
from lovomodel._solving.fit.rows import Rows

if TYPE_CHECKING:
    from lovomodel._solving.fit.report import FitReport

# A report lists up to so many parameters, and as many rows. Of more rows it lists only a few.
_MOST = 40
# Weaker correlations are not listed. At this one, fixing either entry would cut the other's error
# by 30%.
_STRONG = 0.7


def fit_fields(fit: "FitReport") -> list[Sequence[str]]:
    """Pairs of a label and a text."""
    fields = row_fields(fit.rows)
    names, errors = zip(*_entries(fit.stderr), strict=True)
    values = [value for _, value in _entries(fit.variables)]
    remarks = dict.fromkeys(fit.undetermined, "not determined by the data")
    remarks |= dict.fromkeys(fit.at_bound, "on a bound")
    for name, value, error in zip(names[:_MOST], values, errors, strict=False):
        is_fixed = error == 0 and fit.reduced_chi2 > 0
        remark = remarks.get(name, "fixed" if is_fixed else "")
        fields.append((name, _with_error(value, error) + (f" ({remark})" if remark else "")))
    if len(names) > _MOST:
        fields.append(("...", f"{len(names) - _MOST} more entries"))
    if correlations := _correlations(fit, names):
        fields.append(("correlated", correlations))
    fields.append(("reduced chi2", f"{fit.reduced_chi2:.4g} ({_freedom(fit.degrees_of_freedom)})"))
    return [*fields, ("errors", fit.note)] if fit.note else fields


def row_fields(rows: Rows) -> list[Sequence[str]]:
    kept = rows.count - len(rows.outliers) - len(rows.missing)
    active = ("active", f"{kept} of {rows.count}; dropped: {_listed(rows, rows.outliers)}")
    return [active, ("missing", _listed(rows, rows.missing))] if rows.missing else [active]


def _listed(rows: Rows, positions: Sequence[int]) -> str:
    shown = positions if len(positions) <= _MOST else positions[: tables.MOST_LISTED]
    more = f", ... ({len(positions)} in all)" if len(shown) < len(positions) else ""
    return (tables.printable(", ".join(map(rows.text, shown))) or "none") + more


def _entries(by_name: Mapping[str, Any]) -> Iterator[tuple[str, float]]:
    for name, array in by_name.items():
        for place, entry in np.ndenumerate(array):
            yield f"{name}{list(place) or ''}", float(entry)


def _with_error(value: float, error: float) -> str:
    """Two digits of the error, and the value to the same place."""
    if not 0 < error < math.inf:
        return f"{value:.6g} ± {error:g}"
    place = int(f"{error:.1e}".partition("e")[2]) - 1
    first = int(f"{max(abs(value), error):.1e}".partition("e")[2])
    if first - place > 12:  # an exact fit, whose error is rounding
        return f"{value:.12g} ± {error:.1e}"
    if first < -4 or place > 4:
        return f"{value:.{first - place}e} ± {error:.1e}"
    decimals = max(-place, 0)
    return f"{value:z.{decimals}f} ± {error:.{decimals}f}"


def _correlations(fit: "FitReport", names: Sequence[str]) -> str:
    sizes = np.triu(np.nan_to_num(np.abs(fit.correlation)), 1)
    pairs = np.argwhere(sizes >= _STRONG)
    pairs = pairs[np.argsort(-sizes[tuple(pairs.T)], kind="stable")]
    lines = [
        tables.printable(f"{fit.correlation[i, j]:+.3f} {names[i]} and {names[j]}")
        for i, j in pairs[: tables.MOST_LISTED]
    ]
    more = [f"and {len(pairs) - len(lines)} more pairs"] if len(pairs) > len(lines) else []
    return "\n".join(lines + more)


def _freedom(count: int) -> str:
    return f"{count} degree{'' if count == 1 else 's'} of freedom"
