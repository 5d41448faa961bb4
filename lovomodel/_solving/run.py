"""One run of one solver, from the user's settings to the result."""

import copy
import logging
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from lovomodel._errors import LovoError, UsageError
from lovomodel._evaluation.call import ENCLOSING_CALL
from lovomodel._evaluation.evaluator import Evaluator
from lovomodel._evaluation.journal.trail import LeftPath
from lovomodel._evaluation.rules import Rules
from lovomodel._evaluation.settings import Settings
from lovomodel._problem.flat_problem import FlatProblem
from lovomodel._problem.status import Status, Stop
from lovomodel._sets.interruption import checked_by
from lovomodel._solving.outcome import build_result
from lovomodel._solving.registry import resolve
from lovomodel._solving.result import Result, Snapshot
from lovomodel._solving.solver import Report, Solver

_log = logging.getLogger("lovomodel")

# The default budget, in simplex gradients of n + 1 calls of every black box.
_DEFAULT_GRADIENTS = 100


def run(
    problem: FlatProblem, solver: str | Solver, settings: Settings, report: Report | None = None
) -> Result:
    solver = resolve(solver, problem, settings.asynchronous)
    settings = with_budget(problem, solver, settings)
    with open_evaluator(problem, settings, solver.label) as evaluator:
        return run_to_end(solver, evaluator, settings.seed, report or Report())


def run_to_end(solver: Solver, evaluator: Evaluator, seed: int, report: Report) -> Result:
    """Run the solver to its end on an open evaluator."""
    sizes = evaluator.problem.n, evaluator.problem.r, evaluator.rules.budget
    _log.info("%s starts: %d unknowns, %d components, budget %d", solver.label, *sizes)
    try:
        _drive(solver, evaluator, seed, report)
    except Exception as error:
        # Whatever went wrong, the calls made so far are not lost.
        report.status, report.message = Status.FAILED, f"{type(error).__name__}: {error}"
        error.result = build_result(evaluator, report, solver.label, seed)  # type: ignore[attr-defined]
        if not isinstance(error, LovoError):
            error.add_note("The best point so far is in this exception's `result` attribute.")
        raise
    load, could_gain = evaluator.load, evaluator.width > 1 and not solver._needs_whole_batches()
    if load.is_mostly_idle and could_gain and not evaluator.is_asynchronous:
        report.notes.append(
            f"The workers were busy {load.busy:.0%} of the time; asynchronous=True may end sooner."
        )
    result = build_result(evaluator, report, solver.label, seed)
    counts = result.nfev, evaluator.replayed, result.fun
    _log.info(
        "%s ends: %s after %d calls (%d replayed), fun %r", solver.label, result.status, *counts
    )
    return result


@contextmanager
def open_evaluator(problem: FlatProblem, settings: Settings, label: str) -> Iterator[Evaluator]:
    """An evaluator with its workers, journal and progress bar, all closed on the way out."""
    with ExitStack() as stack:
        evaluator = stack.enter_context(closing(Evaluator(problem, rules_for(problem, settings))))
        if settings.progress:
            from lovomodel._solving.progress import ProgressBar

            bar = stack.enter_context(closing(ProgressBar(label, evaluator.rules.budget)))
            evaluator.rules = replace(evaluator.rules, watcher=bar.show)
        yield evaluator


def _drive(solver: Solver, evaluator: Evaluator, seed: int, report: Report) -> None:
    try:
        try:
            _solve_and_finish(solver, evaluator, seed, report)
        finally:
            evaluator.cancel_calls()
    except Stop as stop:
        report.status, report.message = stop.status, stop.message
    except KeyboardInterrupt:
        if ENCLOSING_CALL.get() is not None:
            raise  # this run is inside a black box, and Ctrl-C is meant for the outer run too
        report.status, report.message = Status.INTERRUPTED, ""


def _solve_and_finish(solver: Solver, evaluator: Evaluator, seed: int, report: Report) -> None:
    try:
        _run_stages(solver, evaluator, seed, report)
    except Stop as stop:
        # If the solver has a status, the budget only ended its search for a lower point.
        if stop.status is not Status.BUDGET or report.status is None:
            report.status, report.message = stop.status, stop.message
    if report.status is Status.TIME_LIMIT:
        evaluator.await_calls(Stop(report.status, report.message))
    else:
        evaluator.finish()


def _run_stages(solver: Solver, evaluator: Evaluator, seed: int, report: Report) -> None:
    """Run the solver; and again, from all saved calls, if it leaves the path in the journal."""
    blank = copy.deepcopy(report)
    evaluator.resume(solver.label, seed)
    while True:
        try:
            evaluator.begin(solver._opening(evaluator.problem))
            with checked_by(_limits(evaluator)):
                solver._run(evaluator, seed, report)
            return
        except LeftPath:
            vars(report).update(vars(copy.deepcopy(blank)))
        evaluator.start_over()


def _limits(evaluator: Evaluator) -> Callable[[], None]:
    """A check that lets the time limit, or any other stop, end a long projection."""
    enclosing = ENCLOSING_CALL.get()

    def check() -> None:
        # A black box may use sets of its own, and a call that has begun is never cut short.
        if ENCLOSING_CALL.get() is enclosing:
            evaluator._check_may_call()

    return check


def with_budget(
    problem: FlatProblem, solver: Solver, settings: Settings, gradients: int = _DEFAULT_GRADIENTS
) -> Settings:
    """By default that many simplex gradients, and the usual number for each further start."""
    gradients += _DEFAULT_GRADIENTS * (solver._searches() - 1)
    return replace(settings, budget=budget_for(problem, settings, gradients))


def budget_for(
    problem: FlatProblem, settings: Settings, gradients: int = _DEFAULT_GRADIENTS
) -> int:
    """The budget that was given, or else that many simplex gradients."""
    budget = gradients * problem.simplex_gradient if settings.budget is None else settings.budget
    if budget < len(problem.black_boxes):
        raise UsageError(
            f"budget={budget} is below one whole evaluation, which takes "
            f"{len(problem.black_boxes)} calls. Raise it; one simplex gradient takes "
            f"{problem.simplex_gradient}."
        )
    return budget


def rules_for(problem: FlatProblem, settings: Settings) -> Rules:
    callback, transform = settings.callback, problem.transform

    def observe(evaluator: Evaluator) -> bool:
        assert callback is not None
        x, fun = evaluator.best.x, transform.signed(evaluator.best.fun)
        point = evaluator.problem.transform.user_point(x).copy()
        answer = callback(Snapshot(point, evaluator.problem.variables(x), fun, evaluator.nfev))
        return isinstance(answer, bool | np.bool_) and bool(answer)

    resolved: dict[str, Any] = {
        "budget": budget_for(problem, settings),
        "target": None if settings.target is None else transform.signed(settings.target),
        "observer": None if callback is None else observe,
    }
    return Rules(**vars(settings) | resolved)
