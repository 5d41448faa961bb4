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
        raise UsageError(f"{name} must be numbers, in rows of equal length: {error}") from None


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
