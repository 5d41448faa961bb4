"""The three ways to declare a black box."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Annotated, Any, ClassVar, NoReturn, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import (
    BeforeValidator,
    Field,
    PlainSerializer,
    PlainValidator,
    SerializationInfo,
    ValidationInfo,
    ValidatorFunctionWrapHandler,
    WithJsonSchema,
    field_validator,
    model_validator,
)

from lovomodel._declaration import Declaration, Names
from lovomodel._dumping import dump_object, read_object
from lovomodel._errors import UsageError
from lovomodel._evaluation.command.command import Command
from lovomodel._evaluation.journal.matching import PositionName
from lovomodel._modelling.binding import bind, bind_command, function_name
from lovomodel._modelling.named import validate_by_name
from lovomodel._problem.arguments import function_arguments
from lovomodel._problem.black_box import BlackBox, Kind
from lovomodel._problem.flat_problem import Slot


def _read_function(value: Any) -> Any:
    is_command = isinstance(value, dict) and "argv" in value
    return Command.model_validate(value) if is_command else read_object(value)


def _dump_function(function: object, info: SerializationInfo) -> object:
    return function if type(function) is Command else dump_object(function, info)


def _read_args(value: Any) -> tuple[Any, ...]:
    # As in SciPy, `args=(3)` without its comma is still one argument.
    is_listed = isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim)
    return tuple(map(read_object, value)) if is_listed else (value,)


def _dump_args(args: tuple[Any, ...], info: SerializationInfo) -> tuple[Any, ...]:
    return tuple(dump_object(arg, info) for arg in args)


def _as_word(arg: object) -> object:
    """A value that JSON keeps, and that gives a program the same word."""
    plain = arg.item() if isinstance(arg, np.generic) else arg
    is_kept = type(plain) in (str, int, bool) or (type(plain) is float and math.isfinite(plain))
    return plain if is_kept and str(plain) == str(arg) else str(arg)


def _absent(*_: object, **__: object) -> NoReturn:
    raise UsageError("This component has no function, so only a Study can ask for its calls.")


class BaseComponent(Declaration):
    """The fields that every black box has."""

    _kind: ClassVar[Kind]

    function: Annotated[
        Callable[..., Any] | None, BeforeValidator(_read_function), PlainSerializer(_dump_function)
    ] = None
    name: str | None = Field(default=None, min_length=1)
    inputs: Names | None = None
    args: Annotated[
        Sequence[Any] | NDArray[Any],
        PlainValidator(_read_args),
        PlainSerializer(_dump_args),
        WithJsonSchema({}),
    ] = ()

    @model_validator(mode="after")
    def _spell_args(self) -> Self:
        if self.function is None and len(self.args):
            raise ValueError("args are passed to the function, but there is none")
        if type(self.function) is Command:
            object.__setattr__(self, "args", tuple(map(_as_word, self.args)))
        return self

    @field_validator("inputs", "size", mode="wrap", check_fields=False)
    @classmethod
    def _named(cls, value: Any, handler: ValidatorFunctionWrapHandler, info: ValidationInfo) -> Any:
        return validate_by_name("component", value, handler, info)

    @property
    def _size(self) -> int:
        return 1

    def _names(self, position: int) -> tuple[str, str | None]:
        """The key of its black box, and the function's own name if the key is only a default."""
        if self.name:
            return self.name, None
        key = PositionName(f"f{position}")
        is_nameless = self.function is None or isinstance(self.function, Command)
        own = None if is_nameless else function_name(self.function)
        return key, None if own == key else own

    def _compile(self, position: int, first: int, slots: Mapping[str, Slot]) -> BlackBox:
        name, own_name = self._names(position)
        function = _absent if self.function is None else self.function
        args, program, arguments = tuple(self.args), None, None
        try:
            inputs = self._input_slots(slots)
            if isinstance(function, Command):
                arguments = function._arguments(args, list(inputs or slots))
                function, program = bind_command(
                    function, self._kind, self._size, slots, inputs, args
                )
            else:
                arguments = None if function is _absent else function_arguments(function, args)
                function = bind(function, inputs, args)
        except ValueError as error:
            raise ValueError(f"component {name!r}: {error}") from None
        support = None
        if inputs is not None and len(inputs) < len(slots):
            support = np.sort(np.concatenate([np.r_[slot.entries] for slot in inputs.values()]))
        return BlackBox(
            name,
            function,
            self._kind,
            self._size,
            first,
            support,
            own_name,
            program=program,
            arguments=arguments,
        )

    def _input_slots(self, slots: Mapping[str, Slot]) -> dict[str, Slot] | None:
        if self.inputs is None:
            return None
        names = [str(name) for name in self.inputs]
        for name in names:
            if name not in slots:
                raise ValueError(f"unknown input {name!r}; the variables are {list(slots)}")
            if names.count(name) > 1:
                raise ValueError(f"input {name!r} is listed twice")
        if not names:
            raise ValueError("inputs is empty; leave it out to pass the flat vector x")
        return {name: slots[name] for name in names}


class Component(BaseComponent):
    """A black box that gives one value per call.

    Attributes:
        function: Called as `function(x, *args)` with the flat vector x. A `Study` needs none.
        name: By default its position among the problem's components: `f0`, `f1`, ...
        inputs: Variable names. The function then gets those as keywords, in their declared
            shapes, in place of x. This also promises that it depends on nothing else.
        args: Further arguments, the same at every call.
    """

    _kind = "scalar"


class _Sized(BaseComponent):
    size: int = Field(ge=1)

    @property
    def _size(self) -> int:
        return self.size


class ComponentVector(_Sized):
    """A black box that gives `size` components per call. Its other fields are `Component`'s.

    Attributes:
        size: The length of the array that the function returns.
    """

    _kind = "vector"


class Residuals(_Sized):
    """A black box that gives `size` residuals per call. Its other fields are `Component`'s.

    Component i is the squared norm of row i.

    Attributes:
        size: The function returns an array of shape `(size,)` or `(size, d)`.
    """

    _kind = "residuals"
