"""Serving work from the evaluator."""

from contextlib import closing
from typing import Any, TypeVar

from lovomodel._evaluation.evaluator import Evaluator
from lovomodel._lowder.arithmetic import engine_arithmetic
from lovomodel._lowder.calls import AnyOf, Calls, tentatively
from lovomodel._lowder.jacobian.completion import completed_jacobian
from lovomodel._problem.status import Status, Stop
from lovomodel._solving.solver import Report

T = TypeVar("T")

# Work that asks only for paid points, in so many batches for each of those, is going in a circle.
_IDLE = 20


def drive(evaluator: Evaluator, work: Calls[T]) -> T:
    """Answer the work's requests until it ends."""
    outputs: Any = None
    idle = 0
    with closing(work):
        while idle < _IDLE or idle < _IDLE * (len(evaluator.samples) + evaluator.problem.r):
            try:
                with engine_arithmetic():
                    requests = work.send(outputs)
            except StopIteration as end:
                result: T = end.value
                return result
            before, outputs = evaluator.nfev, []
            if isinstance(requests, AnyOf):
                evaluator.wait_for_any(requests.groups, engine_arithmetic()(requests.optional))
            else:
                outputs = evaluator.evaluate(requests)
            idle = 0 if evaluator.nfev > before else idle + 1
    raise Stop(
        Status.STALLED, "The solver has no new point left to try. Start again from this one."
    )


def complete_jacobian(evaluator: Evaluator, report: Report) -> None:
    """Measure at the best point of a finished fit, unless the report's Jacobian holds there."""
    try:
        work = completed_jacobian(evaluator, report.status, report.jacobian)
        report.jacobian = drive(evaluator, tentatively(work))
    except Stop as stop:
        if stop.status not in (Status.BUDGET, Status.TIME_LIMIT):  # the verdict stands
            raise
