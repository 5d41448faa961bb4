"""The record of one solver on one case, which is also the stored format."""

from typing import Final

from pydantic import BaseModel, ConfigDict, PositiveInt

from lovomodel._comparison.convergence import calls_to_reach

FORMAT_VERSION: Final = 2
ERROR: Final = "error"


class Run(BaseModel):
    """One solver on one case, as counted from outside the solver.

    Attributes:
        format_version: The version of this record's JSON form.
        suite: The suite's name.
        seed: The seed of the suite's draw, of the disguise and of the solver.
        disguised: Whether the solver saw the components shuffled, shifted and rescaled.
        rewriting: The variables in which the solver saw the case; `"plain"` for its own.
        noise: The noise that the solver saw, such as `"added:0.01"`; `None` if there was none.
            `history` and `start_value` hold true values all the same.
        case: The case's name.
        declaration: A digest of the problem's variables, sizes and limits.
        solver: The solver's label.
        options: The solver's name, and the options that were set.
        gradient_calls: The calls in one simplex gradient.
        budget: The calls that the solver was allowed.
        stop_at: The tolerance that the run had reached when it was stopped, if it was.
        start_value: The objective at the projected start; infinite if the case has limits.
        best: The case's best known value, if it has one.
        history: The calls made and the value reached within any limits, at each improvement.
        nfev: The calls made in all.
        status: The `Status` of the result, or `"error"` if the solver raised one.
        message: The result's message, or the error.
        seconds: The processor time of the run, black boxes included.
        true_value: Under noise, the true objective at the point that the solver returned.
        estimate: What the solver said that was.
        estimate_error: The standard error that it gave, if any.
        deviation: σ, the standard deviation of the noisy objective at the best known value.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", ser_json_inf_nan="strings")

    format_version: int = FORMAT_VERSION
    suite: str
    seed: int
    disguised: bool
    rewriting: str = "plain"
    noise: str | None = None
    case: str
    declaration: str
    solver: str
    options: str
    gradient_calls: PositiveInt
    budget: PositiveInt
    stop_at: float | None
    start_value: float
    best: float | None
    history: tuple[tuple[int, float], ...]
    nfev: int
    status: str
    message: str
    seconds: float
    true_value: float | None = None
    estimate: float | None = None
    estimate_error: float | None = None
    deviation: float | None = None

    @property
    def group(self) -> str:
        """The suite, with any seed, disguise, rewriting and noise, such as `"mix, seed 1"`."""
        seed = f", seed {self.seed}" if self.seed else ""
        rewriting = "" if self.rewriting == "plain" else f", {self.rewriting}"
        noise = f", {self.noise}" if self.noise else ""
        return self.suite + seed + (", disguised" if self.disguised else "") + rewriting + noise

    def calls_to_reach(self, value: float) -> int | None:
        """The calls after which the run had `value` or less, or `None` if it never had."""
        return calls_to_reach(self.history, value)
