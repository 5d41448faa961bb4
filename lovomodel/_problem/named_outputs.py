"""Reading a mapping of named outputs, of which one is the objective."""

import dataclasses
import reprlib
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np

from lovomodel._arrays import Array

# Each value is a float, an array of floats, text, a truth value or `None`.
Named: TypeAlias = dict[str, Any]


def as_mapping(returned: object) -> Mapping[Any, Any] | None:
    """What a function gave, if its parts have names, as those of a named tuple or a Series do."""
    if isinstance(returned, Mapping):
        return returned
    if dataclasses.is_dataclass(returned) and not isinstance(returned, type):
        return {part.name: getattr(returned, part.name) for part in dataclasses.fields(returned)}
    if isinstance(returned, tuple) and hasattr(returned, "_fields"):
        return dict(zip(returned._fields, returned, strict=True))
    is_labelled = hasattr(returned, "keys") and hasattr(returned, "items")
    return dict(returned.items()) if is_labelled else None  # type: ignore[attr-defined]


def plain_outputs(mapping: Mapping[Any, Any]) -> Named:
    """A copy that a journal can hold. Any other object is kept as a short text."""
    return {str(name): _plain(value) for name, value in mapping.items()}


def size_of(named: Named) -> int:
    """How many numbers and characters it holds."""
    sizes = (len(v) if isinstance(v, str) else getattr(v, "size", 1) for v in named.values())
    return sum(sizes) + sum(map(len, named))


def real_array(returned: object) -> Array | None:
    """`None` unless it is all real numbers."""
    try:
        if isinstance(returned, np.ma.MaskedArray) and returned.dtype.kind != "c":
            returned = np.ma.filled(returned.astype(float), np.nan)
        array = np.asarray(returned)
        # Decimals, fractions and huge integers arrive as objects.
        is_numeric = array.dtype.kind == "O" and all(hasattr(v, "__float__") for v in array.flat)
        if is_numeric or array.dtype.kind in "iuf":
            return np.array(array, dtype=float, order="C")
    except (TypeError, ValueError, OverflowError, RuntimeError):  # the last is PyTorch's
        pass
    return None


def _plain(value: object) -> Any:
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if value is None or isinstance(value, str):
        return None if value is None else str(value)
    if (array := real_array(value)) is None:
        return reprlib.repr(value) if isinstance(value, list | tuple | dict) else str(value)
    return array if array.ndim else float(array)
