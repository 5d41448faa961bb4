"""The base class of every outside solver."""

import logging
import sys
import traceback
from abc import abstractmethod
from contextlib import nullcontext
from typing import ClassVar

from lovomodel._arrays import Array
from lovomodel._caps import MOST_DENSE
from lovomodel._errors import SolverUnavailableError
from lovomodel._evaluation.evaluator import Evaluator
from lovomodel._lowder.race.driver import complete_jacobian
from lovomodel._problem.flat_problem import FlatProblem
from lovomodel._problem.status import Status
from lovomodel._solving.fit.outcome import is_fit
from lovomodel._solving.solver import Report, Solver
from lovomodel.adapter._confirmation import Claim
from lovomodel.adapter._hosting import Gate, muted, random_state_kept
from lovomodel.adapter._isolation import ChildDiedError, run_isolated
from lovomodel.adapter._oracle import Finished, Oracle
from lovomodel.adapter._outcome import SearchOutcome
from lovomodel.adapter._task import Task

_log = logging.getLogger("lovomodel")


class Adapter(Solver):
    """An outside solver: frozen options, a record of what it can do, and `minimize`.

    The fields of a subclass are its options, and each needs a default.

    Attributes:
        name: The name of its entry point.
        capabilities: What it can do, and which package it needs.
        isolated: Run `minimize` in a child process. Set this for a package that prints, uses
            global state or the global random generators (which are then seeded), starts threads
            or may crash. The black boxes still run in the caller's process.
    """

    isolated: ClassVar[bool] = False
    _is_dense: ClassVar[bool] = False  # whether it keeps a square matrix of the variables

    @abstractmethod
    def minimize(self, task: Task) -> Status:
        """Run the package on `task`, and say why it ended. Import the package in here.

        The best point is tracked for you. Return `Status.CONVERGED` only if the package's
        convergence test passed. It is then checked with further calls.
        """

    def check(self) -> None:
        """Raise `SolverUnavailableError` if these options cannot run. No call is made before."""

    def fallback(self) -> "Adapter | None":
        """Safer options to start again with if the package fails. Known points cost no calls."""
        return None

    def _final_radius(self) -> float:
        """The accuracy that the options ask for, as a multiple of each variable's scale."""
        return 0.0

    def _needs_whole_batches(self) -> bool:
        return True

    def _refusal(self, problem: FlatProblem) -> str | None:
        is_choice = problem.keep == 1 and len(problem.black_boxes) > 1
        refusal = self._refusal_with(problem, problem.free_entries)
        if not refusal and is_choice and (problem.has_limits or problem.own):
            what = "limits" if problem.has_limits else "bounds or starts"
            return f"its alternatives have {what} of their own; 'split:{self.label}' solves each"
        return refusal

    def _refusal_with(self, problem: FlatProblem, free: int) -> str | None:
        """Why it cannot take the problem, if one search moves up to `free` variables."""
        if self._is_dense and free > MOST_DENSE:
            return (
                f"it has {free:,} free variables, and this solver's matrices hold {MOST_DENSE:,}; "
                "describe the design with fewer parameters"
            )
        if refusal := super()._refusal(problem):
            return refusal
        for box in problem.black_boxes:
            for limit in box.specification.limits if box.specification else ():
                if limit.keep is not None:
                    return f"it holds every entry to its limit, but that on {limit.name!r} has keep"
        return None

    def _check_available(self) -> None:
        super()._check_available()
        # Once the package is loaded there is nothing to undo, and other threads may be drawing.
        may_import = self.isolated and self.capabilities.module not in sys.modules
        try:
            with muted(), random_state_kept() if may_import else nullcontext():
                self.check()
        except ImportError as error:
            raise self._unavailable(str(error)) from error

    def _run(self, evaluator: Evaluator, seed: int, report: Report) -> None:
        oracle = Oracle(evaluator, report)
        outcome = self._search(oracle, seed)
        claim = self._settle(evaluator, oracle.scale, outcome, report)
        if is_fit(evaluator.problem) and not evaluator.problem.is_worst:
            complete_jacobian(evaluator, report)
            claim.review_fit(report)

    def _settle(
        self, evaluator: Evaluator, scale: Array, outcome: SearchOutcome, report: Report
    ) -> Claim:
        claim = Claim(evaluator, self.label, scale, self._final_radius())
        claim.settle(outcome, report)
        return claim

    def _search(self, oracle: Oracle, seed: int) -> SearchOutcome:
        """Run the package. The calls, and not its word, decide whether the limits were met."""
        outcome = self._run_package(oracle, seed)
        if outcome.status in (Status.CONVERGED, Status.STALLED) and oracle.is_infeasible():
            return SearchOutcome(Status.INFEASIBLE)
        if outcome.status is Status.INFEASIBLE and not oracle.is_infeasible():
            fault = "breaks a limit" if oracle.has_limits else "has a component above its level"
            return SearchOutcome(
                Status.STALLED,
                f"{self.label!r} ended at a point that {fault}, so this is the best that it "
                "passed on the way. Start again from this point, or try another solver.",
            )
        return outcome

    def _run_package(self, oracle: Oracle, seed: int) -> SearchOutcome:
        if oracle.is_blind:
            return SearchOutcome(Status.FAILED)
        if not len(oracle.coordinates.free):
            return SearchOutcome(
                Status.CONVERGED, "Every variable is fixed, so the start is the answer."
            )
        epigraph = oracle.epigraph() if self.capabilities.limits else None
        gate = Gate((epigraph or oracle).ask)
        task = oracle.task(seed, gate, self.capabilities.convex_sets)
        task = epigraph.task(task) if epigraph else task
        if task.evaluations < 2:
            return SearchOutcome(Status.BUDGET)
        try:
            with muted():
                outcome = self._host(task)
            gate.reraise()
        except Finished as finished:
            return SearchOutcome(finished.status, finished.message)
        if outcome.trace:
            _log.info("%s raised an exception:\n%s", self.label, outcome.trace)
        if outcome.lacks_package:
            raise self._unavailable(outcome.message)
        if outcome.status is Status.FAILED and (safer := self.fallback()):
            oracle.note(f"The package failed, and was started again as {safer!r}.")
            return safer._run_package(oracle, seed)
        return outcome

    def _host(self, task: Task) -> SearchOutcome:
        if not self.isolated:
            return self._attempt(task)
        try:
            return run_isolated(self._attempt, task, self.capabilities.module)
        except (ChildDiedError, ImportError) as error:
            return self._failure(error)

    def _attempt(self, task: Task) -> SearchOutcome:
        try:
            status = self.minimize(task)
            if not isinstance(status, Status):
                raise TypeError(f"minimize must return a Status, not {status!r:.60}")
        except Exception as error:
            return self._failure(error)
        return SearchOutcome(status)

    def _failure(self, error: Exception) -> SearchOutcome:
        trace = "".join(traceback.format_exception(error))
        if isinstance(error, ImportError):
            return SearchOutcome(Status.FAILED, str(error), trace, lacks_package=True)
        cause = error if isinstance(error, ChildDiedError) else f"{type(error).__name__}: {error}"
        message = f"{self.label!r} failed ({cause}). Try another solver from this point."
        return SearchOutcome(Status.FAILED, message, trace)

    def _unavailable(self, cause: str) -> SolverUnavailableError:
        advice = self.capabilities._install_advice()
        return SolverUnavailableError(
            f"{self.label!r} needs a package that does not load ({cause}). Install that package"
            + (f". To reinstall the solver itself, {advice}" if advice else ".")
        )
