"""Pydantic's errors as one line that names the field."""

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from lovomodel._tables import printable


def describe(error: ValidationError, place: str = "") -> str:
    """`place` is the path to the model that failed."""
    return "; ".join(_describe_one(detail, place) for detail in error.errors())


def _describe_one(detail: ErrorDetails, place: str) -> str:
    steps = (f"[{step}]" if isinstance(step, int) else f".{step}" for step in detail["loc"])
    path = printable(place + "".join(steps)).lstrip(".")
    if detail["type"] == "extra_forbidden":
        fault = ", ".join(["unknown field", *detail.get("ctx", {}).values()])
    elif detail["type"] == "missing":
        fault = "this field is required"
    elif detail["type"] == "value_error":
        fault = detail["msg"].removeprefix("Value error, ")
    else:
        fault = f"{detail['msg']}, got {detail['input']!r:.60}"
    return f"{path}: {fault}" if path else fault
