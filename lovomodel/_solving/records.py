"""The base class and the array fields of records that survive JSON."""

from typing import Annotated, Any, TypeAlias

import numpy as np
from pydantic import ConfigDict, PlainSerializer, PlainValidator

from lovomodel._arrays import Array
from lovomodel._declaration import Stored
from lovomodel._evaluation.journal.values import json_numbers


def read_numbers(value: Any) -> Array | float:
    try:
        array = np.array(value, dtype=float)  # also reads "Infinity" and "NaN"
    except TypeError as error:
        raise ValueError(str(error)) from None
    return array if array.ndim else float(array)


def _read_complex(value: Any) -> Any:
    if isinstance(value, dict) and set(value) == {"real", "imag"}:
        array = np.array(read_numbers(value["real"]), dtype=complex)
        array.imag = read_numbers(value["imag"])
        return array
    return np.array(value) if np.iscomplexobj(value) else read_numbers(value)


def _read_output(value: Any) -> Any:
    if isinstance(value, dict):  # a number that JSON has no form for, kept apart from text
        return read_numbers(value["number"])
    return value if value is None or isinstance(value, str | bool) else read_numbers(value)


def _dump_output(value: Any) -> Any:
    if value is None or isinstance(value, str | bool):
        return value
    return {"number": dumped} if isinstance(dumped := json_numbers(value), str) else dumped


def _dump_complex(value: Any) -> Any:
    if np.iscomplexobj(value):
        return {"real": json_numbers(value.real), "imag": json_numbers(value.imag)}
    return json_numbers(value)


_AS_JSON = PlainSerializer(json_numbers, when_used="json")
Vector: TypeAlias = Annotated[Array, PlainValidator(read_numbers, list[float | str]), _AS_JSON]
# A float for a scalar variable, else an array. `Any` spares users a cast at each use.
Value: TypeAlias = Annotated[Any, PlainValidator(read_numbers), _AS_JSON]
# The same, or text, a truth value or `None`.
Output: TypeAlias = Annotated[
    Any, PlainValidator(_read_output), PlainSerializer(_dump_output, when_used="json")
]
# A `Value` that may be complex.
Data: TypeAlias = Annotated[
    Any, PlainValidator(_read_complex), PlainSerializer(_dump_complex, when_used="json")
]


class Record(Stored):
    """A frozen model that equals another if their JSON is the same."""

    # Strings for inf and NaN keep the JSON valid for other languages' parsers.
    model_config = ConfigDict(frozen=True, extra="forbid", ser_json_inf_nan="strings")

    def __eq__(self, other: object) -> bool:
        # Pydantic compares field by field, which fails for arrays and for NaN.
        if not isinstance(other, type(self)):
            return NotImplemented
        return self.model_dump_json() == other.model_dump_json()

    def __hash__(self) -> int:
        return hash(self.model_dump_json())
