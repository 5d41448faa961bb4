"""Serving work from the evaluator."""

from contextlib import closing
from typing import Any, TypeVar

from lovomodel._evaluation.evaluator import Evaluator
from lovomodel._lowder.arithmetic import engine_arithmetic
from lovomodel._lowder.calls import Calls, tentatively
from lovomodel._lowder.jacobian.completion import completed_jacobian
from lovomodel._problem.status import Status, Stop
from lovomodel._solving.solver import Report

T = TypeVar("T")


def drive(evaluator: Evaluator, work: Calls[T]) -> T:
    """Answer the work's requests until it ends."""
    outputs: Any = None
    with closing(work):
        while True:
            try:
                with engine_arithmetic():
                    requests = work.send(outputs)
            except StopIteration as end:
                result: T = end.value
                return result
            outputs = evaluator.evaluate(requests)


def complete_jacobian(evaluator: Evaluator, report: Report) -> None:
    """Measure at the best point of a finished fit, unless the report's Jacobian holds there."""
    try:
        work = completed_jacobian(evaluator, report.status, report.jacobian)
        report.jacobian = drive(evaluator, tentatively(work))
    except Stop as stop:
        if stop.status not in (Status.BUDGET, Status.TIME_LIMIT):  # the verdict stands
            raise
