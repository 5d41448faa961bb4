"""The parameters of a model, by name, as variables."""

import inspect
from collections.abc import Callable, Collection, Mapping
from typing import Any

from pydantic import ValidationError

from lovomodel._declaration import choices
from lovomodel._errors import UsageError
from lovomodel._modelling.variable import Variable


def read_parameters(
    model: Callable[..., Any], start: Any, lower: Any, upper: Any
) -> list[Variable]:
    if not callable(model):
        raise UsageError(f"model must be a function such as model(x, a, b), got {model!r:.80}")
    starts = _by_name(start, "start")
    if not starts:
        raise UsageError("start is empty; give a value for each parameter to fit")
    _check_signature(model, starts)
    bounds = {"lower": _by_name(lower, "lower"), "upper": _by_name(upper, "upper")}
    for side, given in bounds.items():
        for name in given:
            if name not in starts:
                raise UsageError(
                    f"{side}: start has no parameter {name!r}; {choices(name, starts)}"
                )
    try:
        return [
            Variable(name=name, start=value, **{s: b[name] for s, b in bounds.items() if name in b})
            for name, value in starts.items()
        ]
    except ValidationError as error:
        raise UsageError(first_fault(error)) from None


def first_fault(error: ValidationError) -> str:
    """The first message of the error, without the Pydantic models that `fit` built for the user."""
    return error.errors()[0]["msg"].removeprefix("Value error, ")


def _by_name(given: Any, argument: str) -> dict[str, Any]:
    if given is None:
        return {}
    if not hasattr(given, "keys") or not all(isinstance(name, str) for name in dict(given)):
        raise UsageError(
            f"{argument} must map the names of parameters to values, such as {{'rate': 1.0}}; "
            f"got {given!r:.80}"
        )
    return dict(given)


def _check_signature(model: Callable[..., Any], names: Collection[str]) -> None:
    try:
        signature = inspect.signature(model, follow_wrapped=False)
    except (TypeError, ValueError):
        return  # compiled functions may have no signature
    first, *others = signature.parameters.values() or [None]
    if first is not None and first.name in names and first.kind is first.POSITIONAL_OR_KEYWORD:
        raise UsageError(
            f"the model's first argument, {first.name!r}, gets x, so it cannot be in start; "
            "write the model as model(x, parameter, ...)"
        )
    named: Mapping[str, inspect.Parameter] = {
        p.name: p for p in others if p and p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)
    }
    takes_any = any(p.kind is p.VAR_KEYWORD for p in signature.parameters.values())
    for name in names:
        if name not in named and not takes_any and named:
            raise UsageError(f"start: the model has no parameter {name!r}; {choices(name, named)}")
    if lacking := [name for name, p in named.items() if p.default is p.empty and name not in names]:
        raise UsageError(f"start has no value for the model's {', '.join(map(repr, lacking))}")
    try:
        signature.bind(None, **dict.fromkeys(names))
    except TypeError as error:
        raise UsageError(
            f"the model takes {signature}, but is called with x and the keywords {list(names)} "
            f"({error})"
        ) from None
