"""Turning a user's function into a function of the flat vector x."""

import functools
import inspect
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from lovomodel._arrays import Array
from lovomodel._evaluation.command.command import Command
from lovomodel._problem.black_box import Kind
from lovomodel._problem.flat_problem import Slot
from lovomodel._problem.program_files import ProgramFiles


@dataclass(frozen=True, eq=False)
class BoundFunction:
    """A function with its arguments. A class rather than a closure, so that it pickles."""

    function: Callable[..., Any]
    inputs: Mapping[str, Slot] | None
    args: tuple[Any, ...]
    keywords: Mapping[str, Any] = field(default_factory=dict)

    def __call__(self, x: Array) -> object:
        if self.inputs is None:
            return self.function(x, *self.args)
        variables = {name: slot.take(x) for name, slot in self.inputs.items()}
        return self.function(*self.args, **variables, **self.keywords)


def function_name(function: object) -> str | None:
    """What the user calls a function; `None` for a lambda."""
    while isinstance(function, functools.partial):
        function = function.func
    name = str(getattr(function, "__name__", type(function).__name__))
    return None if name == "<lambda>" else name


def first_parameter(function: Callable[..., Any]) -> str | None:
    """The name of the parameter that gets the flat vector, if the signature tells."""
    try:
        first, *_ = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return None
    return (
        first.name if first.kind in (first.POSITIONAL_ONLY, first.POSITIONAL_OR_KEYWORD) else None
    )


def bind_command(
    command: Command,
    kind: Kind,
    size: int,
    needed: Collection[str],
    slots: Mapping[str, Slot],
    inputs: Mapping[str, Slot] | None,
    args: tuple[Any, ...],
) -> tuple[BoundFunction, ProgramFiles]:
    """Raise `ValueError` if the program's templates do not fit the variables."""
    if command.pass_by != "template":
        bound = BoundFunction(command._sized(kind, size, needed, None), inputs, args)
        return bound, ProgramFiles(command.keep_folders)
    given = slots if inputs is None else inputs
    deck = command._deck(args, {name: slot.shape for name, slot in given.items()}, slots)
    bound = BoundFunction(command._sized(kind, size, needed, deck), given, ())
    return bound, ProgramFiles(command.keep_folders, deck.sources, deck.lacking, deck.formats)


def bind(
    function: Callable[..., Any], inputs: Mapping[str, Slot] | None, args: tuple[Any, ...]
) -> BoundFunction:
    """Raise `ValueError` if the function's signature shows that every call would fail."""
    bound = BoundFunction(function, inputs, args)
    try:
        # A decorator may change the arguments, so only the outer signature counts.
        signature = inspect.signature(function, follow_wrapped=False)
    except (TypeError, ValueError):
        return bound  # compiled functions may have no signature
    try:
        if inputs is None:
            signature.bind(np.zeros(0), *args)
            return bound
        others = [name for name in signature.parameters if name not in inputs]
        try:
            signature.bind(*args, **inputs)
        except TypeError:
            if len(others) < len(args):
                raise
            # The function lists its inputs first, and `args` fill the parameters after them.
            keywords = dict(zip(others, args, strict=False))
            signature.bind(**inputs, **keywords)
            return BoundFunction(function, inputs, (), keywords)
    except TypeError as error:
        passed = "the flat vector x" if inputs is None else f"the keywords {list(inputs)}"
        raise ValueError(
            f"its function takes {signature} but gets {passed} and {len(args)} args ({error}). "
            "Name the variables that it takes in inputs, and put constants in args"
        ) from None
    return bound
