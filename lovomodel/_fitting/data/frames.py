"""Tables with named columns. A frame is one that can be handed on with some columns replaced."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray


def has_index(value: Any) -> bool:
    """Whether it is a pandas Series or frame."""
    return hasattr(value, "iloc") and hasattr(value, "isna")


def names_of(value: Any) -> list[Any] | None:
    """The names of the columns of any table, mapping or structured array."""
    if isinstance(value, Mapping):
        return list(value)
    if has_index(value):
        return list(value.columns) if value.ndim == 2 else None
    for attribute in "colnames", "column_names", "columns":
        if hasattr(type(value), attribute):
            return list(getattr(value, attribute))
    fields = value.dtype.names if isinstance(value, np.ndarray) else None
    return None if fields is None else list(fields)


def columns_of(table: Any) -> list[Any]:
    if has_index(table):  # names may repeat
        return [table.iloc[:, position] for position in range(table.shape[1])]
    return [table[name] for name in names_of(table) or ()]


def is_frame(value: Any) -> bool:
    is_rebuilt = has_index(value) or isinstance(value, np.ndarray) or hasattr(value, "with_columns")
    return is_rebuilt and names_of(value) is not None


def take_rows(frame: Any, chosen: NDArray[np.bool_]) -> Any:
    return frame.iloc[chosen] if has_index(frame) else frame[chosen.nonzero()[0]]


def with_columns(frame: Any, changes: Mapping[int, NDArray[Any]]) -> Any:
    """A frame of the same kind, with these arrays in place of the columns at those positions."""
    names = names_of(frame) or []
    if has_index(frame):
        frame = frame.copy()
        for position, values in changes.items():
            frame.isetitem(position, values)
        return frame
    if isinstance(frame, np.ndarray):
        columns = [np.asarray(changes.get(i, frame[name])) for i, name in enumerate(names)]
        fields = [(name, c.dtype, c.shape[1:]) for name, c in zip(names, columns, strict=True)]
        return np.asarray(np.rec.fromarrays(columns, dtype=fields))
    return frame.with_columns([type(frame[names[i]])(names[i], new) for i, new in changes.items()])


def is_categorical(column: Any) -> bool:
    return has_index(column) and str(column.dtype) == "category"
