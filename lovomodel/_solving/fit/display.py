"""The lines of a fit's report, each a label and a text."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from lovomodel import _tables as tables
from lovomodel._arrays import Array
from lovomodel._solving.fit.rows import Rows

# A report lists this many parameters at most. A longer list of rows is cut to its first few.
_MOST = 40
# Weaker correlations are not listed. At this one, fixing either entry would cut the other's error
# by 30%.
_STRONG = 0.7


def parameter_fields(
    variables: Mapping[str, Any],
    stderr: Mapping[str, Any],
    remarks: Mapping[str, str],
    is_exact: bool,
) -> list[Sequence[str]]:
    """Each entry ± its error. An error of 0 marks a fixed entry, unless the fit `is_exact`."""
    entries = list(zip(_entries(variables), _entries(stderr), strict=True))
    fields: list[Sequence[str]] = []
    for (name, value), (_, error) in entries[:_MOST]:
        remark = remarks.get(name, "fixed" if error == 0 and not is_exact else "")
        fields.append((name, tables.with_error(value, error) + (f" ({remark})" if remark else "")))
    if len(entries) > _MOST:
        fields.append(("...", f"{len(entries) - _MOST} more entries"))
    return fields


def correlation_fields(variables: Mapping[str, Any], correlation: Array) -> list[Sequence[str]]:
    """The strongly correlated pairs, strongest first, if there are any."""
    names = [name for name, _ in _entries(variables)]
    sizes = np.triu(np.nan_to_num(np.abs(correlation)), 1)
    pairs = np.argwhere(sizes >= _STRONG)
    pairs = pairs[np.argsort(-sizes[tuple(pairs.T)], kind="stable")]
    lines = [
        tables.printable(f"{correlation[i, j]:+.3f} {names[i]} and {names[j]}")
        for i, j in pairs[: tables.MOST_LISTED]
    ]
    if len(pairs) > len(lines):
        lines.append(f"and {len(pairs) - len(lines)} more pairs")
    return [("correlated", "\n".join(lines))] if lines else []


def chi2_field(reduced_chi2: float, freedom: int) -> Sequence[str]:
    degrees = "degree" if freedom == 1 else "degrees"
    return "reduced chi2", f"{reduced_chi2:.4g} ({freedom} {degrees} of freedom)"


def row_fields(rows: Rows) -> list[Sequence[str]]:
    kept = rows.count - len(rows.outliers) - len(rows.missing)
    active = ("active", f"{kept} of {rows.count}; dropped: {listed_rows(rows, rows.outliers)}")
    return [active, ("missing", listed_rows(rows, rows.missing))] if rows.missing else [active]


def listed_rows(rows: Rows, positions: Sequence[int]) -> str:
    shown = positions if len(positions) <= _MOST else positions[: tables.MOST_LISTED]
    more = f", ... ({len(positions)} in all)" if len(shown) < len(positions) else ""
    return (tables.printable(", ".join(map(rows.text, shown))) or "none") + more


def _entries(by_name: Mapping[str, Any]) -> Iterator[tuple[str, float]]:
    for name, array in by_name.items():
        for place, entry in np.ndenumerate(array):
            yield f"{name}{list(place) or ''}", float(entry)
