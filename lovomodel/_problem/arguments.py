"""What a black box is given besides the point, and a digest by which a journal notices a change."""

import argparse
import datetime
import enum
import functools
import hashlib
import math
import numbers
import os
import sys
import types
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import fields, is_dataclass
from decimal import Decimal
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel

# Computed numbers differ in their last bits between processors. With 32 of the 53 bits, about one
# such number in a million is rounded the other way, and a change in the ninth digit still shows.
_KEPT_BITS = 32
# Whole numbers below this are exact on every processor, and may be times or serial numbers.
_EXACT = 2.0**53
# Entries that are rounded at once, so that a large array needs no copy.
_CHUNK = 2**16
_AS_TEXT = (type(None), range, Decimal, datetime.date, datetime.time, datetime.timedelta)
_NAMESPACES = (types.SimpleNamespace, argparse.Namespace, BaseModel)


class Arguments:
    """The `args` of a function, or the words and fields of a command.

    A function may write to its own arguments, as to a log or a work array. What it does to them
    during a run is no change of the problem, so their digest stays that of the run's start.
    """

    def __init__(self, kind: Literal["args", "command"], values: object) -> None:
        self.kind, self._values = kind, values
        self._at_start = self._at_end = ""
        self._runs = 0

    def digest(self, digester: "Digester") -> str:
        if self._runs:
            return self._at_start
        now = digester.text(self._values)
        return self._at_start if now == self._at_end else now

    @staticmethod
    @contextmanager
    def in_use(arguments: Sequence["Arguments"]) -> Iterator[None]:
        digester = Digester()
        for each in arguments:
            each._at_start = each.digest(digester)
            each._runs += 1
        try:
            yield
        finally:
            digester = Digester()
            for each in arguments:
                each._runs -= 1
                each._at_end = digester.text(each._values)


class Digester:
    """Digests of plain data, equal in every process. It reads each object once.

    Any other object counts only by its name or type, as it may hold handles, caches or clocks.
    """

    def __init__(self) -> None:
        # Each object is kept, so that no other gets its id.
        self._known: dict[int, tuple[object, bytes]] = {}

    def text(self, value: object) -> str:
        return hashlib.sha256(self._of(value)).hexdigest()[:16]

    def _of(self, value: Any) -> bytes:
        if (plain := _scalar(value)) is not None:
            return plain
        if id(value) not in self._known:
            self._known[id(value)] = value, b"itself"
            try:
                digest = _joined(self._parts(value))
            except Exception:  # such as one that is too deep, or that a thread is writing to
                digest = b"unreadable"
            self._known[id(value)] = value, digest
        return self._known[id(value)][1]

    def _parts(self, value: Any) -> Iterable[bytes]:
        if isinstance(value, list | tuple):
            return map(self._of, value)
        if isinstance(value, set | frozenset):
            return sorted(map(self._of, value))
        if isinstance(value, dict | types.MappingProxyType):
            return sorted(_joined(map(self._of, item)) for item in value.items())
        if isinstance(value, np.ma.MaskedArray):
            return self._of(np.ma.getmaskarray(value)), self._of(value.compressed())
        # A mapped file may be far larger than memory.
        if isinstance(value, np.ndarray | np.generic) and not isinstance(value, np.memmap):
            return self._entries(np.asarray(value))
        if (contents := _contents(value)) is not None:
            return [self._of(contents)]
        name = value.__name__ if _is_named(value) else type(value).__name__
        return [b"object", self._of(name)]

    def _entries(self, array: NDArray[Any]) -> Iterator[bytes]:
        yield repr(array.shape).encode()
        for first in range(0, array.size, _CHUNK):
            chunk = array.flat[first : first + _CHUNK]
            if array.dtype.kind in "biuf":
                yield _rounded(chunk)
            elif array.dtype.kind == "c":
                yield from (_rounded(chunk.real), _rounded(chunk.imag))
            elif array.dtype.kind in "mM":  # in one unit, as each pandas has its own default
                yield chunk.astype(f"<{array.dtype.kind}8[ns]").tobytes()
            else:
                yield from map(self._of, chunk.tolist())


def function_arguments(function: object, args: Sequence[object]) -> Arguments:
    """A function's `args`, with those that `functools.partial` or `fit` has bound to it."""
    values = [*args]
    while isinstance(function, functools.partial):
        values += function.args, function.keywords
        function = function.func
    if hasattr(type(function), "_lovomodel_args"):
        values += function._lovomodel_args  # type: ignore[attr-defined]
    return Arguments("args", values)


def _scalar(value: object) -> bytes | None:
    if isinstance(value, enum.Enum):
        return f"enum {value.name}".encode()
    if isinstance(value, str | os.PathLike):
        text = value if isinstance(value, str) else os.fsdecode(value)
        return b"text " + text.encode(errors="surrogatepass")
    if isinstance(value, bytes | bytearray):
        return b"bytes " + value
    if isinstance(value, numbers.Integral | np.bool_) and not isinstance(value, np.timedelta64):
        return hex(int(value)).encode()
    if isinstance(value, float | np.floating):
        number = float(value)
        if math.isfinite(number) and not (number.is_integer() and abs(number) < _EXACT):
            number = float(np.frombuffer(_rounded(np.array([number])), "<f8")[0])
        return (hex(int(number)) if number.is_integer() else number.hex()).encode()
    return str(value).encode() if isinstance(value, _AS_TEXT) else None


@np.errstate(all="ignore")
def _rounded(entries: NDArray[Any]) -> bytes:
    values = entries.astype(float)
    fraction, exponent = np.frexp(values)
    rounded = np.ldexp(np.rint(np.ldexp(fraction, _KEPT_BITS)), exponent - _KEPT_BITS)
    is_exact = (values == np.rint(values)) & (np.abs(values) < _EXACT)
    kept = np.where(is_exact, values, rounded) + 0.0  # adding zero turns -0.0 into 0.0
    return np.where(np.isnan(kept), np.nan, kept).astype("<f8").tobytes()


def _contents(value: Any) -> object:
    """The plain data in an object that is known to hold nothing else."""
    pandas, sparse = sys.modules.get("pandas"), sys.modules.get("scipy.sparse")
    if is_dataclass(value) and not isinstance(value, type):
        return {f.name: getattr(value, f.name, None) for f in fields(value) if f.compare}
    if isinstance(value, _NAMESPACES):
        return dict(vars(value))
    if isinstance(value, functools.partial):
        return value.func, value.args, value.keywords
    if isinstance(value, numbers.Rational):
        return value.numerator, value.denominator
    if isinstance(value, complex):
        return value.real, value.imag
    if pandas and isinstance(value, pandas.DataFrame):
        return list(value.items())
    if pandas and isinstance(value, pandas.Series):
        return value.index, value.to_numpy()
    if pandas and isinstance(value, pandas.Index):
        return value.to_numpy()
    if sparse and sparse.issparse(value):
        return value.shape, sparse.find(value)
    return None


def _is_named(value: object) -> bool:
    return isinstance(value, type | types.FunctionType | types.BuiltinFunctionType | np.ufunc)


def _joined(parts: Iterable[bytes]) -> bytes:
    digest = hashlib.sha256()
    for part in parts:
        digest.update(b"%d:" % len(part))
        digest.update(part)
    return digest.digest()
