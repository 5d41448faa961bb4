"""An outside solver, run on one component at a time."""

import math
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, PlainSerializer, PlainValidator

from lovomodel._arrays import Array
from lovomodel._errors import SolverUnavailableError
from lovomodel._evaluation.evaluator import Evaluator
from lovomodel._problem.flat_problem import FlatProblem
from lovomodel._problem.status import Status, Stop
from lovomodel._solving.registry import find
from lovomodel._solving.solver import Capabilities, ComponentState, Report, Solver
from lovomodel.adapter._adapter import Adapter
from lovomodel.adapter._oracle import Oracle
from lovomodel.adapter._outcome import SearchOutcome

_STATES: dict[Status, ComponentState] = {
    Status.CONVERGED: "converged",
    Status.BUDGET: "parked",
    Status.FAILED: "failed",
    Status.INFEASIBLE: "infeasible",
}


def _read_solver(value: Any) -> Adapter:
    if isinstance(value, dict):  # as `model_dump` writes it
        fields = dict(value)
        value = type(find(fields.pop("name", None)))(**fields)
    solver = find(value)
    if not isinstance(solver, Adapter):
        raise SolverUnavailableError(
            f"split takes an outside solver, as in 'split:cobyqa'. {solver.label!r} already "
            "works on single components, so use it by itself."
        )
    return solver


_Inner = Annotated[
    Adapter | str,
    PlainValidator(_read_solver),
    PlainSerializer(lambda solver: {"name": solver.name, **solver.model_dump()}),
]


class Split(Solver):
    """Run an outside solver on each component in turn, lowest start value first.

    Attributes:
        solver: The solver's name or options.
        gradients: Each component gets at most `gradients` × (n + 1) calls.
    """

    name = "split"
    capabilities = Capabilities(
        summary="split:NAME runs NAME on each component in turn", trimming=False, limits=True
    )

    solver: _Inner = Field(default="cobyqa", validate_default=True)
    gradients: int = Field(default=100, ge=1)

    @property
    def label(self) -> str:
        return f"split:{self._inner.label}"

    @classmethod
    def from_variant(cls, variant: str) -> Self:
        return cls(solver=variant)

    @property
    def _inner(self) -> Adapter:
        return _read_solver(self.solver)

    def _check_available(self) -> None:
        self._inner._check_available()

    def _refusal(self, problem: FlatProblem) -> str | None:
        return super()._refusal(problem) or self._inner._refusal_with(problem, max(problem.moved))

    def _needs_whole_batches(self) -> bool:
        return True

    def _run(self, evaluator: Evaluator, seed: int, report: Report) -> None:
        problem = evaluator.problem
        allowance = self.gradients * (problem.n + 1)
        searches: dict[int, tuple[float, SearchOutcome]] = {}
        scales: dict[int, Array] = {}
        for component in np.argsort(evaluator.start_values(), kind="stable").tolist():
            if evaluator.nfev >= evaluator.rules.budget:
                raise Stop(Status.BUDGET)
            report.states[component] = "running"
            oracle = Oracle(evaluator, report, component, allowance)
            outcome = self._inner._search(oracle, seed)
            # A tolerance may grow, and then admits earlier points, which only the record knows.
            least = float(evaluator.lowest[component]) if problem.has_limits else oracle.lowest
            is_defined = least < math.inf or oracle.is_infeasible()
            state = _STATES.get(outcome.status, "stalled") if is_defined else "failed"
            report.states[component] = state
            searches[component], scales[component] = (least, outcome), oracle.scale
        lowest = int(evaluator.values(evaluator.best.x).argmin())
        if evaluator.best.fun == math.inf and evaluator.best.is_found:
            report.status, report.message = self._infeasible(evaluator, report)
            return
        claimed = self._verdict(evaluator, searches)
        self._inner._settle(evaluator, scales[lowest], claimed, report)
        if report.status and report.status is not claimed.status:
            report.states[lowest] = _STATES.get(report.status, "stalled")

    def _infeasible(self, evaluator: Evaluator, report: Report) -> tuple[Status, str]:
        """The limits cannot be called out of reach while some search was cut short."""
        if "parked" not in report.states.values():
            return Status.INFEASIBLE, ""
        if evaluator.nfev >= evaluator.rules.budget:
            return Status.BUDGET, ""
        return Status.BUDGET, self._used_up("A component")

    def _used_up(self, whose: str) -> str:
        return (
            f"{whose} used up its share of {self.gradients} × (n + 1) calls. "
            "Raise Split(gradients=...), or start again from this point."
        )

    def _verdict(
        self, evaluator: Evaluator, searches: dict[int, tuple[float, SearchOutcome]]
    ) -> SearchOutcome:
        """The outcome of the search whose component is lowest at the best point."""
        values = evaluator.values(evaluator.best.x)
        lowest, outcome = searches[int(values.argmin())]
        start = float(evaluator.start_values()[values.argmin()])
        descent = start - lowest if start < math.inf else abs(lowest)
        # Another component's search may pass by a point that is lower only by rounding.
        if lowest > float(values.min()) + 1e-9 * descent:
            return SearchOutcome(
                Status.STALLED,
                "The best point was found while minimising another component than the one that "
                "is lowest there. Start again from this point.",
            )
        if outcome.status is Status.BUDGET and evaluator.nfev < evaluator.rules.budget:
            return SearchOutcome(Status.BUDGET, self._used_up("The lowest component"))
        return outcome
