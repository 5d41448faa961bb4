"""Why a run ends."""

from enum import StrEnum


class Status(StrEnum):
    """Why a run ended. `Result.success` says separately whether the point is an answer."""

    CONVERGED = "converged"
    """The solver's optimality test passed."""
    STALLED = "stalled"
    """No more progress was possible, as when noise or rounding hides the differences."""
    INFEASIBLE = "infeasible"
    """No point was found that meets the limits on the outputs."""
    UNBOUNDED = "unbounded"
    """The objective kept falling as the point ran off to infinity."""
    BUDGET = "budget"
    """The calls were used up."""
    TIME_LIMIT = "time_limit"
    """The time was used up."""
    TARGET = "target"
    """The objective reached `target`."""
    STOPPED = "stopped"
    """The callback returned `True`."""
    INTERRUPTED = "interrupted"
    """The user pressed Ctrl-C."""
    FAILED = "failed"
    """An error ended the run, or no call gave a finite objective."""


class Stop(BaseException):
    """Ends a run from inside the evaluator. No solver's `except Exception` can swallow it."""

    def __init__(self, status: Status, message: str = "") -> None:
        super().__init__(status, message)
        self.status, self.message = status, message
