"""SciPy's `minimize`, as a thin layer over `Problem`."""

import inspect
import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from pydantic import ValidationError

from lovomodel._declaration import choices
from lovomodel._errors import UsageError
from lovomodel._modelling.components import Component
from lovomodel._modelling.problem import Problem
from lovomodel._problem.flat_problem import FlatProblem
from lovomodel._problem.status import Status
from lovomodel._solving.registry import find
from lovomodel._solving.solver import Solver

_Function = Callable[..., Any]

_OF_PROBLEM = ("keep", "maximize")
_OF_SOLVE = tuple(
    name
    for name in inspect.signature(Problem.solve).parameters
    if name not in ("self", "solver", "start", "callback")
)
# SciPy's limits on calls, and its names for the final step's length in the user's units.
_CALL_LIMITS = ("maxfev", "maxfun")
_FINAL_STEPS = ("xatol", "final_tr_radius")
# COBYLA's and COBYQA's names for the violation that an answer may have.
_VIOLATIONS = ("catol", "feasibility_tol")
_SCIPY_NAMES = (*_CALL_LIMITS, "maxiter", "f_target")
# `tol` sets the first of these that the solver has. Each comes with what stands for zero: a gain
# below any that is of use, or a step so short that solvers stall on rounding soon after it.
_TOLERANCES = {"tolerance": 1e-100, "delta_min": 1e-12, "final_radius": 1e-12, "final_frame": 1e-12}
# SciPy's default limits, in calls for each entry of x0. It gives Nelder-Mead 200, and ours descends
# a second time to confirm its answer.
_SCIPY_BUDGETS = {"cobyqa": 500, "nelder-mead": 2 * 200}
# More calls than any run has time for.
_NO_LIMIT = 10**9
# SciPy's own methods give 0 for success, 1 for a limit and 99 for a callback's stop.
_CODES = {Status.BUDGET: 1, Status.TIME_LIMIT: 1, Status.STOPPED: 99}
_OTHER_CODE = 2


# To pass as a `method`, `x0` and the result must fit types that only SciPy's stubs have: so `Any`.
def minimize(
    fun: _Function | Sequence[_Function] | Mapping[str, _Function],
    x0: Any,
    args: Any = (),
    method: str | Solver | None = None,
    jac: object = None,
    hess: object = None,
    hessp: object = None,
    bounds: object = None,
    constraints: object = (),
    tol: float | None = None,
    callback: Callable[..., object] | None = None,
    options: Mapping[str, Any] | None = None,
    **keywords: Any,
) -> Any:
    """Minimise as `scipy.optimize.minimize` does. This also works as that function's `method`.

    Args:
        fun: Called as `fun(x, *args)`. For a list or mapping of functions, the lowest counts.
        x0: The start.
        args: Further arguments of every function.
        method: A solver's name or options; by default `"lowder"`.
        jac: Not used. With `True`, each function returns its value and a gradient.
        hess: Not used.
        hessp: Not used.
        bounds: SciPy's `Bounds`, or a `(lower, upper)` pair for each entry.
        constraints: SciPy's `LinearConstraint`s or lovomodel's sets, which no call leaves; and
            `NonlinearConstraint`s or dicts, which are limits. One call evaluates `fun` and those.
        tol: Sets the solver's own final tolerance. Zero asks for the finest.
        callback: Gets each new best `x`; or an `OptimizeResult`, if its one parameter is called
            `intermediate_result`. Raising `StopIteration` ends the run.
        options: `keep`, `maximize`, arguments of `Problem.solve`, and the solver's options. Of
            SciPy's, `maxfev` is the budget, `maxiter` allows that many times n + 1 calls of each
            function, `xatol` is the final radius, `f_target` is the target, `catol` is the
            tolerance of nonlinear constraints, and `disp` prints the result.
        **keywords: More options, as SciPy passes them to a `method`.

    Returns:
        An `OptimizeResult`: `x`, `fun`, `success`, `status`, `message`, `nfev`, `nit` and `maxcv`.
            `active` lists the functions that count at `x`, and `result` is the whole `Result`.
    """
    # SciPy's optimisers take a while to import.
    from lovomodel._modelling.scipy_arguments import (
        Callback,
        as_scipy,
        read_constraints,
        read_variable,
    )

    given = {**(options or {}), **keywords}
    if (target := given.pop("f_target", None)) is not None:
        given["target"] = target
    if (jac and jac is not True) or hess is not None or hessp is not None:
        warnings.warn("lovomodel does not use derivatives (jac, hess, hessp).", RuntimeWarning, 2)
    variable, args = read_variable(x0, bounds), args if isinstance(args, tuple) else (args,)
    sets, nonlinear = read_constraints(constraints, lambda: _allowed_violation(given))
    problem = Problem(
        variables=[variable],
        components=_components(fun, args, jac is True, nonlinear, given.get("keep")),
        constraints=sets,
        **_take(given, _OF_PROBLEM),
    )
    settings, is_shown = _take(given, _OF_SOLVE), given.pop("disp", False)
    limits, flat = _take(given, [*_CALL_LIMITS, "maxiter"]), problem._flat()
    solver = _solver(method or "lowder", given.pop("tol", tol), given, flat)
    settings["budget"] = _budget(settings.get("budget"), limits, solver, flat)
    result = problem.solve(solver, callback=callback and Callback(callback), **settings)
    if is_shown:
        print(result)
    violations = (limit.violation for limit in result.limits.values())
    return as_scipy(
        x=result.x,
        fun=result.fun,
        success=result.success,
        status=0 if result.success else _CODES.get(result.status, _OTHER_CODE),
        message=result.message,
        nfev=result.nfev,
        nit=result.nit,
        maxcv=max([result.violation, *(float(np.max(v, initial=0.0)) for v in violations)]),
        active=result.active,
        result=result,
    )


@dataclass(frozen=True)
class _WithoutGradient:
    function: _Function

    def __call__(self, *arguments: Any) -> Any:
        return self.function(*arguments)[0]


def _components(
    fun: object, args: tuple[Any, ...], has_gradient: bool, nonlinear: Sequence[Any], keep: object
) -> list[Component] | dict[str, Component]:
    from lovomodel._modelling.scipy_limits import OBJECTIVE, WithConstraints

    listed = fun if isinstance(fun, list | tuple) else [fun]
    functions = list(fun.values() if isinstance(fun, Mapping) else listed)
    # If every function counts, the first can carry the constraints for all.
    carriers = 1 if keep in ("all", len(functions)) else len(functions)

    def declare(position: int, function: object) -> Component:
        if not callable(function):
            raise UsageError(f"fun must be a function or a list of them, got {function!r:.80}")
        value = _WithoutGradient(function) if has_gradient else function
        if not nonlinear or position >= carriers:
            return Component(function=value, args=args)
        return Component(
            function=WithConstraints(value, nonlinear),
            args=args,
            objective=OBJECTIVE,
            limits={constraint.name: constraint.limit for constraint in nonlinear},
        )

    components = [declare(*numbered) for numbered in enumerate(functions)]
    return dict(zip(fun, components, strict=True)) if isinstance(fun, Mapping) else components


def _allowed_violation(given: dict[str, Any]) -> float | None:
    return min((_amount(*option, 0) for option in _take(given, _VIOLATIONS).items()), default=None)


def _take(given: dict[str, Any], names: Sequence[str]) -> dict[str, Any]:
    """Remove these options. To SciPy, `None` means the default."""
    return {name: value for name in names if (value := given.pop(name, None)) is not None}


def _amount(name: str, value: Any, least: int) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not float(value) >= least:
        raise UsageError(f"{name} must be a number from {least} up, got {value!r:.80}")
    return float(value)


def _budget(budget: Any, limits: Mapping[str, Any], solver: Solver, flat: FlatProblem) -> Any:
    """A limit in calls comes before one in iterations, and `inf` is no limit."""
    calls = {name: _amount(name, value, 1) for name, value in limits.items()}
    iterations = calls.pop("maxiter", math.inf) * flat.simplex_gradient
    if finite := [limit for limit in calls.values() if limit < math.inf]:
        return int(min(finite))
    if budget is not None:
        return budget
    if limits:
        return int(min(iterations, _NO_LIMIT))
    each = _SCIPY_BUDGETS.get(solver.name)
    return each and each * flat.n * len(flat.black_boxes)


def _solver(
    method: str | Solver, tol: float | None, given: dict[str, Any], flat: FlatProblem
) -> Solver:
    from scipy.optimize import OptimizeWarning

    if isinstance(method, str):  # SciPy writes "COBYQA" and "Nelder-Mead"
        name, colon, variant = method.partition(":")
        method = name.lower() + colon + variant
    solver = find(method)
    fields = list(type(solver).model_fields)
    update = {name: given.pop(name) for name in fields if name in given}
    field = next((name for name in _TOLERANCES if name in fields), None)
    steps = {} if field in (None, "tolerance") else _take(given, _FINAL_STEPS)
    # As in SciPy, an option wins over `tol`.
    name, value = next(iter(steps.items()), ("tol", tol))
    if value is not None and field is None:
        warnings.warn(f"{solver.label!r} has no tolerance for tol to set.", OptimizeWarning, 3)
    elif value is not None and field is not None and field not in update:
        amount, finest = _amount(name, value, 0), _TOLERANCES[field]
        # Our radii are multiples of each variable's scale.
        update[field] = max(amount / float(flat.scale.max()), finest) if steps else amount or finest
        try:
            solver.model_copy(update={field: update[field]})
        except ValidationError as error:
            fault = error.errors()[0]["msg"].removeprefix("Value error, ")
            raise UsageError(f"{name}={value!r} does not suit {solver.label!r}: {fault}") from None
    # SciPy asks that a method accept arguments that it does not know.
    for name in _take(given, list(given)):
        advice = choices(name, [*_SCIPY_NAMES, *_OF_PROBLEM, *_OF_SOLVE, *fields])
        warnings.warn(f"Unknown solver option {name!r}; {advice}", OptimizeWarning, 3)
    return solver.model_copy(update=update)
