"""What variables, components and problems share: checked copies, and errors that name them."""

from collections.abc import Mapping
from typing import Any, Self

from pydantic import ValidationError, ValidationInfo, ValidatorFunctionWrapHandler

from lovomodel._declaration import Declaration


class Checked(Declaration):
    """A declaration whose changed copies are validated, as Pydantic's own are not."""

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        """A copy with the fields in `update` changed, checked like a new declaration."""
        copy = super().model_copy(deep=deep)
        if not update:
            return copy
        given = {name: getattr(copy, name) for name in self.model_fields_set}
        return self.model_validate({**given, **update})


def validate_by_name(
    kind: str, value: Any, handler: ValidatorFunctionWrapHandler, info: ValidationInfo
) -> Any:
    """Validate a field, and name its variable or component in any error."""
    try:
        return handler(value)
    except ValidationError as error:
        if not info.data.get("name"):
            raise
        fault = error.errors()[0]["msg"].removeprefix("Value error, ")
        raise ValueError(f"{kind} {info.data['name']!r}: {info.field_name}: {fault}") from None
