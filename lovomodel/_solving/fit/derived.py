"""The standard error of a function of the fitted parameters, by the delta method."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lovomodel._arrays import Array
from lovomodel._declaration import choices
from lovomodel._errors import UsageError

# The step of the central differences, in standard errors: short enough to stay on one side of
# zero when an error is a thousand times its value.
_STEP = 1e-4
# The least step as a share of the value, at which rounding costs the slope 1e-4 of itself.
_LEAST_STEP = 1e-12
# An entry without an error is moved by this share of max(|value|, 1), to see whether it matters.
_PROBE = 1e-3


def derive(
    function: Callable[..., Any],
    variables: Mapping[str, Any],
    stderr: Mapping[str, Any],
    correlation: Array,
) -> tuple[Any, Any]:
    """The function's value and error. The correlation is that of all entries, in their order."""
    quantity = _Quantity(function, variables)
    errors = np.concatenate([np.ravel(error) for error in stderr.values()])
    value = quantity.at(quantity.x)
    kind = value.dtype
    centre = value.ravel().view(float)  # a complex number has an error for each part
    known = np.flatnonzero(quantity.is_read & np.isfinite(errors) & (errors > 0))
    changes = np.zeros((len(known), len(centre)))
    with np.errstate(all="ignore"):
        for row, entry in enumerate(known.tolist()):
            at = quantity.x[entry]
            step = max(_STEP * errors[entry], _LEAST_STEP * abs(at))
            ahead, behind = (quantity.moved(entry, at + side, value) for side in (step, -step))
            changes[row] = (ahead - behind) * (errors[entry] / ((at + step) - (at - step)))
        spread = _combined(changes, correlation[np.ix_(known, known)])
        for entry in np.flatnonzero(quantity.is_read & ~np.isfinite(errors)).tolist():
            at = quantity.x[entry]
            step = _PROBE * max(abs(at), 1.0)
            for side in step, -step:
                spread[quantity.moved(entry, at + side, value) != centre] += errors[entry]
    spread[~np.isfinite(centre)] = np.nan
    error = spread.view(kind).reshape(value.shape)
    return (value, error) if value.ndim else (value.item(), error.item())


def _combined(changes: Array, correlation: Array) -> Array:
    """√(cᵀRc) for each column c, also where its squares would over- or underflow."""
    sizes = np.abs(changes).max(axis=0, initial=np.finfo(float).tiny)
    units = changes / sizes
    spread: Array = sizes * np.sqrt((units * (correlation @ units)).sum(axis=0).clip(0))
    return spread


class _Quantity:
    """A user's function of some parameters, as a function of the flat vector of all.

    Attributes:
        is_read: For each entry, whether the function takes it.
    """

    def __init__(self, function: Callable[..., Any], variables: Mapping[str, Any]) -> None:
        self._function, self._variables = function, variables
        self._names = _names_taken(function, list(variables))
        self.x = np.concatenate([np.ravel(value) for value in variables.values()])
        self._sizes = [np.size(value) for value in variables.values()]
        self.is_read = np.repeat([name in self._names for name in variables], self._sizes)

    def at(self, x: Array) -> NDArray[Any]:
        parts = np.split(x.copy(), np.cumsum(self._sizes)[:-1])
        arguments = {
            name: part.reshape(np.shape(value))[()]
            for (name, value), part in zip(self._variables.items(), parts, strict=True)
            if name in self._names
        }
        returned = self._function(**arguments)
        try:
            value = np.asarray(returned)
        except ValueError:  # rows of unequal length
            value = np.asarray(None)
        if value.dtype.kind not in "iufc":
            raise UsageError(
                f"the function must return a number or an array of them, got {returned!r:.80}"
            )
        return value.astype(complex if value.dtype.kind == "c" else float, order="C")

    def moved(self, entry: int, to: float, like: NDArray[Any]) -> Array:
        """The value with one entry changed, as real numbers; NaN where it is not defined."""
        x = self.x.copy()
        x[entry] = to
        try:
            return self.at(x).astype(like.dtype, casting="safe").ravel().view(float)
        except (ArithmeticError, ValueError):  # as from `math.sqrt` just past a bound
            return np.full_like(like.ravel().view(float), np.nan)


def _names_taken(function: Callable[..., Any], names: list[str]) -> list[str]:
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        parameters = {}.values()
    named = [p for p in parameters if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)]
    for p in named:
        if p.default is p.empty and p.name not in names:
            raise UsageError(f"the fit has no parameter {p.name!r}; {choices(p.name, names)}")
    is_open = any(p.kind is p.VAR_KEYWORD for p in parameters)
    taken = names if is_open else [p.name for p in named if p.name in names]
    if not taken or any(p.kind is p.POSITIONAL_ONLY and p.default is p.empty for p in parameters):
        raise UsageError(
            "derived needs a function that takes parameters by their names, such as "
            f"lambda {names[0]}: 2 * {names[0]}; got {function!r:.80}"
        )
    return taken
