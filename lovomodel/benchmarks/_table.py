"""The table of a set of runs: a row for each suite and solver."""

import statistics
from collections.abc import Sequence

from lovomodel._comparison import tables
from lovomodel._problem.status import Status
from lovomodel.benchmarks._profiles import Costs, finest_tolerance, mean_ratio, percent_within
from lovomodel.benchmarks._run import Run


def tabulate(
    runs: Sequence[Run], gradients: Sequence[int], tolerance: float, baseline: str | None
) -> str:
    """A column that no row fills is left out."""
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
            if is_finished:
                row |= _ends(own, costs, baseline)
            rows.append(row)
    header = list(sorted(rows, key=len)[-1])
    cells = [[row.get(column, "-") for column in header] for row in rows]
    return tables.as_text(header, cells, left={"suite", "solver"})


def _shares(own: list[Run], costs: Costs, gradients: Sequence[int]) -> dict[str, str]:
    solver, allowed = own[0].solver, min(run.budget / run.gradient_calls for run in own)
    percents = zip(gradients, percent_within(costs.in_gradients()[solver], gradients), strict=True)
    row = {"suite": own[0].group, "solver": solver, "cases": str(len(own))}
    return row | {str(k): f"{percent:.0f}" if k <= allowed else "-" for k, percent in percents}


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


def _shown(ratio: float | None) -> str:
    return "-" if ratio is None else f"{ratio:.2f}"
