"""Arrays and named outputs as JSON that every parser can read."""

import base64
from typing import Any

import numpy as np

from lovomodel._arrays import Array
from lovomodel._problem.named_outputs import Named

# Longer arrays are written as bytes: half the size of digits, and many times as fast.
_LONGEST_AS_TEXT = 1000


def json_numbers(value: Array | float) -> Any:
    """Nested lists with strings for inf and NaN."""
    array = np.asarray(value)
    if np.isfinite(array).all():
        return array.tolist()
    entries = array.astype(object)
    entries[np.isnan(array)] = "NaN"
    entries[array == np.inf] = "Infinity"
    entries[array == -np.inf] = "-Infinity"
    return entries.tolist()


def encode_array(array: Array) -> Any:
    if 0 < array.size <= _LONGEST_AS_TEXT:  # an empty list would not keep the shape
        return json_numbers(array)
    return {"shape": array.shape, "base64": base64.b64encode(as_bytes(array)).decode()}


def decode_array(stored: Any) -> Array:
    if not isinstance(stored, dict):
        return np.array(stored, dtype=float)
    data = np.frombuffer(base64.b64decode(stored["base64"]), dtype="<f8")
    return data.astype(float).reshape(stored["shape"])


def encode_named(named: Named) -> dict[str, Any]:
    return {name: _encode(value) for name, value in named.items()}


def decode_named(stored: dict[str, Any]) -> Named:
    return {name: _decode(value) for name, value in stored.items()}


def as_bytes(numbers: Array | float) -> bytes:
    """Little-endian doubles with one kind of NaN, as text keeps no sign of it."""
    return np.where(np.isnan(numbers), np.nan, numbers).astype("<f8").tobytes()


def _encode(value: Any) -> Any:
    if not isinstance(value, float | np.ndarray):
        return value
    stored = encode_array(np.asarray(value))
    return {"number": stored} if isinstance(stored, str) else stored  # kept apart from text


def _decode(stored: Any) -> Any:
    if stored is None or isinstance(stored, bool | str):
        return stored
    array = decode_array(stored.get("number", stored) if isinstance(stored, dict) else stored)
    return array if array.ndim else float(array)
