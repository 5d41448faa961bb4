"""One run of one solver, from the user's settings to the result."""

from collections.abc import Callable
from typing import Literal

import numpy as np
from pydantic import Field, ValidationError

from lovomodel._declaration import Declaration
from lovomodel._errors import LovoError, UsageError
from lovomodel._evaluation.evaluator import Evaluator, Rules
from lovomodel._evaluation.flat_problem import FlatProblem
from lovomodel._evaluation.status import Status, Stop
from lovomodel._solving.outcome import build_result
from lovomodel._solving.registry import resolve
from lovomodel._solving.result import Result, Snapshot
from lovomodel._solving.solver import Report, Solver

_DEFAULT_GRADIENTS = 100


class Settings(Declaration):
    """The arguments of `Problem.solve` that every solver shares."""

    budget: int | None = None
    seed: int = Field(default=0, ge=0)
    time_limit: float | None = Field(default=None, ge=0)
    target: float | None = Field(default=None, ge=-np.inf)
    callback: Callable[[Snapshot], object] | None = None
    on_error: Literal["raise", "skip"] = "raise"

    @classmethod
    def check(cls, **arguments: object) -> "Settings":
        try:
            return cls.model_validate(arguments)
        except ValidationError as error:
            faults = (f"{e['loc'][0]}={e['input']!r}: {e['msg']}" for e in error.errors())
            raise UsageError("; ".join(faults)) from None


def run(problem: FlatProblem, solver: str | Solver, settings: Settings) -> Result:
    solver = resolve(solver, problem)
    evaluator = Evaluator(problem, _rules(problem, settings))
    report = Report()
    try:
        _drive(solver, evaluator, settings.seed, report)
        return build_result(evaluator, report, solver.label, settings.seed)
    except Exception as error:
        # Whatever went wrong, the calls made so far are not lost.
        report.status, report.message = Status.FAILED, f"{type(error).__name__}: {error}"
        result = build_result(evaluator, report, solver.label, settings.seed)
        error.result = result  # type: ignore[attr-defined]
        if not isinstance(error, LovoError):
            error.add_note("The best point so far is in this exception's `result` attribute.")
        raise
    finally:
        evaluator.close()


def _drive(solver: Solver, evaluator: Evaluator, seed: int, report: Report) -> None:
    try:
        try:
            evaluator.values(evaluator.problem.start)
            solver._run(evaluator, seed, report)
        except Stop as stop:
            # A solver that holds a verdict was only spending spare calls.
            if stop.status is not Status.BUDGET or report.status is None:
                report.status, report.message = stop.status, stop.message
        if report.status is not Status.TIME_LIMIT:
            evaluator.finish()
    except Stop as stop:
        report.status, report.message = stop.status, stop.message
    except KeyboardInterrupt:
        report.status, report.message = Status.INTERRUPTED, ""


def _rules(problem: FlatProblem, settings: Settings) -> Rules:
    budget, callback = settings.budget, settings.callback
    if budget is None:
        budget = _DEFAULT_GRADIENTS * problem.simplex_gradient
    if budget < len(problem.boxes):
        raise UsageError(
            f"budget={budget} is below one whole evaluation, which takes {len(problem.boxes)} "
            f"calls. Raise it; one simplex gradient takes {problem.simplex_gradient}."
        )

    def observe(evaluator: Evaluator) -> bool:
        assert callback is not None
        x, fun = evaluator.best.x, evaluator.best.fun
        answer = callback(Snapshot(x.copy(), problem.variables(x), fun, evaluator.nfev))
        return isinstance(answer, bool | np.bool_) and bool(answer)

    observer = None if callback is None else observe
    return Rules(budget, settings.time_limit, settings.target, settings.on_error, observer)
