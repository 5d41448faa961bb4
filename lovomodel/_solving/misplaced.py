"""Advice for an option of the default solver that is given as an argument of the run."""

import functools
import reprlib
from collections.abc import Callable
from typing import ParamSpec, TypeVar

from lovomodel._solving.registry import find

P = ParamSpec("P")
T = TypeVar("T")


def option_advice(name: str, value: object) -> str | None:
    """Where the argument belongs, if it is such an option."""
    if name not in type(find("lowder")).model_fields:
        return None
    return f"it is an option of the solver, so pass solver=Lowder({name}={reprlib.repr(value)})"


def advising_on_options(function: Callable[P, T]) -> Callable[P, T]:
    """The same function and signature, with that advice in the `TypeError` for such a keyword."""

    @functools.wraps(function)
    def advising(*args: P.args, **kwargs: P.kwargs) -> T:
        for name, value in kwargs.items():
            if advice := option_advice(name, value):
                raise TypeError(f"{function.__qualname__}() has no argument {name!r}; {advice}")
        return function(*args, **kwargs)

    return advising
