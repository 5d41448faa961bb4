"""The value that `lovomodel tell` is given, as the black box's function would return it."""

import json
import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from lovomodel._arrays import Array
from lovomodel._evaluation.command.numbers import OutputError, Rows, flat, quote, required_row
from lovomodel._problem.black_box import BlackBox


def read_value(text: str, black_box: BlackBox) -> object:
    """Numbers are spelt as a `Command` may print them. Raises `OutputError`."""
    if not (text := text.strip()):
        raise OutputError("it is empty. For a call that failed, pass --failed")
    if (specification := black_box.specification) is None:
        if "=" in text or text.startswith("{"):
            raise OutputError(
                f"expected only numbers in {quote(text)}, as {black_box.name!r} has no objective"
            )
        return _numbers(_rows(text), black_box)
    if text.startswith("{"):
        return _json(text)
    return _named(text, [specification.objective, *(limit.name for limit in specification.limits)])


def _numbers(rows: Rows, black_box: BlackBox) -> Array | float:
    numbers = np.concatenate(rows)
    is_matrix = len(rows) == black_box.size and len(set(map(len, rows))) == 1 and len(rows[0]) > 1
    if is_matrix and black_box.kind == "residuals":
        return np.array(rows)
    if len(numbers) == 1 and not np.isfinite(numbers[0]):
        return float(numbers[0])
    if len(numbers) != black_box.size:
        raise OutputError(
            f"{black_box.name!r} has size {black_box.size}, and it has {len(numbers)} numbers"
        )
    return numbers


def _named(text: str, needed: list[str]) -> object:
    """`NAME=VALUE` pairs, or a lone NaN. An output that is not `needed` may be text."""
    declared = "|".join(map(re.escape, needed))  # these may hold spaces
    before, *parts = re.split(rf"(?<![^\s,;])({declared}|[^\s,;=]+)\s*=", text)
    if not parts and (failure := _failure(text)) is not None:
        return failure
    if before:
        wanted = " ".join(f"{name}=..." for name in needed)
        raise OutputError(f"{quote(before.strip())} has no name; write {wanted:.200}")
    values = (part.strip().rstrip(",;") for part in parts[1::2])
    named = _distinct(zip(parts[::2], values, strict=True))
    for name, value in named.items():
        try:
            named[name] = flat(_rows(value))
        except OutputError as error:
            if name in needed:
                raise OutputError(f"for {name!r}, {error}") from None
    return named


def _failure(text: str) -> float | None:
    try:
        value = flat(_rows(text))
    except OutputError:
        return None
    return value if isinstance(value, float) and not np.isfinite(value) else None


def _json(text: str) -> object:
    try:
        return json.loads(text, object_pairs_hook=_distinct)
    except (ValueError, RecursionError) as error:
        raise OutputError(f"it begins like JSON, but is none ({error})") from None


def _distinct(pairs: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    named: dict[str, Any] = {}
    for name, value in pairs:
        if name in named:
            raise OutputError(f"{quote(name)} is given twice")
        named[name] = value
    return named


def _rows(text: str) -> Rows:
    try:
        rows = [required_row(line.strip()) for line in text.splitlines() if line.strip()]
    except OutputError as error:
        cause = re.split(r"\. (?=Print)", str(error))[0]  # the advice is for a `Command`
        raise OutputError(cause) from None
    if not rows:
        raise OutputError("there is no number")
    return rows
