"""SciPy's nonlinear constraints, as limits on the outputs of one call."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from pydantic import ValidationError
from scipy.optimize import NonlinearConstraint, OptimizeWarning

from lovomodel._arrays import Array
from lovomodel._errors import UsageError
from lovomodel._modelling.binding import function_name
from lovomodel._modelling.limit import Limit
from lovomodel._problem.named_outputs import real_array

OBJECTIVE = "fun"
_UPPER = {"eq": 0.0, "ineq": np.inf}


class Constraint(NamedTuple):
    """A function of x and `args`, and its limit."""

    name: str
    function: Callable[..., Any]
    args: tuple[Any, ...]
    limit: Limit


@dataclass(frozen=True)
class WithConstraints:
    """The objective and every constraint, as one black box. Each gets an x of its own."""

    function: Callable[..., Any]
    constraints: Sequence[Constraint]

    @property
    def __name__(self) -> str:
        return function_name(self.function) or "<lambda>"

    @property
    def _lovomodel_args(self) -> list[object]:
        """What is bound to the functions, by which a journal notices a change."""
        return [self.function, *((each.function, each.args) for each in self.constraints)]

    def __call__(self, x: Array, *args: Any) -> dict[str, Any]:
        outputs = {OBJECTIVE: self.function(x.copy(), *args)}
        for name, function, own, _ in self.constraints:
            entries = real_array(returned := function(x.copy(), *own))
            # The black box says what is wrong with anything but numbers.
            outputs[name] = returned if entries is None else entries.squeeze()
        return outputs


def is_nonlinear(constraint: object) -> bool:
    return isinstance(constraint, NonlinearConstraint | Mapping)


def read_nonlinear(position: int, given: Any, tolerance: float | None) -> Constraint:
    name, args = f"constraints[{position}]", ()
    if isinstance(given, NonlinearConstraint):
        function, lower, upper = given.fun, np.squeeze(given.lb), np.squeeze(given.ub)
        if np.any(given.keep_feasible):
            advice = "a call may break a nonlinear constraint. No call leaves a set such as Convex"
            warnings.warn(f"{name}: keep_feasible is ignored, as {advice}.", OptimizeWarning, 4)
    else:
        if (kind := str(given.get("type")).lower()) not in _UPPER:
            raise UsageError(f'{name}: type must be "ineq" or "eq", got {given.get("type")!r:.80}')
        function, lower, upper = given.get("fun"), np.zeros(()), np.array(_UPPER[kind])
        try:
            args = tuple(given.get("args", ()))
        except TypeError:
            raise UsageError(f"{name}: args must be a tuple, got {given['args']!r:.80}") from None
    if not callable(function):
        raise UsageError(f"{name}: fun must be a function, got {function!r:.80}")
    try:
        limit = Limit(lower=lower.tolist(), upper=upper.tolist(), tolerance=tolerance)
        limit._compile(name)
    except ValidationError as error:
        raise UsageError(f"{name}: lb and ub: {error.errors()[0]['msg']}") from None
    except ValueError as error:
        raise UsageError(str(error)) from None
    return Constraint(name, function, args, limit)
