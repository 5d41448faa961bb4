"""Pydantic's errors as one line that names the field."""

import difflib
from collections.abc import Iterable

from pydantic import ValidationError
from pydantic_core import ErrorDetails


def describe(error: ValidationError, place: str = "", fields: Iterable[str] = ()) -> str:
    """`place` is the path to the model that failed, and `fields` are those that it knows."""
    # A misspelt field also shows as a missing one, so it goes first.
    details = sorted(error.errors(), key=lambda detail: detail["type"] != "extra_forbidden")
    return "; ".join(_describe_one(detail, place, list(fields)) for detail in details)


def choices(word: object, known: list[str]) -> str:
    """Advice for a word that is not one of `known`."""
    by_lower = {name.lower(): name for name in known}
    nearest = difflib.get_close_matches(str(word).lower(), by_lower, n=1)
    return f"did you mean {by_lower[nearest[0]]!r}?" if nearest else f"use {', '.join(known)}"


def _describe_one(detail: ErrorDetails, place: str, fields: list[str]) -> str:
    steps = (f"[{step}]" if isinstance(step, int) else f".{step}" for step in detail["loc"])
    path = (place + "".join(steps)).lstrip(".")
    if detail["type"] == "extra_forbidden":
        fault = "unknown field" + (f", {choices(detail['loc'][-1], fields)}" if fields else "")
    elif detail["type"] == "missing":
        fault = "this field is required"
    elif detail["type"] == "value_error":
        fault = detail["msg"].removeprefix("Value error, ")
    else:
        fault = f"{detail['msg']}, got {detail['input']!r:.60}"
    return f"{path}: {fault}" if path else fault
