"""The Pydantic base class and field types of everything that a user declares."""

import difflib
import inspect
import os
import re
from collections.abc import Iterable, Mapping, Sequence, Sized
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Self, TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    PlainSerializer,
    PlainValidator,
    ValidationError,
    WithJsonSchema,
    model_validator,
)
from pydantic_core import InitErrorDetails, PydanticCustomError

from lovomodel._arrays import Array
from lovomodel._caps import MOST_DECLARED, MOST_NUMBERS, check_count
from lovomodel._tables import printable
from lovomodel._text import without_mark

T = TypeVar("T")

_DESCRIPTION = re.compile(r"^    (\w+): (.+(?:\n        .+)*)", re.MULTILINE)


class Stored(BaseModel):
    """A model whose JSON is also read as editors save it, with a byte-order mark or in UTF-16."""

    if not TYPE_CHECKING:  # Pydantic's own signature stands

        @classmethod
        def model_validate_json(cls, json_data, **options):
            """Read what `model_dump_json` wrote."""
            return super().model_validate_json(without_mark(json_data), **options)


class Declaration(Stored):
    """A frozen model that is built with keywords and refuses unknown ones."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", arbitrary_types_allowed=True, ser_json_inf_nan="strings"
    )

    def __new__(cls, /, *positional: Any, **_: Any) -> Self:
        if positional:
            fields = ", ".join(f"{name}=..." for name in cls.model_fields)
            raise TypeError(f"{cls.__name__} takes keywords only: {cls.__name__}({fields})")
        return super().__new__(cls)

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        """A copy with the fields in `update` changed, checked like a new declaration."""
        copy = super().model_copy(deep=deep)
        if not update:
            return copy
        fields = type(self).model_fields
        # A factory may now give another default, as the current folder does.
        kept = self.model_fields_set | {name for name in fields if fields[name].default_factory}
        given = {name: getattr(copy, name) for name in kept} | dict(update)
        checked = self.model_validate({self._keyword(name): given[name] for name in given})
        checked.model_fields_set.intersection_update({*self.model_fields_set, *update})
        object.__setattr__(checked, "__pydantic_private__", copy.__pydantic_private__)
        return checked

    @classmethod
    def _keyword(cls, name: str) -> str:
        """What a field is declared by: a plug-in's options may have aliases."""
        alias = cls.model_fields[name].validation_alias if name in cls.model_fields else None
        options = getattr(alias, "choices", [alias])
        return next((option for option in options if isinstance(option, str)), name)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown(cls, given: Any) -> Any:
        """Pydantic's own error for an unknown field, with the fields to choose from."""
        fields = cls.model_fields
        if not isinstance(given, dict) or cls.model_config["extra"] != "forbid":
            return given
        if any(field.validation_alias for field in fields.values()):
            return given  # a plug-in's options may go by other names
        faults = [
            InitErrorDetails(type=_unknown(name, fields), loc=(printable(str(name)),), input=value)
            for name, value in given.items()
            if name not in fields
        ]
        if faults:
            raise ValidationError.from_exception_data(cls.__name__, faults)
        return given


def _unknown(name: str, fields: Iterable[str]) -> PydanticCustomError:
    advice = {"advice": choices(name, fields)}
    return PydanticCustomError(
        "extra_forbidden", "Extra inputs are not permitted; {advice}", advice
    )


def choices(word: object, known: Iterable[str]) -> str:
    """Advice for a word that is not one of `known`."""
    by_lower = {name.lower(): name for name in known}
    if nearest := difflib.get_close_matches(str(word).lower(), by_lower, n=1, cutoff=0.7):
        return f"did you mean {by_lower[nearest[0]]!r}?"
    return f"use {printable(', '.join(by_lower.values())):.1000}" if by_lower else "leave it out"


def described_in(owner: object) -> dict[str, str]:
    """What a docstring says of each of its attributes or arguments, with its line breaks."""
    return dict(_DESCRIPTION.findall(inspect.cleandoc(owner.__doc__ or "")))


def expand_home(path: str | os.PathLike[str]) -> Path:
    """As in a shell, `~name` stays as it is if there is no such user. `Path.expanduser` raises."""
    return Path(os.path.expanduser(path))  # noqa: PTH111


def to_array(value: Any, missing: float = np.nan) -> Array:
    """Copy real numbers into a float array, with `missing` in place of each `None`."""
    if isinstance(value, range):
        check_count(len(value), MOST_NUMBERS, "numbers")
    try:
        array = np.asarray(value)
    except ValueError:
        raise ValueError("expected numbers in rows of equal length") from None
    check_count(array.size, MOST_NUMBERS, "numbers")
    if array.dtype.kind == "O" and not any(isinstance(v, str | bytes) for v in array.flat):
        try:
            entries = [missing if v is None else float(v) for v in array.flat]
            return np.array(entries, dtype=float).reshape(array.shape)
        except (TypeError, ValueError, OverflowError):
            pass
    if array.dtype.kind not in "biuf":
        raise ValueError(f"expected real numbers, got {value!r:.80}")
    return np.array(array, dtype=float, order="C")


def _freeze(value: Any) -> Any:
    return tuple(map(_freeze, value)) if isinstance(value, list) else value


def _numbers(missing: float) -> PlainValidator:
    # Nested tuples keep a declaration immutable, hashable and comparable.
    return PlainValidator(lambda value: _freeze(to_array(value, missing).tolist()))


def _dump_numbers(value: Any) -> Any:
    """In JSON an absent limit is null."""
    if isinstance(value, tuple):
        return [_dump_numbers(entry) for entry in value]
    return value if np.isfinite(value) else None


def check_length(value: object, noun: str, advice: str = "") -> None:
    """Refuse too long a list, in an error that does not hold it: to print that takes seconds."""
    try:
        length = len(value) if isinstance(value, Sized) else 0
        check_count(length, MOST_DECLARED, noun, advice)
    except TypeError:
        return  # an array of no axes
    except ValueError as error:
        fault = InitErrorDetails(type="value_error", input=..., ctx={"error": error})
        raise ValidationError.from_exception_data(noun, [fault]) from None


def _items(value: Any) -> Any:
    if isinstance(value, str | BaseModel) or callable(value):
        return (value,)
    check_length(value, "items")
    is_ordered = isinstance(value, list | range | np.ndarray) or hasattr(value, "to_numpy")
    return tuple(value) if is_ordered else value


# mypy infers ragged mixtures of numbers and None as lists of object, hence `Any`.
_Limits: TypeAlias = ArrayLike | Sequence[Any] | None

_AS_JSON = PlainSerializer(_dump_numbers, when_used="json")
_NUMBERS = WithJsonSchema({"type": ["number", "array"], "items": {"type": ["number", "array"]}})

# Each is stored as a float or nested tuples of floats; read it with `to_array`.
Numbers: TypeAlias = Annotated[ArrayLike, _numbers(np.nan), _AS_JSON, _NUMBERS]
LowerLimits: TypeAlias = Annotated[_Limits, _numbers(-np.inf), _AS_JSON, _NUMBERS]
UpperLimits: TypeAlias = Annotated[_Limits, _numbers(np.inf), _AS_JSON, _NUMBERS]


def _ordered(value: Any) -> Any:
    if not isinstance(items := _items(value), Sequence):
        raise ValueError(f"expected a list, got {value!r:.60}")
    return items


# A lone item counts as a list of one.
if TYPE_CHECKING:
    Items: TypeAlias = Sequence[T]
else:
    # Older Pydantic dumps the items of a `Sequence` without their serializers.
    Items = Annotated[tuple[T, ...], BeforeValidator(_ordered)]

Names: TypeAlias = Annotated[
    Sequence[str] | NDArray[np.str_],
    PlainValidator(lambda value: _names(_items(value))),
    WithJsonSchema({"type": ["string", "array"], "items": {"type": "string"}}),
]


def _names(items: Any) -> tuple[str, ...]:
    if not isinstance(items, tuple) or not all(isinstance(item, str) for item in items):
        raise ValueError(f"expected a list of variable names, got {items!r:.80}")
    return tuple(map(str, items))


def upgrade(data: Any, version: int, noun: str) -> Any:
    """Bring a stored record to this version, in which every added field has a default.

    A newer one is refused before its fields are read, as its format may have changed them.
    """
    found = data.get("format_version") if isinstance(data, dict) else None
    if not isinstance(found, int):
        return data
    if found > version:
        raise ValueError(f"this {noun} has format {found}; upgrade lovomodel to read it")
    return {**data, "format_version": version}
