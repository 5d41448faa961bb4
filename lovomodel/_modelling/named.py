"""Errors that name their variable or component."""

from typing import Any

from pydantic import ValidationError, ValidationInfo, ValidatorFunctionWrapHandler


def validate_by_name(
    kind: str, value: Any, handler: ValidatorFunctionWrapHandler, info: ValidationInfo
) -> Any:
    """Validate a field, and name its variable or component in any error."""
    try:
        return handler(value)
    except ValidationError as error:
        if not info.data.get("name"):
            raise
        first = error.errors()[0]
        keys = "".join(f"[{step!r}]" for step in first["loc"])
        fault = first["msg"].removeprefix("Value error, ")
        raise ValueError(
            f"{kind} {info.data['name']!r}: {info.field_name}{keys}: {fault}"
        ) from None
