"""Running several solvers on one problem, from the same start and with the same budget."""

import math
from collections.abc import Iterable
from itertools import islice, product
from numbers import Integral
from typing import Literal

from lovomodel._caps import MOST_DECLARED
from lovomodel._comparison.comparison import Comparison, Row
from lovomodel._comparison.contestants import Choice, Choices, label_solvers, load
from lovomodel._comparison.convergence import calls_to_reach, check_tolerance, solved_level
from lovomodel._errors import UsageError
from lovomodel._evaluation.call import ENCLOSING_CALL
from lovomodel._evaluation.settings import Settings
from lovomodel._modelling.problem import Problem, check_problem
from lovomodel._problem.flat_problem import FlatProblem
from lovomodel._problem.status import Status
from lovomodel._solving.limit_sides import violation
from lovomodel._solving.result import Result
from lovomodel._solving.run import budget_for, run
from lovomodel._solving.settings import describing_settings


@describing_settings
def compare(
    problem: Problem,
    solvers: Choices,
    budget: int | None = None,
    *,
    seeds: int | Iterable[int] = (0,),
    tolerance: float = 1e-5,
    time_limit: float | None = None,
    target: float | None = None,
    on_error: Literal["raise", "skip"] = "raise",
    progress: bool = False,
    workers: int | None = None,
) -> Comparison:
    """Run each solver on the problem, from the same start and with the same budget.

    A solver that is missing or fails becomes a row with the status `failed`, and the others
    still run. Ctrl-C ends the comparison, and returns the rows so far.

    The settings of a run, such as `budget`, hold for each run. The runs go one after another,
    whatever `workers` is, and under `on_error="raise"` an exception ends that run alone.

    Args:
        problem: The problem.
        solvers: Names or options objects, or a dict of them by label.
        seeds: Each solver runs once with each of these. A number k stands for `range(k)`.
        tolerance: A run has reached the best value of the comparison once it has closed all but
            this fraction of the gap between that and the value at the start. Under limits only
            feasible points count, and the gap is at least the size of the best value.

    Raises:
        EmptySetError: No point satisfies the constraints.
        UsageError: An argument cannot be used. No black box has been called.
    """
    arguments = dict(locals())
    check_problem(problem, "compare")
    flat, contestants = problem._flat(), label_solvers(solvers, brief=True)
    check_tolerance(tolerance)
    plans = [Settings.among(arguments, seed=seed) for seed in _seeds(seeds)]
    calls = budget_for(flat, plans[0])
    rows = []
    for (label, solver), settings in product(contestants.items(), plans):
        rows.append(_attempt(flat, label, solver, settings))
        if rows[-1].status is Status.INTERRUPTED:
            break
    rows = _with_calls_to_best(rows, flat, tolerance)
    return Comparison(problem=problem.name, budget=calls, tolerance=tolerance, rows=rows)


def _seeds(seeds: int | Iterable[int]) -> list[int]:
    listed = range(seeds) if isinstance(seeds, Integral) else seeds
    found = list(islice(listed, MOST_DECLARED + 1)) if isinstance(listed, Iterable) else []
    if len(found) > MOST_DECLARED:
        raise UsageError(f"seeds lists more than the limit of {MOST_DECLARED:,} runs")
    if not found:
        raise UsageError(f"seeds must list at least one seed, such as [0, 1, 2]; got {seeds!r}")
    return found


def _attempt(flat: FlatProblem, label: str, solver: Choice, settings: Settings) -> Row:
    result: Result | None
    try:
        result = run(flat, load(solver, flat), settings)
        status, message = result.status, result.message
    except KeyboardInterrupt:
        if ENCLOSING_CALL.get() is not None:
            raise  # this comparison is inside a black box, and Ctrl-C is for the outer run too
        result, status, message = None, Status.INTERRUPTED, "Interrupted before the first call."
    except Exception as error:
        result = getattr(error, "result", None)
        status, message = Status.FAILED, f"{type(error).__name__}: {error}"
    row = Row(solver=label, seed=settings.seed, status=status, message=message)
    if not isinstance(result, Result):
        return row
    outcome = {"value": result.fun, "calls": result.nfev, "time": result.elapsed, "result": result}
    if flat.has_limits:
        missed = violation(result.limits) if math.isfinite(result.fun) else math.inf
        outcome |= {"feasible": not missed, "violation": missed}
    return row.model_copy(update={**outcome, "active": _active(flat, result)})


def _active(flat: FlatProblem, result: Result) -> str:
    if not math.isfinite(result.fun):
        return ""
    return flat.component_name(result.active[0]) if flat.keep == 1 else f"{flat.keep} of {flat.r}"


def _with_calls_to_best(rows: list[Row], flat: FlatProblem, tolerance: float) -> list[Row]:
    start_calls, signed = len(flat.black_boxes), flat.transform.signed
    histories = [
        [(s.nfev, signed(s.fun)) for s in row.result.history] if row.result else [] for row in rows
    ]
    steps = [step for history in histories for step in history]
    best = min((value for _, value in steps), default=math.inf)
    # Every run begins with a whole evaluation of the start.
    start = min((value for calls, value in steps if calls <= start_calls), default=math.inf)
    if flat.has_limits:
        # The start may break them, and a run's first feasible point may be as good as the best.
        start = max([best + abs(best), *(history[0][1] for history in histories if history)])
    level = solved_level(start, best, tolerance)
    return [
        row.model_copy(update={"calls_to_best": calls_to_reach(history, level)})
        for row, history in zip(rows, histories, strict=True)
    ]
