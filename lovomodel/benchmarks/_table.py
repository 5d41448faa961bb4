"""The table of a set of runs: a row for each suite and solver."""

import math
import statistics
from collections.abc import Iterator, Sequence

from lovomodel._problem.status import Status
from lovomodel._tables import as_text, printable
from lovomodel.benchmarks._profiles import Costs, finest_tolerance, mean_ratio, percent_within
from lovomodel.benchmarks._run import Run

# What each further column means, by its heading. A baseline's label follows the slash.
_MEANINGS = {
    "solved": "cases solved within the budget, by a point that meets any limits",
    "calls /": "calls to solve over the baseline's, on the cases that both solve",
    "calls / plain": "calls to solve over those without the rewriting",
    "to finish": "simplex gradients of a whole run",
    "to finish /": "calls of a whole run over the baseline's, on the cases that both solve",
    "converged unsolved": "runs that ended as converged without solving their case",
    "median gap / σ": "true value of the answer above the best, in standard deviations of noise",
    "% within σ": "runs in which that gap is at most σ",
    "% within 3 errors": "runs with fun within 3 fun_error of the truth, and fun_error at most σ",
}


def tabulate(
    runs: Sequence[Run], gradients: Sequence[int], tolerance: float, baseline: str | None
) -> str:
    """The table under a key to its columns. A column that no row fills is left out."""
    groups: dict[str, list[Run]] = {}
    for run in runs:
        groups.setdefault(run.group, []).append(run)
    ended = (Status.CONVERGED, Status.STALLED)
    is_finished = not finest_tolerance(runs) and any(run.status in ended for run in runs)
    rows = []
    for group in groups.values():
        costs = Costs(group, tolerance)
        plain = groups.get(group[0].model_copy(update={"rewriting": "plain"}).group, group)
        for solver in costs.calls:
            own = [run for run in group if run.solver == solver]
            row = _shares(own, costs, gradients)
            if baseline is not None:
                row[f"calls / {baseline}"] = _shown(costs.ratio(solver, baseline))
            if plain is not group:
                row["calls / plain"] = _shown(_over_plain(own, plain, tolerance))
            if own[0].noise is not None:
                row |= _under_noise(own, group)
            elif is_finished:
                row |= _ends(own, costs, baseline)
            rows.append(row)
    header = list(dict.fromkeys(key for row in sorted(rows, key=len)[::-1] for key in row))
    cells = [[row.get(column, "-") for column in header] for row in rows]
    return "\n".join([*_key(header, tolerance), as_text(header, cells, left={"suite", "solver"})])


def _key(header: Sequence[str], tolerance: float) -> Iterator[str]:
    yield f"Percent of cases solved to the tolerance {tolerance:g} within k simplex gradients."
    yield "A simplex gradient is n + 1 calls of every black box, for n variables."
    for heading in header:
        start, slash, _ = heading.partition(" /")
        if meaning := _MEANINGS.get(heading) or _MEANINGS.get(start + slash):
            yield f"  {printable(heading)}: {meaning}"
    yield ""


def _shares(own: list[Run], costs: Costs, gradients: Sequence[int]) -> dict[str, str]:
    solver, allowed = own[0].solver, min(run.budget / run.gradient_calls for run in own)
    percents = zip(gradients, percent_within(costs.in_gradients()[solver], gradients), strict=True)
    row = {"suite": own[0].group, "solver": solver, "cases": str(len(own))}
    row["solved"] = str(sum(map(costs.has_solved, own)))
    return row | {f"k={k}": f"{percent:.0f}" if k <= allowed else "-" for k, percent in percents}


def _over_plain(own: list[Run], plain: list[Run], tolerance: float) -> float | None:
    rewritten = [run.model_copy(update={"rewriting": "plain", "solver": ""}) for run in own]
    return Costs([*plain, *rewritten], tolerance).ratio("", own[0].solver)


def _ends(own: list[Run], costs: Costs, baseline: str | None) -> dict[str, str]:
    """What the whole runs cost, and how many claimed an answer that was not the best known."""
    spent = statistics.geometric_mean(max(run.nfev, 1) / run.gradient_calls for run in own)
    row = {"to finish": f"{spent:.1f}"}
    if baseline is not None:
        ratio = mean_ratio(costs.spent[own[0].solver], costs.spent.get(baseline, {}))
        row[f"to finish / {baseline}"] = _shown(ratio)
    wrong = sum(run.status == Status.CONVERGED and not costs.has_solved(run) for run in own)
    return row | {"converged unsolved": str(wrong)}


def _under_noise(own: list[Run], group: list[Run]) -> dict[str, str]:
    """How far the returned points truly lie above the best, and how well the error bars hold."""
    gaps, covered = [], 0
    for run in own:
        if run.true_value is None or run.estimate is None or run.deviation is None:
            gaps.append(math.inf)  # it ended in an error
            continue
        reached = (
            other.history[-1][1] for other in group if other.case == run.case and other.history
        )
        best = min(reached, default=math.inf) if run.best is None else run.best
        if run.deviation:  # relative noise vanishes where the best value is zero
            gaps.append(max(run.true_value - best, 0.0) / run.deviation)
        if (error := run.estimate_error) is not None:
            is_tight = error <= run.deviation or not run.deviation
            covered += is_tight and abs(run.estimate - run.true_value) <= 3 * error
    has_errors = any(run.estimate_error is not None for run in own)
    return {
        "median gap / σ": f"{statistics.median(gaps):.2g}" if gaps else "-",
        "% within σ": f"{100 * sum(gap <= 1 for gap in gaps) / len(gaps):.0f}" if gaps else "-",
        "% within 3 errors": f"{100 * covered / len(own):.0f}" if has_errors else "-",
    }


def _shown(ratio: float | None) -> str:
    return "-" if ratio is None else f"{ratio:.2f}"
