"""Warnings of declarations that are valid, and most likely not what was meant."""

import inspect
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from lovomodel._modelling.binding import first_parameter
from lovomodel._modelling.components import BaseComponent, Residuals
from lovomodel._modelling.variable import Variable
from lovomodel._problem.black_box import BlackBox
from lovomodel._sets import Convex, Projection
from lovomodel._sets.base import Part
from lovomodel._tables import MOST_LISTED, printable

# The user did not name the parameters of their functions, such as the `a` of `np.sum`.
_LIBRARIES = ("builtins", "numpy", "scipy")


def misnamed_parameters(
    variables: tuple[str, ...], components: Sequence[BaseComponent], parts: Sequence[Part]
) -> Iterator[str]:
    """Functions that name one variable as their parameter, and get something else."""
    for position, component in enumerate(components):
        if component.inputs is None and component.function is not None:
            label = f"component {component._names(position)[0]!r}"
            yield from _misnamed(component.function, label, variables, variables, "inputs")
    for declared, seen, label in parts:
        if isinstance(declared, Convex) and declared.inputs is None:
            yield from _misnamed(declared.constraints, label, variables, seen, "inputs")
        elif isinstance(declared, Projection):
            yield from _misnamed(declared.function, label, variables, seen, "on")


def _misnamed(
    function: Callable[..., Any],
    label: str,
    variables: tuple[str, ...],
    seen: tuple[str, ...],
    field: str,
) -> Iterator[str]:
    if len(variables) == 1 or str(getattr(function, "__module__", "")).split(".")[0] in _LIBRARIES:
        return
    name = first_parameter(function)
    if name != "x" and name in variables and seen != (name,):
        yield (
            f"{label}: the parameter {name!r} has the name of a variable, but gets the flat "
            f"vector of {', '.join(seen):.200}. Add {field}=[{name!r}] to pass that variable "
            "alone, or call the parameter x."
        )


def omitted_keep(components: Sequence[BaseComponent], is_worst: bool) -> Iterator[str]:
    rows = sum(component._size for component in components)
    if rows > 1 and is_worst:
        yield (
            f'keep is left out, so combine="worst" has no effect: only the best of the {rows} '
            'components counts. Give keep="all" for the worst case, fewer for a quantile, or '
            "keep=1 if that is meant."
        )
    elif rows > 1 and all(isinstance(component, Residuals) for component in components):
        yield (
            f"keep is left out, so only the smallest of the {rows} residuals counts. Give "
            f"keep={rows} for least squares, fewer to drop outliers, or keep=1 if that is meant. "
            "choose_keep takes a problem with any keep."
        )


def never_given(variables: Sequence[Variable], black_boxes: Sequence[BlackBox]) -> Iterator[str]:
    """Free entries that a program's templates leave out, though the solver would vary them."""
    by_name = {variable.name: variable for variable in variables}
    for black_box in black_boxes:
        missing = []
        for name, is_lacking in black_box.program.lacking.items() if black_box.program else ():
            lower, upper, *_ = by_name[name]._entries()
            entries = np.argwhere(is_lacking & (lower < upper).reshape(is_lacking.shape))
            if len(entries) and is_lacking.all():
                missing.append(name)
            else:
                missing += [f"{name}{entry}" for entry in entries[: MOST_LISTED + 1].tolist()]
        if missing:
            more = ", ..." if len(missing) > MOST_LISTED else ""
            yield (
                f"component {black_box.name!r}: its program is never given "
                f"{', '.join(map(repr, missing[:MOST_LISTED]))}{more}, which the solver varies. "
                f"Put {{{missing[0]}}} in a template or in argv, list the variables that it does "
                "take in inputs, or fix the value with lower == upper."
            )


def warn(message: str) -> None:
    """Warn at the user's own line, however deep in Pydantic the declaration is checked."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").split(".")[0] in ("lovomodel", "pydantic"):
        frame, level = frame.f_back, level + 1
    warnings.warn(printable(message), UserWarning, stacklevel=level)
