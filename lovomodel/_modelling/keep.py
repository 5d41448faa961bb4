"""The field `keep`: a count, or `"all"`."""

from typing import Annotated, Any, Literal, TypeAlias

from pydantic import Field, PlainValidator, TypeAdapter

_Count: TypeAlias = Annotated[int, Field(ge=1)]
_COUNT: TypeAdapter[int] = TypeAdapter(_Count)


def _read(keep: Any) -> int | str:
    """One message for a wrong value, where Pydantic would give one for each type of the union."""
    if isinstance(keep, str) and keep == "all":
        return "all"
    is_word = isinstance(keep, str) and keep.isalpha()
    if keep is None or is_word or (isinstance(keep, float) and not keep.is_integer()):
        raise ValueError(
            'give a whole number of components, not a share, or "all"; '
            "or give any count, and let choose_keep(problem) find the best"
        )
    return _COUNT.validate_python(keep)


Keep: TypeAlias = Annotated[int | Literal["all"], PlainValidator(_read, _Count | Literal["all"])]
