"""Putting the evaluator's record and the solver's report together as a `Result`."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from lovomodel._arrays import Array
from lovomodel._evaluation.evaluator import Evaluator
from lovomodel._problem.black_box import BlackBox
from lovomodel._problem.flat_problem import FlatProblem
from lovomodel._problem.program_files import kept_folders
from lovomodel._problem.status import Status
from lovomodel._solving.binding import binding_components
from lovomodel._solving.fit.outcome import build_fit, is_fit, remarks_on
from lovomodel._solving.limit_outcome import limits_at, outputs_at
from lovomodel._solving.limit_sides import at_fault
from lovomodel._solving.result import Result
from lovomodel._solving.result_parts import ComponentReport, Improvement, StartsReport
from lovomodel._solving.solver import Report

_ADVICE = {
    Status.CONVERGED: "The optimality test passed. The point is a local answer; "
    "try other starts if a better one may exist.",
    Status.STALLED: "The solver could make no more progress, and the optimality test did not "
    "pass. Check the black boxes for noise or kinks.",
    Status.INFEASIBLE: "Relax that limit, widen the bounds, or try another start.",
    Status.UNBOUNDED: "The objective seems unbounded below. Add bounds or constraints, "
    "or check the sign of the components.",
    Status.BUDGET: "The budget is used up. Raise budget to go on; "
    "with a journal, no call is paid for twice.",
    Status.TIME_LIMIT: "The time is used up. Raise time_limit to go on; "
    "with a journal, no call is paid for twice.",
    Status.TARGET: "The target was reached. Change or drop target to go further.",
    Status.STOPPED: "The callback stopped the run. Start from this point to go on.",
    Status.INTERRUPTED: "Ctrl-C stopped the run. Start from this point to go on.",
    Status.FAILED: "The solver failed. Try another solver, or another start.",
}
_FOUND_AGAIN = "The optimality test passed, and no other start went lower."
_FOUND_ONCE = (
    "The optimality test passed. Only one start reached this answer, so more starts may find a "
    "better one."
)
_STOPPED_BY = {Status.INTERRUPTED: "Ctrl-C", Status.STOPPED: "The callback"}
_UNBOUNDED_ABOVE = (
    "The objective seems unbounded above. Add bounds or constraints, or check that maximize=True "
    "is meant."
)
# So many failures in a row are unlikely from points that are chosen beside good ones.
_OUTAGE = 20
_CONSTANT = (
    "Each black box gave the same value at every point tried. Check that it uses the point that "
    "it is given, that a program's input is filled in, and that its output has enough digits."
)


def build_result(evaluator: Evaluator, report: Report, solver: str, seed: int) -> Result:
    problem, x = evaluator.problem, evaluator.best.x
    values, signed = evaluator.known_values(x, is_raw=True), problem.transform.signed
    estimate = evaluator.best.estimate
    ranked = evaluator.ranked_values(x) if estimate is None else estimate.values
    fun, is_kept = problem.objective.value(ranked), np.zeros(problem.r, dtype=bool)
    if estimate is not None:
        values = np.where(np.isnan(ranked), values, ranked)
    is_kept[problem.objective.active(ranked)] = True
    called = (values[box.components] for box in problem.black_boxes if box.admits(x))
    is_complete = not any(np.isnan(part).any() for part in called)
    owners = [i for i in np.unique(problem.owner[is_kept]) if problem.black_boxes[i].specification]
    limits = limits_at(evaluator, report, owners, x)
    status, message = _verdict(evaluator, report, fun)
    if faults := at_fault(limits):
        status, message = _infeasible(evaluator, status, message, faults, owners)
    fit = build_fit(evaluator, report, status, np.flatnonzero(is_kept)) if is_fit(problem) else None
    remarks = [*report.notes, *(remarks_on(fit) if fit else ()), *_remarks(evaluator, is_complete)]
    return Result(
        x=problem.transform.user_point(x),
        variables=problem.variables(x),
        fun=signed(fun),
        fun_error=None if estimate is None else estimate.error,
        complete=is_complete,
        values=signed(values),
        active=np.flatnonzero(is_kept).tolist(),
        dropped=np.flatnonzero(~is_kept).tolist(),
        binding=binding_components(evaluator, ranked, fun),
        status=status,
        success=status in (Status.CONVERGED, Status.TARGET),
        message=" ".join([message, *remarks]),
        nfev=evaluator.nfev,
        calls={
            black_box.name: n
            for black_box, n in zip(problem.black_boxes, evaluator.calls, strict=True)
        },
        sizes={box.name: box.size for box in problem.black_boxes if box.kind != "scalar"},
        failures=evaluator.failures,
        nit=report.nit,
        stationarity=report.stationarity,
        criticality=report.criticality if status is Status.CONVERGED else None,
        violation=problem.region.distance(x),
        start_projected=problem.start_projected,
        components=_component_reports(evaluator, report),
        history=[
            Improvement(nfev=nfev, fun=signed(value)) for nfev, value in evaluator.best.history
        ],
        solver=solver,
        seed=seed,
        elapsed=evaluator.elapsed,
        busy=evaluator.load.busy,
        maximize=problem.transform.maximize,
        fit=fit,
        outputs=outputs_at(evaluator, owners, x),
        limits=limits,
        approach=[Improvement(nfev=nfev, fun=least) for nfev, least in evaluator.best.approach],
        starts=report.starts and StartsReport(**report.starts._asdict()),
    )


def _verdict(evaluator: Evaluator, report: Report, fun: float) -> tuple[Status, str]:
    assert report.status is not None, "the solver returned without a status"
    was_cut_short = report.status in (Status.INTERRUPTED, Status.TIME_LIMIT, Status.STOPPED)
    has_own_cause = report.status is Status.FAILED and report.message
    if fun == math.inf and not was_cut_short and not has_own_cause:
        finite, keep = int(np.isfinite(evaluator.lowest).sum()), evaluator.problem.keep
        if 0 < finite < keep:
            return Status.FAILED, (
                f"Only {finite} components ever gave a finite value, fewer than keep={keep}. "
                "Lower keep, or check the others for missing data."
            )
        if evaluator.replayed and (journal := evaluator.rules.journal) is not None:
            return Status.FAILED, (
                f"No point gave a finite objective, but {evaluator.replayed} of the calls were "
                f"only replayed from {str(journal)!r}. If you have mended the black box since, "
                "use a new journal."
            )
        return Status.FAILED, (
            "No point gave a finite objective. Check the black boxes at the start, "
            "or choose another start."
        )
    if report.status is Status.CONVERGED and (name := _exhausted_variable(evaluator)):
        # Past the end of the floats the solver saw no more change, and took that for an optimum.
        return Status.UNBOUNDED, (
            f"The objective kept improving as {name!r} ran off to zero or infinity. Give it "
            "positive bounds, or declare it without log."
        )
    if report.status is Status.UNBOUNDED and evaluator.problem.transform.maximize:
        return report.status, _UNBOUNDED_ABOVE  # the solver speaks of the negated objective
    if report.status in _STOPPED_BY and (journal := evaluator.rules.journal) is not None:
        return report.status, report.message or (
            f"{_STOPPED_BY[report.status]} stopped the run. Run it again unchanged to go on: "
            f"the journal {str(journal)!r} holds its calls."
        )
    if report.status is Status.CONVERGED and report.starts and not report.message:
        return report.status, _FOUND_ONCE if report.starts.reached_best < 2 else _FOUND_AGAIN
    return report.status, report.message or _ADVICE[report.status]


def _infeasible(
    evaluator: Evaluator, status: Status, message: str, faults: str, owners: Sequence[int]
) -> tuple[Status, str]:
    """Whatever the solver says, a point that breaks a limit is no answer."""
    problem = evaluator.problem
    is_choice = problem.keep == 1 and len(problem.black_boxes) > 1
    whose = f", that of {problem.black_boxes[owners[0]].name!r}," if is_choice else ""
    found = f"No point was found that meets the limits. At the closest{whose} {faults}."
    if status is Status.CONVERGED:
        message = _ADVICE[Status.INFEASIBLE]
    is_final = status in (Status.CONVERGED, Status.STALLED, Status.INFEASIBLE)
    return (Status.INFEASIBLE, f"{found} {message}") if is_final else (status, f"{message} {found}")


def _exhausted_variable(evaluator: Evaluator) -> str | None:
    problem = evaluator.problem
    for entry in problem.transform.exhausted(evaluator.best.x):
        return next(name for name, slot in problem.slots.items() if entry < slot.entries.stop)
    return None


def _remarks(evaluator: Evaluator, is_complete: bool) -> list[str]:
    remarks = [_CONSTANT] if evaluator.is_constant() else []
    remarks += evaluator.notes
    if evaluator.problem.start_projected:
        remarks.append("The start lay outside the feasible set, and was projected onto it.")
    if evaluator.problem.keep == 1 and _is_one_fit(evaluator.problem.black_boxes):
        remarks.append("With keep=1 only the smallest residual counts; raise keep to fit more.")
    if evaluator.failures:
        count = f"{evaluator.failures} of {evaluator.nfev} calls failed"
        remarks.append(f"{count}; the first: {evaluator.first_failure}.")
    if evaluator.failures_in_a_row >= _OUTAGE and evaluator.best.is_found:
        remarks.append(
            f"The last {evaluator.failures_in_a_row} calls all failed, so the black box may have "
            "stopped working. Once it works, solve again; with a journal, "
            'on_error="raise" repeats the calls that raised.'
        )
    programs = (black_box.program for black_box in evaluator.problem.black_boxes)
    remarks += kept_folders(programs, evaluator.failures)
    if not is_complete:
        bound = "a lower" if evaluator.problem.transform.maximize else "an upper"
        remarks.append(f"Not every black box was called at x, so fun is {bound} bound.")
    return remarks


def _is_one_fit(black_boxes: Sequence[BlackBox]) -> bool:
    return len(black_boxes) == 1 and black_boxes[0].kind == "residuals" and black_boxes[0].size > 1


def _component_reports(evaluator: Evaluator, report: Report) -> list[ComponentReport]:
    problem, points = evaluator.problem, evaluator.lowest_points
    if problem.keep > 1:
        return []
    minima = [(points[index], best) for index, best in enumerate(evaluator.lowest.tolist())]
    for index in (
        np.flatnonzero(evaluator.lowest == math.inf).tolist() if problem.has_limits else ()
    ):
        if (x := evaluator.best_point(index)) is not None:
            minima[index] = x, float(evaluator.known_values(x, is_raw=True)[index])
    if (estimate := evaluator.best.estimate) is not None:
        minima = [estimate.minima.get(index, seen) for index, seen in enumerate(minima)]
    inputs = [_inputs(problem, black_box) for black_box in problem.black_boxes]
    return [
        ComponentReport(
            name=problem.component_name(index),
            best=problem.transform.signed(best),
            calls=evaluator.calls[problem.owner[index]],
            state=report.states.get(index, "unexplored" if report.states else None),
            variables={} if x is None else problem.variables(x),
            function=problem.black_boxes[problem.owner[index]].function_name,
            inputs=inputs[problem.owner[index]],
            **_named_fields(evaluator, report, int(problem.owner[index]), x),
        )
        for index, (x, best) in enumerate(minima)
    ]


def _inputs(problem: FlatProblem, black_box: BlackBox) -> list[str] | None:
    if black_box.support is None:
        return None
    entries = set(black_box.support.tolist())
    return [name for name, slot in problem.slots.items() if slot.entries.start in entries]


def _named_fields(
    evaluator: Evaluator, report: Report, index: int, x: Array | None
) -> dict[str, Any]:
    if x is None or evaluator.problem.black_boxes[index].specification is None:
        return {}
    limits = limits_at(evaluator, report, [index], x)
    return {"outputs": outputs_at(evaluator, [index], x), "limits": limits}
