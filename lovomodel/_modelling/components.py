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
    SerializerFunctionWrapHandler,
    ValidationInfo,
    ValidatorFunctionWrapHandler,
    WithJsonSchema,
    field_validator,
    model_serializer,
    model_validator,
)

from lovomodel._declaration import Declaration, LowerLimits, Names, Numbers, UpperLimits, choices
from lovomodel._dumping import dump_object, read_object, without_unused
from lovomodel._errors import UsageError
from lovomodel._evaluation.command.command import Command
from lovomodel._evaluation.journal.matching import PositionName
from lovomodel._modelling.binding import bind, bind_command, function_name
from lovomodel._modelling.limit import Limit
from lovomodel._modelling.named import validate_by_name
from lovomodel._problem.arguments import function_arguments
from lovomodel._problem.black_box import BlackBox, Kind
from lovomodel._problem.flat_problem import Slot
from lovomodel._problem.specification import Specification

# The fields of a component that the released dumps do not have.
_ADDED = "objective", "limits", "lower", "upper", "start"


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


def _is_limit(value: Any) -> Any:
    if not isinstance(value, Limit | dict):
        raise ValueError(f"expected Limit(lower=..., upper=...), got {value!r:.60}")
    return value


def _check_patterns(command: Command, specification: Specification | None) -> None:
    """A program's outputs have their names before any call."""
    if specification is None:
        if command.outputs:
            raise ValueError(
                f"its command has the outputs {list(command.outputs)}; say which to minimise with "
                'objective="..."'
            )
        return
    for name in specification.objective, *(limit.name for limit in specification.limits):
        if name not in command.outputs:
            example = "give it outputs, with a pattern such as 'mass = (\\S+)' for each name"
            advice = choices(name, command.outputs) if command.outputs else example
            raise ValueError(f"its command has no output {name!r}; {advice}")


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
    objective: str | None = Field(default=None, min_length=1)
    limits: Mapping[str, Annotated[Limit, BeforeValidator(_is_limit)]] = Field(default_factory=dict)
    lower: Mapping[str, LowerLimits] = Field(default_factory=dict)
    upper: Mapping[str, UpperLimits] = Field(default_factory=dict)
    start: Mapping[str, Numbers] = Field(default_factory=dict)

    def __hash__(self) -> int:
        return hash((type(self), self.function, self.name, self.inputs, self.args, self.objective))

    @model_serializer(mode="wrap")
    def _dump(self, handler: SerializerFunctionWrapHandler):  # type: ignore[no-untyped-def]
        return without_unused(handler(self), *_ADDED)  # a return type would replace the schema

    @model_validator(mode="after")
    def _spell_args(self) -> Self:
        if self.function is None and len(self.args):
            raise ValueError("args are passed to the function, but there is none")
        if type(self.function) is Command:
            object.__setattr__(self, "args", tuple(map(_as_word, self.args)))
        return self

    @model_validator(mode="after")
    def _check_limits(self) -> Self:
        try:
            specification = self._specification()
            if isinstance(self.function, Command):
                _check_patterns(self.function, specification)
        except ValueError as error:
            own = self.name or self._names(0)[1]
            raise ValueError(f"component {own!r}: {error}" if own else str(error)) from None
        return self

    @field_validator("inputs", "size", *_ADDED, mode="wrap", check_fields=False)
    @classmethod
    def _named(cls, value: Any, handler: ValidatorFunctionWrapHandler, info: ValidationInfo) -> Any:
        return validate_by_name("component", value, handler, info)

    @property
    def _size(self) -> int:
        return 1

    @property
    def _has_own_bounds(self) -> bool:
        return bool(self.lower or self.upper or self.start)

    def _specification(self) -> Specification | None:
        has_patterns = isinstance(self.function, Command) and self.function.outputs
        if self._kind == "residuals" and (self.objective or self.limits or has_patterns):
            raise ValueError(
                "Residuals take no objective, limits or named outputs; put the limited outputs in "
                'a Component beside them, with keep="all"'
            )
        if self.objective is None:
            if self.limits:
                raise ValueError(
                    'limits need named outputs: return a mapping, and say objective="..." for the '
                    "output to minimise"
                )
            return None
        limits = [limit._compile(name) for name, limit in self.limits.items()]
        return Specification(self.objective, limits)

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
                needed = [self.objective, *self.limits] if self.objective else []
                function, program = bind_command(
                    function, self._kind, self._size, needed, slots, inputs, args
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
            specification=self._specification(),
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
        objective: If given, the function returns a mapping of named outputs, and this one is the
            component's value. The others are kept, text too.
        limits: A `Limit` for each output that has one, by its name.
        lower: Its own lower bounds, by variable name, within the variables'. It is never called
            outside them.
        upper: Its own upper bounds.
        start: Its own start.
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

    Component i is the squared norm of row i. It takes no `objective` or `limits`.

    Attributes:
        size: The function returns an array of shape `(size,)` or `(size, d)`.
    """

    _kind = "residuals"
