"""A component's own bounds and start, within those of the variables."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from lovomodel._arrays import Array
from lovomodel._declaration import choices, to_array
from lovomodel._modelling.components import BaseComponent
from lovomodel._modelling.variable import Entries, Variable


class OwnBounds(NamedTuple):
    """Flat, like x. `start` is NaN where the component names none."""

    lower: Array
    upper: Array
    start: Array


def own_bounds(name: str, component: BaseComponent, variables: Sequence[Variable]) -> OwnBounds:
    """Raises `ValueError` unless they lie within the variables' bounds."""
    sides = {"lower": component.lower, "upper": component.upper, "start": component.start}
    names = [variable.name for variable in variables]
    try:
        for side, given in sides.items():
            _check_names(side, given, names, component.inputs)
        columns = zip(*(_of_variable(variable, sides) for variable in variables), strict=True)
        return OwnBounds(*map(np.concatenate, columns))
    except ValueError as error:
        raise ValueError(f"component {name!r}: {error}") from None


def narrowed(variables: Sequence[Variable], own: Mapping[str, OwnBounds]) -> Entries:
    """The entries of x for a point at which all these components are called."""
    columns = zip(*(variable._entries() for variable in variables), strict=True)
    entries = Entries(*map(np.concatenate, columns))
    if not own:
        return entries
    lowers, uppers, starts = (np.array(side) for side in zip(*own.values(), strict=True))
    lower, upper = lowers.max(axis=0), uppers.min(axis=0)
    start, parts, first = np.fmin.reduce(starts), [], 0
    for variable in variables:
        at, first = slice(first, first + variable._size), first + variable._size
        for is_wrong, low, high, what in (
            (lower > upper, lowers, uppers, "bounds"),
            (start < np.fmax.reduce(starts), starts, starts, "starts"),
        ):
            if is_wrong[at].any():
                entry = at.start + int(is_wrong[at].argmax())
                one, other = (
                    list(own)[i]
                    for i in (np.nanargmax(low[:, entry]), np.nanargmin(high[:, entry]))
                )
                raise ValueError(
                    f"components {one!r} and {other!r} are called at the same points, but their "
                    f"own {what} for {variable.name!r} disagree"
                )
        sides = {"lower": lower[at], "upper": upper[at]}
        shaped = {side: given.reshape(variable._shape) for side, given in sides.items()}
        # A default start is that of the narrower bounds. One that was declared moves into them.
        declared = variable.model_copy(update=shaped)._entries().start
        is_narrower = (lower[at] > entries.lower[at]) | (upper[at] < entries.upper[at])
        parts.append(np.where(is_narrower, declared.clip(lower[at], upper[at]), declared))
    start = np.where(np.isnan(start), np.concatenate(parts), start)
    return Entries(lower, upper, start, entries.scale)


def _check_names(
    side: str, given: Mapping[str, object], names: Sequence[str], inputs: object
) -> None:
    for name in given:
        if name not in names:
            raise ValueError(f"{side}: there is no variable {name!r}; {choices(name, names)}")
        if isinstance(inputs, tuple) and name not in inputs:
            raise ValueError(f"{side}: {name!r} is not among its inputs")


def _of_variable(variable: Variable, sides: Mapping[str, Mapping[str, object]]) -> OwnBounds:
    name, shape, entries = variable.name, variable._shape, variable._entries()

    def flat(side: str, default: Array, absent: float) -> Array:
        if name not in sides[side]:
            return default
        given = to_array(sides[side][name])
        if given.shape and given.shape != shape[-given.ndim :]:
            raise ValueError(
                f"{side}[{name!r}] has shape {given.shape}, but the variable has {shape}"
            )
        if np.isnan(given).any():
            raise ValueError(f"{side}[{name!r}] must have a number for each entry, and no NaN")
        given = np.full(shape, given).ravel()
        return np.where(given == absent, default, given)

    lower, upper = flat("lower", entries.lower, -np.inf), flat("upper", entries.upper, np.inf)
    start = flat("start", np.full(len(lower), np.nan), np.nan)
    for is_wrong, fault in (
        (lower < entries.lower, "its lower bound on {} is below the variable's"),
        (upper > entries.upper, "its upper bound on {} is above the variable's"),
        (lower > entries.upper, "its lower bound on {} is above the variable's upper bound"),
        (upper < entries.lower, "its upper bound on {} is below the variable's lower bound"),
        ((lower == np.inf) | (upper == -np.inf), "no number meets its bounds on {}"),
        (lower > upper, "its lower bound on {} is above its upper bound"),
        ((start < lower) | (start > upper) | np.isinf(start), "its start for {} is out of bounds"),
        (variable.log & ((start <= 0) | (upper <= 0)), "{} has log=True, so it must be positive"),
    ):
        if is_wrong.any():
            entry = [int(i) for i in np.unravel_index(is_wrong.argmax(), shape)]
            raise ValueError(fault.format(f"{name!r}{entry or ''}"))
    return OwnBounds(lower, upper, start)
