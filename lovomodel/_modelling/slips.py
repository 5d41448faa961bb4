"""Warnings of declarations that are valid, and most likely not what was meant."""

import inspect
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from lovomodel._modelling.binding import first_parameter
from lovomodel._modelling.components import BaseComponent, Residuals
from lovomodel._sets import Convex, Projection
from lovomodel._sets.base import Part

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
    if str(getattr(function, "__module__", "")).split(".")[0] in _LIBRARIES:
        return
    name = first_parameter(function)
    if name != "x" and name in variables and seen != (name,):
        yield (
            f"{label}: the parameter {name!r} has the name of a variable, but gets the flat "
            f"vector of {', '.join(seen):.200}. Add {field}=[{name!r}] to pass that variable "
            "alone, or call the parameter x."
        )


def omitted_keep(components: Sequence[BaseComponent]) -> Iterator[str]:
    rows = sum(component._size for component in components)
    if rows > 1 and all(isinstance(component, Residuals) for component in components):
        yield (
            f"keep is left out, so only the smallest of the {rows} residuals counts. Give "
            f"keep={rows} for least squares, fewer to drop outliers, or keep=1 if that is meant. "
            "choose_keep takes a problem with any keep."
        )


def warn(message: str) -> None:
    """Warn at the user's own line, however deep in Pydantic the declaration is checked."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").split(".")[0] in ("lovomodel", "pydantic"):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, UserWarning, stacklevel=level)
