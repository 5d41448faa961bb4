"""One array of data, taken apart into plain values, gaps and a unit."""

import contextlib
import re
from decimal import Decimal
from numbers import Complex, Integral, Real
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lovomodel._fitting.data.frames import columns_of, has_index, names_of
from lovomodel._fitting.data.units import Unit, convert, unit_of, without_unit

_PLAIN = frozenset([bool, int, float, complex, str, type(None), np.float64, np.int64])
# With any marks for decimals, thousands and the sign, or as a percentage.
_NUMBER = re.compile(r"\s*[-+\N{MINUS SIGN}]?[.,]?\d[\d.,'\s]*([eEdD][-+]?\d+)?\s*%?\s*")


class Column(NamedTuple):
    """An array of any shape.

    Attributes:
        values: Numbers of any class have one of NumPy's types here. In a gap, any value may stand.
        gaps: Where the data are masked, NaN, NaT, `None` or pandas' NA.
    """

    values: NDArray[Any]
    gaps: NDArray[np.bool_]
    unit: Unit | None = None

    def numbers(self, unit: Unit | None, is_difference: bool = False) -> NDArray[Any]:
        """A new real or complex array in this unit, with NaN in the gaps."""
        values, kind = self.values, self.values.dtype.kind
        if kind not in "biufcO":
            raise TypeError(f"it holds {'text' if kind in 'SUT' else values.dtype}")
        if kind == "O":
            values = np.where(self.gaps, np.nan, values)
            for cell in values.flat:
                if isinstance(cell, str | bytes):
                    raise TypeError(f"it holds the text {cell!r:.40}")
        numbers = values.astype(complex if kind == "c" else float, order="C")
        numbers[self.gaps] = np.nan
        return convert(numbers, self.unit, unit, is_difference)


def read_column(value: Any) -> Column:
    """Raises `ValueError` for rows of unequal length, and `UnitError` for unlike units."""
    if isinstance(value, list | tuple) and _hides_more(value):
        return _stacked([read_column(part) for part in value])
    if hasattr(value, "dims") and unit_of(getattr(value, "data", None)):
        value = value.data  # a labelled array around a quantity
    elif has_index(value) and hasattr(getattr(value, "array", None), "quantity"):
        value = value.array.quantity
    values, unit = np.asarray(without_unit(value)), unit_of(value)
    gaps = np.zeros(values.shape, dtype=bool) | _mask_of(value)
    if has_index(value):
        gaps = np.asarray(value.isna(), dtype=bool)
    if values.dtype.kind in "fcmM":
        gaps = gaps | np.isnan(values)
    if values.dtype.kind != "O":
        return Column(values, np.asarray(gaps), unit)
    if values.ndim and any(type(cell) not in _PLAIN and unit_of(cell) for cell in values.flat):
        return read_column(np.where(gaps, None, values).tolist())  # type: ignore[call-overload]
    gaps = np.asarray(gaps | np.reshape([*map(_is_gap, values.flat)], values.shape).astype(bool))
    return Column(_as_numbers(values, gaps), gaps, unit)


def _hides_more(parts: list[Any] | tuple[Any, ...]) -> bool:
    """Whether a part has a mask or a unit, which NumPy would drop."""
    return any(
        _hides_more(part)
        if isinstance(part, list | tuple)
        else _mask_of(part) is not False or unit_of(part) is not None
        for part in parts
        if type(part) not in _PLAIN
    )


def _stacked(parts: list[Column]) -> Column:
    unit = next((part.unit for part in parts if part.unit), None)
    values = np.array([part.numbers(unit) if unit else part.values for part in parts])
    gaps = np.array([part.gaps for part in parts])
    return Column(_as_numbers(values, gaps) if values.dtype.kind == "O" else values, gaps, unit)


def _mask_of(value: Any) -> Any:
    """True where the value is masked, as in NumPy; `False` if it has no mask."""
    is_labelled = has_index(value) or hasattr(value, "dims")  # `mask` may be one of their labels
    mask = None if is_labelled else getattr(value, "mask", None)
    return False if mask is None or callable(mask) else np.asarray(mask, dtype=bool)


def _is_gap(cell: Any) -> bool:
    if isinstance(cell, Decimal):
        return cell.is_nan()
    if isinstance(cell, Complex | np.datetime64):
        return bool(cell != cell)
    return cell is None or cell is np.ma.masked or type(cell).__name__ in ("NAType", "NaTType")


def _as_numbers(cells: NDArray[Any], gaps: NDArray[np.bool_]) -> NDArray[Any]:
    """In the narrowest of NumPy's types that fits them all, or as they are if one is no number."""
    types = set(map(type, cells[~gaps]))
    if np.timedelta64 in types:  # it counts as an integer
        return cells
    kinds = (bool | np.bool_, bool), (Integral, np.int64), (Real | Decimal, float)
    for kind, dtype in (*kinds, (Complex | Decimal, complex)):
        if types and all(issubclass(own, kind) for own in types):
            with contextlib.suppress(OverflowError):
                return np.where(gaps, 0, cells).astype(dtype)
    return cells


def stray_cell(value: Any) -> str | None:
    """The first cell that is no number though others in its column are, with its place.

    Text such as "1.5" counts as a number, as one bad cell makes pandas read a column as text.
    """
    if names := names_of(value):
        found = zip(names, map(stray_cell, columns_of(value)), strict=True)
        return next((f"{cell} of column {name!r}" for name, cell in found if cell), None)
    try:
        column = read_column(value)
    except (TypeError, ValueError):
        return None
    if column.values.dtype.kind not in "OSU":
        return None
    cells, is_given = np.asarray(value, dtype=object), ~column.gaps
    is_stray = is_given & ~np.vectorize(_reads_as_number, otypes=[bool])(cells)
    if not 0 < is_stray.sum() < is_given.sum():
        return None
    place = tuple(np.argwhere(is_stray)[0].tolist())
    row = value.index[[place[0]]].tolist()[0] if has_index(value) else place[0]
    return f"{cells[place]!r:.40} in row {row!r}"


def number_as_text(value: Any) -> str | None:
    """The first cell of a column that is text throughout, if that spells a number."""
    if names := names_of(value):
        found = zip(names, map(number_as_text, columns_of(value)), strict=True)
        return next((f"{cell} in column {name!r}" for name, cell in found if cell), None)
    try:
        column = read_column(value)
    except (TypeError, ValueError):
        return None
    cells = column.values[~column.gaps].tolist() if column.values.dtype.kind in "OU" else []
    if cells and all(isinstance(cell, str) and _NUMBER.fullmatch(cell) for cell in cells):
        return f"{cells[0]!r:.40}"
    return None


def _reads_as_number(cell: Any) -> bool:
    try:
        complex(cell)
    except (TypeError, ValueError, OverflowError):
        return False
    return True
