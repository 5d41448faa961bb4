"""The parameters of a model, by name, as variables."""

import inspect
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
from pydantic import ValidationError

from lovomodel._declaration import choices
from lovomodel._errors import UsageError
from lovomodel._fitting.data.starts import read_starts
from lovomodel._fitting.data.units import Unit
from lovomodel._modelling.variable import Variable


class _Number(np.float64):
    """NumPy's float gives inf where Python's would raise. A model may write it into a file."""

    def __repr__(self) -> str:
        return repr(float(self))


@dataclass(frozen=True, eq=False)
class Parameters:
    """The parameters to fit.

    Attributes:
        units: Those of the parameters whose start has one, in which they are searched.
    """

    variables: list[Variable]
    units: dict[str, Unit]

    def for_model(self, values: Mapping[str, Any]) -> dict[str, Any]:
        numbers = {name: v if np.ndim(v) else _Number(v) for name, v in values.items()}
        return numbers | {name: unit.attach(numbers[name]) for name, unit in self.units.items()}

    def touch_a_bound(self, values: Mapping[str, Any]) -> bool:
        """Whether an entry that is not fixed lies exactly on one."""
        for variable in self.variables:
            (lower, upper, *_), value = variable._entries(), np.ravel(values[variable.name])
            if ((value == lower) != (value == upper)).any():
                return True
        return False


def read_parameters(
    model: Callable[..., Any], start: Any, lower: Any, upper: Any, fixed: Any, log: Any
) -> Parameters:
    if not callable(model):
        raise UsageError(f"model must be a function such as model(x, a, b), got {model!r:.80}")
    starts = read_starts(_by_name(start, "start"), _takes(model))
    if not starts:
        raise UsageError("start is empty; give a value for each parameter to fit")
    _check_signature(model, starts)
    held = _listed(fixed, "fixed", starts) | {name for name in starts if starts[name].is_fixed}
    by_ratios = _listed(log, "log", starts) - held
    free = [name for name in starts if name not in held]
    lowest, highest = _bounds(lower, "lower", starts, free), _bounds(upper, "upper", starts, free)
    if _is_number(lower) and float(lower) < 0:  # a ratio is positive in any case
        lowest |= dict.fromkeys(by_ratios, 0.0)
    variables = []
    for name, given in starts.items():
        try:
            bounds = given.bounds(lowest.get(name), highest.get(name))
            variable = Variable(name=name, start=given.value, log=name in by_ratios, **bounds)
        except ValidationError as error:
            raise UsageError(first_fault(error)) from None
        except ValueError as error:
            raise UsageError(f"a bound of {name!r} cannot be used: {error}") from None
        variables.append(_held(variable) if name in held else variable)
    return Parameters(variables, {name: s.unit for name, s in starts.items() if s.unit})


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
    return isinstance(value, Real | Decimal) and not isinstance(value, bool)


def _bounds(given: Any, side: str, names: Collection[str], free: list[str]) -> dict[str, Any]:
    if _is_number(given) or (isinstance(given, np.ndarray) and not given.ndim):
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


def _takes(model: Callable[..., Any]) -> Callable[[str], bool]:
    """Whether the model may take an argument of a given name."""
    try:
        parameters = inspect.signature(model, follow_wrapped=False).parameters
    except (TypeError, ValueError):
        return lambda _: True
    takes_any = any(p.kind is p.VAR_KEYWORD for p in parameters.values())
    return lambda name: takes_any or name in parameters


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
