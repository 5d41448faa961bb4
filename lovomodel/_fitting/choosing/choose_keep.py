"""Finding how many observations to trust."""

import os
from dataclasses import replace
from numbers import Integral
from typing import Any, Literal

import numpy as np
from pydantic import PrivateAttr

from lovomodel._errors import UsageError
from lovomodel._evaluation.evaluator import Evaluator
from lovomodel._evaluation.settings import Settings
from lovomodel._fitting.choosing.cautions import cautions
from lovomodel._fitting.choosing.keep_choice import KeepChoice, KeepRow
from lovomodel._fitting.choosing.keep_search import KeepSearch
from lovomodel._fitting.choosing.observed import Observed
from lovomodel._fitting.choosing.ties import Ties
from lovomodel._lowder import Lowder
from lovomodel._lowder.race.driver import complete_jacobian
from lovomodel._modelling.problem import Problem, check_problem
from lovomodel._problem.flat_problem import FlatProblem
from lovomodel._problem.status import Status
from lovomodel._solving.fit.outcome import is_fit
from lovomodel._solving.registry import resolve
from lovomodel._solving.run import run, with_budget
from lovomodel._solving.settings import describing_settings
from lovomodel._solving.solver import Report, Solver

_DEFAULT_GRADIENTS = 200


@describing_settings
def choose_keep(
    problem: Problem,
    *,
    at_least: int | None = None,
    budget: int | None = None,
    seed: int = 0,
    time_limit: float | None = None,
    on_error: Literal["raise", "skip"] = "raise",
    progress: bool = False,
    workers: int | None = None,
    executor: Any = None,
    asynchronous: bool = False,
    journal: str | os.PathLike[str] | None = None,
) -> KeepChoice:
    """Find how many rows of residuals to keep, and fit those.

    All values of `keep` share their calls. The choice is the value under which the residuals are
    likeliest, as Gaussian noise plus outliers that stand clear of it. The noise may be even, or
    grow with the signal; the result's message says if the data favour the latter. It also warns if
    the dropped rows lie together, or if most rows may be clutter.

    The arguments from `budget` on are the settings of a run.

    Args:
        problem: A problem of `Residuals`, or of components that are squared errors, which take
            more calls. Its own `keep` is ignored.
        at_least: The lowest value to consider. By default just over half of the rows.
        budget: The most black-box calls, for all values together. By default 200 (n + 1) for each
            black box, where n is the length of x.
        progress: Show a bar with the calls and the value of `keep` that is being fitted.

    Raises:
        BlackBoxError: A black box raised, returned the wrong type or shape, or gave a negative
            value for a squared error.
        UsageError: An argument cannot be used. No black box has been called.
    """
    check_problem(problem, "choose_keep")
    settings = Settings.among(locals())
    if problem.maximize:
        raise UsageError("choose_keep weighs squared errors, so it cannot take maximize=True")
    if problem.combine == "worst":
        raise UsageError('choose_keep weighs sums of squares, so it cannot take combine="worst"')
    flat = problem._flat()
    for index, box in enumerate(flat.black_boxes):
        if box.has_limits or index in flat.own:
            raise UsageError(
                f"choose_keep may drop any component, so {box.name!r} cannot have limits or bounds "
                "of its own"
            )
    count = flat.r
    is_count = isinstance(at_least, Integral) and not isinstance(at_least, bool)
    if at_least is not None and not (is_count and 1 <= at_least <= count):
        raise UsageError(f"at_least must be a whole number from 1 to {count}, got {at_least!r:.80}")
    return choose(problem, settings, at_least=None if at_least is None else int(at_least))


def choose(
    problem: Problem,
    settings: Settings,
    *,
    at_least: int | None = None,
    solver: str | Solver = "lowder",
    observed: Observed | None = None,
    absolute_sigma: bool = False,
) -> KeepChoice:
    """`choose_keep`, with any settings.

    Args:
        observed: The data behind the residuals, if they are known.
    """
    flat = problem._flat()
    # The declared `keep` is ignored, and so are the size limits that come with `keep=1`.
    flat = replace(flat, keep=flat.r)
    if settings.target is not None:
        raise UsageError("a target holds for one value of keep, so give keep as a count")
    solver = resolve(solver, flat, settings.asynchronous)
    settings = with_budget(flat, solver, settings, _DEFAULT_GRADIENTS)
    chooser = _Chooser(
        solver=solver,
        at_least=at_least,
        observed=None if observed is None else observed.y / observed.sigma,
        ties=Ties.none(flat.r) if observed is None else observed.ties,
    )
    report = Report(absolute_sigma=absolute_sigma)
    result = run(flat, chooser, settings, report)
    message = " ".join([result.message, *cautions(result, report, observed, at_least)])
    result = result.model_copy(update={"message": message})
    return KeepChoice(keep=len(result.active), result=result, rows=chooser._rows)


class _Chooser(Solver):
    """Runs the search as a solver, so that the budget, journal and workers apply as in a solve.

    Only the default solver's models serve several values of `keep` at once. Any other solver, or
    one that allows for noise, then fits the value that they choose.
    """

    name = Lowder.name
    capabilities = Lowder.capabilities

    solver: Solver
    at_least: int | None
    observed: Any
    ties: Any
    _rows: list[KeepRow] = PrivateAttr(default_factory=list)

    @property
    def label(self) -> str:
        return self.solver.label

    def _needs_whole_batches(self) -> bool:
        return self.solver._needs_whole_batches()

    def _refusal(self, problem: FlatProblem) -> str | None:
        return Lowder()._refusal(problem)

    def _run(self, evaluator: Evaluator, seed: int, report: Report) -> None:
        options = self.solver if isinstance(self.solver, Lowder) else Lowder()
        search = KeepSearch(evaluator, options, seed, report, self.at_least, self.observed)
        search.ranking.ties = self.ties
        try:
            search.run()
        finally:
            self._rows[:] = _tabulate(search, evaluator.problem.keep)
        if (options is self.solver and options.noise is None) or report.status is Status.FAILED:
            if is_fit(evaluator.problem):
                complete_jacobian(evaluator, report)
            return
        report.status = report.stationarity = report.criticality = None
        report.message = ""
        self.solver._run(evaluator, seed, report)


def _tabulate(search: KeepSearch, chosen: int) -> list[KeepRow]:
    ranking = search.ranking
    if chosen > ranking.finite:
        return []
    keeps = sorted({chosen, *search.fitted})
    evidence, scales, gaps, *_ = ranking.evidence(np.array(keeps))
    evidence -= evidence[keeps.index(chosen)]
    return [
        KeepRow(keep=keep, fun=ranking.lowest(keep)[1], scale=scale, gap=gap, log_evidence=weight)
        for keep, weight, scale, gap in zip(keeps, evidence, scales, gaps, strict=True)
    ]
