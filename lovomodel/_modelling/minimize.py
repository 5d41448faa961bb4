"""SciPy's `minimize`, as a thin layer over `Problem`."""

import inspect
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

from lovomodel._declaration import choices
from lovomodel._errors import UsageError
from lovomodel._modelling.components import Component
from lovomodel._modelling.problem import Problem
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
_SCIPY_NAMES = {"maxfev": "budget", "maxfun": "budget", "f_target": "target"}
# `tol` sets the first of these that the solver has.
_TOLERANCES = ("tolerance", "delta_min", "final_radius", "final_frame")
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
        constraints: SciPy's `LinearConstraint`s, or lovomodel's sets.
        tol: Sets the solver's own final tolerance.
        callback: Gets each new best `x`; or an `OptimizeResult`, if its one parameter is called
            `intermediate_result`. Raising `StopIteration` ends the run.
        options: `keep`, `maximize`, arguments of `Problem.solve`, and the solver's options. Of
            SciPy's, `maxfev` is the budget, `maxiter` allows that many times n + 1 calls of each
            function, `f_target` is the target, and `disp` prints the result.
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
    for name, value in _take(given, list(_SCIPY_NAMES)).items():
        given[_SCIPY_NAMES[name]] = value
    if (jac and jac is not True) or hess is not None or hessp is not None:
        warnings.warn("lovomodel does not use derivatives (jac, hess, hessp).", RuntimeWarning, 2)
    problem = Problem(
        variables=[read_variable(x0, bounds)],
        components=_components(fun, args if isinstance(args, tuple) else (args,), jac is True),
        constraints=read_constraints(constraints),
        **_take(given, _OF_PROBLEM),
    )
    settings, is_shown = _take(given, _OF_SOLVE), given.pop("disp", False)
    if (gradients := given.pop("maxiter", None)) is not None:
        if isinstance(gradients, bool) or not isinstance(gradients, Real):
            raise UsageError(f"maxiter must be a number, got {gradients!r:.80}")
        settings.setdefault("budget", gradients * problem._flat().simplex_gradient)
    solver = _solver(method or "lowder", given.pop("tol", tol), given)
    result = problem.solve(solver, callback=callback and Callback(callback), **settings)
    if is_shown:
        print(result)
    return as_scipy(
        x=result.x,
        fun=result.fun,
        success=result.success,
        status=0 if result.success else _CODES.get(result.status, _OTHER_CODE),
        message=result.message,
        nfev=result.nfev,
        nit=result.nit,
        maxcv=result.violation,
        active=result.active,
        result=result,
    )


@dataclass(frozen=True)
class _WithoutGradient:
    function: _Function

    def __call__(self, *arguments: Any) -> Any:
        return self.function(*arguments)[0]


def _components(
    fun: object, args: tuple[Any, ...], has_gradient: bool
) -> list[Component] | dict[str, Component]:
    def declare(function: object) -> Component:
        if not callable(function):
            raise UsageError(f"fun must be a function or a list of them, got {function!r:.80}")
        return Component(
            function=_WithoutGradient(function) if has_gradient else function, args=args
        )

    if isinstance(fun, Mapping):
        return {name: declare(function) for name, function in fun.items()}
    return [declare(function) for function in (fun if isinstance(fun, list | tuple) else [fun])]


def _take(given: dict[str, Any], names: Sequence[str]) -> dict[str, Any]:
    """Remove these options. To SciPy, `None` means the default."""
    return {name: value for name in names if (value := given.pop(name, None)) is not None}


def _solver(method: str | Solver, tol: float | None, given: dict[str, Any]) -> Solver:
    from scipy.optimize import OptimizeWarning

    if isinstance(method, str):  # SciPy writes "COBYQA" and "Nelder-Mead"
        name, colon, variant = method.partition(":")
        method = name.lower() + colon + variant
    solver = find(method)
    fields = list(type(solver).model_fields)
    update = {name: given.pop(name) for name in fields if name in given}
    if tol is not None:
        if field := next((name for name in _TOLERANCES if name in fields), None):
            update.setdefault(field, tol)
        else:
            warnings.warn(f"{solver.label!r} has no tolerance for tol to set.", OptimizeWarning, 3)
    # SciPy asks that a method accept arguments that it does not know.
    for name in _take(given, list(given)):
        advice = choices(name, [*_SCIPY_NAMES, *_OF_PROBLEM, *_OF_SOLVE, *fields])
        warnings.warn(f"Unknown solver option {name!r}; {advice}", OptimizeWarning, 3)
    return solver.model_copy(update=update)
