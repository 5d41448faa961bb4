"""The parameters of a model, by name, as variables."""

import inspect
from collections.abc import Callable, Collection, Iterable, Mapping
from numbers import Real
from typing import Any

from pydantic import ValidationError

from lovomodel._declaration import choices
from lovomodel._errors import UsageError
from lovomodel._modelling.variable import Variable


def read_parameters(
    model: Callable[..., Any], start: Any, lower: Any, upper: Any, fixed: Any, log: Any
) -> list[Variable]:
    if not callable(model):
        raise UsageError(f"model must be a function such as model(x, a, b), got {model!r:.80}")
    starts = _by_name(start, "start")
    if not starts:
        raise UsageError("start is empty; give a value for each parameter to fit")
    _check_signature(model, starts)
    held, by_ratios = _listed(fixed, "fixed", starts), _listed(log, "log", starts)
    free = [name for name in starts if name not in held]
    bounds = {
        "lower": _bounds(lower, "lower", starts, free),
        "upper": _bounds(upper, "upper", starts, free),
    }
    if _is_number(lower) and lower < 0:  # a ratio is positive in any case
        bounds["lower"] |= {name: 0.0 for name in free if name in by_ratios}
    variables = []
    for name, value in starts.items():
        fields = {side: given[name] for side, given in bounds.items() if name in given}
        try:
            variable = Variable(name=name, start=value, log=name in by_ratios - held, **fields)
        except ValidationError as error:
            raise UsageError(first_fault(error)) from None
        variables.append(_held(variable) if name in held else variable)
    return variables


def first_fault(error: ValidationError) -> str:
    """The first message of the error, without the Pydantic models that `fit` built for the user."""
    return error.errors()[0]["msg"].removeprefix("Value error, ")


def _held(variable: Variable) -> Variable:
    lower, upper, start, _ = variable._entries()
    if ((start < lower) | (start > upper)).any():
        raise UsageError(
            f"fixed: {variable.name!r} is held at its start, which lies outside its own bounds"
        )
    return variable.model_copy(update={"lower": variable.start, "upper": variable.start})


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def _bounds(given: Any, side: str, names: Collection[str], free: list[str]) -> dict[str, Any]:
    if _is_number(given):
        return dict.fromkeys(free, given)
    bounds = _by_name(given, side)
    _check_known(bounds, side, names)
    return bounds


def _listed(given: Any, argument: str, names: Collection[str]) -> set[str]:
    listed = [] if given is None else [given] if isinstance(given, str) else given
    is_list = isinstance(listed, Iterable) and not isinstance(listed, Mapping)
    listed = list(listed) if is_list else []
    if not is_list or not all(isinstance(name, str) for name in listed):
        advice = ", with their values in start" if argument == "fixed" else ""
        raise UsageError(
            f"{argument} must list names of parameters, such as {list(names)[:1]}{advice}; "
            f"got {given!r:.80}"
        )
    _check_known(listed, argument, names)
    return set(listed)


def _check_known(given: Iterable[str], argument: str, names: Collection[str]) -> None:
    for name in given:
        if name not in names:
            raise UsageError(f"{argument}: start has no parameter {name!r}; {choices(name, names)}")


def _by_name(given: Any, argument: str) -> dict[str, Any]:
    if given is None:
        return {}
    if not hasattr(given, "keys") or not all(isinstance(name, str) for name in dict(given)):
        other = "" if argument == "start" else ", or be one number for all"
        raise UsageError(
            f"{argument} must map the names of parameters to values, such as {{'rate': 1.0}}"
            f"{other}; got {given!r:.80}"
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
