"""Putting the state of a race into the solver's report."""

import math
from collections.abc import Mapping

import numpy as np

from lovomodel._arrays import Array
from lovomodel._evaluation.run_record import RunRecord
from lovomodel._lowder.arithmetic import engine_arithmetic
from lovomodel._lowder.measure.optimality import stationarity
from lovomodel._lowder.models.outputs import OutputModel
from lovomodel._lowder.race.race import Race
from lovomodel._lowder.race.ties import accuracy, is_no_worse, prefer_tested, reported_point
from lovomodel._lowder.run.run import Run
from lovomodel._lowder.verdict import PENALTY_ADVICE
from lovomodel._problem.flat_problem import FlatProblem
from lovomodel._problem.status import Status
from lovomodel._solving.solver import ComponentState, Report

# An alternative is called infeasible if the race's first pass would suspend it for that.
_STUCK = 3.0


@engine_arithmetic()
def write_report(race: Race, report: Report) -> None:
    """However the race has ended."""
    context, verdict = race.context, race.verdict
    winner = race.tested.run if race.tested and verdict.status else None
    for run in race.contenders:
        if winner is None or run is winner or run.start.objective is not winner.start.objective:
            prefer_tested(context.record, run)
        model = run.model
        if isinstance(model, OutputModel) and run.verdict and run.verdict.is_converged:
            x = reported_point(context.record, run)
            if x is not None and is_no_worse(context.record, run, x, accuracy(run)):
                report.prices |= prices(context.problem, model, x)
    verdict.write(report)
    report.nit += race.iterations
    report.notes += race.context.notes
    lowest = race.lowest()
    if lowest and lowest.precision.has_met_wall and not verdict.is_converged:
        report.notes += [] if lowest.model.objective.reads.has_limits else [PENALTY_ADVICE]
    if context.method.jacobian is not None and race.tested is not None:
        run, measurement = race.tested.run, race.tested.verdict.measurement
        facts = run.model, measurement, run.precision.noise
        report.jacobian = context.method.jacobian(context.record, *facts)
    if context.method.models_all_outputs:  # no component has had a run of its own
        return
    report.states.update(_states(race, winner))
    if verdict.is_converged and context.problem.keep == 1:
        report.notes += _note_on_unfinished(context.record, report.states)
    leaders = [run for run in race.contenders if run.model.fun <= context.record.best.fun]
    leaders = [run for run in leaders if not run.model.objective.reads.has_limits]
    leaders = [run for run in leaders if run.progress.rounds and not run.surface]
    if verdict.status is None and leaders:
        at = leaders[0].model.expansion()
        report.stationarity = stationarity(at.minimise(1.0)[1], leaders[0].precision, at)


def _states(race: Race, winner: Run | None) -> dict[int, ComponentState]:
    """A component's state is that of its lowest run, and of equals one that was tested."""
    record, states = race.context.record, {}
    is_estimated = race.noise is not None and race.noise.is_reported
    running = [race.ranked()[0], *race.rivals()] if is_estimated else []
    for run in sorted(race.contenders, key=lambda r: (r is winner, -r.model.fun, bool(r.verdict))):
        components, surface = run.model.objective.reads.components, run.surface
        if is_estimated and surface and surface.is_fitted and len(components) == 1:
            state: ComponentState = "running" if run in running else "parked"
            states[int(components[0])] = "converged" if surface.gap <= surface.noise else state
        elif len(components) == 1 and run.model.is_sampled:
            states[int(components[0])] = _state(run, record.lowest.min())
    for component in np.flatnonzero(record.lowest == math.inf).tolist():
        runs = race.runs.get(race.context.alternative(component), [])
        if record.problem.keep > 1 or record.best_point(component) is None:
            states[component] = "failed"
        elif runs and all(run.outlook().is_stuck(_STUCK) for run in runs):
            states[component] = "infeasible"
    return states


def _note_on_unfinished(record: RunRecord, states: Mapping[int, ComponentState]) -> list[str]:
    """The race only judges that a loser cannot win, so the user is told how close that was."""
    lowest, problem = record.lowest, record.problem
    is_open = [states.get(c) not in ("converged", "infeasible", "failed") for c in range(problem.r)]
    unfinished = np.flatnonzero(np.array(is_open) & (np.arange(problem.r) != lowest.argmin()))
    if not len(unfinished):
        return []
    values = lowest.copy()
    for c in unfinished[lowest[unfinished] == math.inf].tolist():
        if (x := record.best_point(c)) is not None:  # where it came closest to its limits
            values[c] = record.known_values(x, is_raw=True)[c]
    nearest = int(unfinished[values[unfinished].argmin()])
    gap, name = values[nearest] - lowest.min(), problem.component_name(nearest)
    place = f"is {gap:.3g} behind" if lowest[nearest] < math.inf else "has not met its limits yet"
    if len(unfinished) == 1:
        return [f"{name!r} was not solved to the end, and {place}."]
    count = f"{len(unfinished)} other components were not solved to the end"
    return [f"{count}; the nearest, {name!r}, {place}."]


def prices(problem: FlatProblem, model: OutputModel, x: Array) -> dict[tuple[int, bytes], Array]:
    """Its multipliers, by black box and for a point beside its iterate, as in `Report.prices`."""
    return {
        (index, problem.black_boxes[index].key(x)): 0.0 - model.multipliers[entries]
        for index, _, entries in model.limits.parts
    }


def _state(run: Run, best: float) -> ComponentState:
    if run.verdict is None or run.verdict.status is Status.INFEASIBLE:
        return "running" if run.model.fun <= best else "parked"
    return "converged" if run.verdict.status is Status.CONVERGED else "stalled"
