"""Numbers from lists, masked arrays and tables, without importing the packages that made them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lovomodel._errors import UsageError


def has_index(value: Any) -> bool:
    """Whether it is a pandas Series or frame."""
    return hasattr(value, "iloc")


def names_of(value: Any) -> list[Any] | None:
    """The names of the columns of a frame or a mapping."""
    if isinstance(value, Mapping):
        return list(value)
    return list(value.columns) if hasattr(value, "columns") else None


def numbers_of(value: Any, name: str, order: Sequence[Any] | None = None) -> NDArray[Any]:
    """A new real or complex array, with NaN for whatever marks a gap.

    Args:
        order: Columns that have just these names are put in this order.
    """
    names = names_of(value)
    try:
        if names and len(set(names)) == len(names):
            keys = order if order and set(order) == set(names) else names
            return np.stack([_numbers(value[key]) for key in keys], axis=-1)
        return _numbers(value)
    except (TypeError, ValueError) as error:
        if cell := stray_cell(value):
            raise UsageError(
                f"{name} must be numbers, but holds {cell}. Mend it, or put NaN there for a gap"
            ) from None
        raise UsageError(f"{name} must be numbers, in rows of equal length: {error}") from None


def stray_cell(value: Any) -> str | None:
    """The first cell that is no number though others in its column are, with its place.

    Text such as "1.5" counts as a number, as one bad cell makes pandas read a column as text.
    """
    names = names_of(value)
    if names and len(set(names)) == len(names):
        found = ((name, stray_cell(value[name])) for name in names)
        return next((f"{cell} of column {name!r}" for name, cell in found if cell), None)
    try:
        if np.asarray(value).dtype.kind not in "OSU":
            return None
    except ValueError:  # rows of unequal length
        return None
    cells = np.asarray(value, dtype=object)
    is_given = ~gaps_of(value if has_index(value) else cells)
    is_stray = is_given & ~np.vectorize(_reads_as_number, otypes=[bool])(cells)
    if not 0 < is_stray.sum() < is_given.sum():
        return None
    place = tuple(np.argwhere(is_stray)[0].tolist())
    row = value.index[[place[0]]].tolist()[0] if has_index(value) else place[0]
    return f"{cells[place]!r:.40} in row {row!r}"


def _reads_as_number(cell: Any) -> bool:
    try:
        complex(cell)
    except (TypeError, ValueError, OverflowError):
        return False
    return True


def _numbers(value: Any) -> NDArray[Any]:
    array = np.asarray(value)
    if array.dtype.kind not in "biufcO":
        raise TypeError(f"it holds {'text' if array.dtype.kind in 'SU' else array.dtype}")
    is_gap = gaps_of(value)
    if array.dtype.kind == "O":
        entries = np.where(is_gap, np.nan, array).ravel().tolist()
        if text := next((entry for entry in entries if isinstance(entry, str | bytes)), None):
            raise TypeError(f"it holds the text {text!r:.40}")
        kind = complex if any(isinstance(entry, complex) for entry in entries) else float
        return np.array(entries, dtype=kind).reshape(array.shape)
    array = array.astype(complex if array.dtype.kind == "c" else float, order="C")
    array[is_gap] = np.nan
    return array


def gaps_of(value: Any) -> NDArray[np.bool_]:
    """Where a value of any type is masked, NaN, NaT, None or pandas' NA."""
    if has_index(value):
        return np.asarray(value.isna(), dtype=bool)
    array = np.asarray(value)
    is_gap = np.zeros(array.shape, dtype=bool)
    if array.dtype.kind == "O":
        is_gap.flat[:] = [_is_gap(entry) for entry in array.flat]
    elif array.dtype.kind in "fcmM":
        is_gap |= np.isnan(array)
    return is_gap | value.mask if isinstance(value, np.ma.MaskedArray) else is_gap


def _is_gap(entry: Any) -> bool:
    is_marker = entry is None or entry is np.ma.masked
    is_nan = isinstance(entry, float | complex) and entry != entry
    return is_marker or is_nan or type(entry).__name__ in ("NAType", "NaTType")
