"""Putting the state of a race into the solver's report."""

import math

import numpy as np

from lovomodel._arrays import Array
from lovomodel._lowder.arithmetic import engine_arithmetic
from lovomodel._lowder.measure.optimality import stationarity
from lovomodel._lowder.models.outputs import OutputModel
from lovomodel._lowder.race.race import Race
from lovomodel._lowder.race.ties import prefer_tested
from lovomodel._lowder.run.run import Run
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
            report.prices |= prices(context.problem, model, model.x)
    verdict.write(report)
    report.nit += race.iterations
    report.notes += race.context.notes
    if context.method.jacobian is not None and race.tested is not None:
        run, measurement = race.tested.run, race.tested.verdict.measurement
        facts = run.model, measurement, run.precision.noise
        report.jacobian = context.method.jacobian(context.record, *facts)
    if context.method.models_all_outputs:  # no component has had a run of its own
        return
    report.states.update(_states(race))
    leaders = [run for run in race.contenders if run.model.fun <= context.record.best.fun]
    leaders = [run for run in leaders if not run.model.objective.reads.has_limits]
    leaders = [run for run in leaders if run.progress.rounds and not run.surface]
    if verdict.status is None and leaders:
        at = leaders[0].model.expansion()
        report.stationarity = stationarity(at.minimise(1.0)[1], leaders[0].precision, at)


def _states(race: Race) -> dict[int, ComponentState]:
    """A component's state is that of its lowest run, and of equals one that was tested."""
    record, states = race.context.record, {}
    is_estimated = race.noise is not None and race.noise.is_reported
    running = [race.ranked()[0], *race.rivals()] if is_estimated else []
    for run in sorted(race.contenders, key=lambda run: (-run.model.fun, run.verdict is not None)):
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
