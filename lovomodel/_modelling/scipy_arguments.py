"""SciPy's bounds, constraints and callbacks, as ours."""

import inspect
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, OptimizeResult

from lovomodel._arrays import Array
from lovomodel._declaration import to_array
from lovomodel._errors import UsageError
from lovomodel._modelling.scipy_limits import Constraint, is_nonlinear, read_nonlinear
from lovomodel._modelling.variable import Variable
from lovomodel._sets import ConvexSet, Linear
from lovomodel._solving.result import Snapshot


def read_variable(x0: object, bounds: Any) -> Variable:
    try:
        start = np.atleast_1d(to_array(x0))
    except ValueError as error:
        raise UsageError(f"x0: {error}") from None
    if start.ndim != 1:
        raise UsageError(f"x0 must have one dimension, but its shape is {start.shape}")
    if bounds is None:
        return Variable(name="x", start=start)
    try:
        limits = (bounds.lb, bounds.ub) if isinstance(bounds, Bounds) else zip(*bounds, strict=True)
        lower, upper = (np.broadcast_to(np.ravel(side), start.shape) for side in limits)
    except (TypeError, ValueError):
        raise UsageError(
            f"bounds must be a Bounds or (lower, upper) pairs, for the {start.size} entries of x0; "
            f"got {bounds!r:.80}"
        ) from None
    return Variable(name="x", start=start, lower=lower, upper=upper)


def read_constraints(
    constraints: object, tolerance: Callable[[], float | None]
) -> tuple[list[ConvexSet], list[Constraint]]:
    """The sets, and the nonlinear constraints. Only for those is the tolerance asked."""
    listed = constraints if isinstance(constraints, list | tuple) else [constraints]
    listed = [] if constraints is None else listed
    allowed = tolerance() if any(map(is_nonlinear, listed)) else None
    sets, limits = [], []
    for position, constraint in enumerate(listed):
        if is_nonlinear(constraint):
            limits.append(read_nonlinear(position, constraint, allowed))
        else:
            sets.append(_read_constraint(constraint))
    return sets, limits


def _read_constraint(constraint: Any) -> ConvexSet:
    if isinstance(constraint, ConvexSet):
        return constraint
    if isinstance(constraint, LinearConstraint):
        matrix: Any = constraint.A  # perhaps sparse
        return Linear(matrix=matrix, lower=constraint.lb, upper=constraint.ub)
    raise UsageError(
        "constraints: expected a LinearConstraint, a NonlinearConstraint, a dict with type and "
        f"fun, or a set such as Ball; got {constraint!r:.80}"
    )


def as_scipy(**fields: Any) -> Any:
    """An `OptimizeResult`, whose type stubs would refuse these keywords."""
    return OptimizeResult(**fields)


class Callback:
    """Calls SciPy's kind of callback at each new best point. `StopIteration` ends the run."""

    def __init__(self, function: Callable[..., object]) -> None:
        if not callable(function):
            raise UsageError(f"callback must be a function, got {function!r:.80}")
        self._function = function
        self._best = math.nan
        self._has_stopped = False
        try:
            self._takes_result = [*inspect.signature(function).parameters] == [
                "intermediate_result"
            ]
        except (TypeError, ValueError):
            self._takes_result = False

    def __call__(self, best: Snapshot) -> bool:
        if math.isfinite(best.fun) and best.fun != self._best and not self._has_stopped:
            self._best = best.fun
            try:
                self._tell(best.x, best.fun)
            except StopIteration:
                self._has_stopped = True
        return self._has_stopped

    def _tell(self, x: Array, fun: float) -> None:
        if self._takes_result:
            self._function(intermediate_result=as_scipy(x=x, fun=fun))
        else:
            self._function(x)
