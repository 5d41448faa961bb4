"""Putting the state of a race into the solver's report."""

import math

import numpy as np

from lovomodel._lowder.arithmetic import engine_arithmetic
from lovomodel._lowder.measure.optimality import stationarity
from lovomodel._lowder.race.race import Race
from lovomodel._lowder.run.run import Run
from lovomodel._problem.status import Status
from lovomodel._solving.solver import ComponentState, Report


@engine_arithmetic()
def write_report(race: Race, report: Report) -> None:
    """However the race has ended."""
    context, verdict = race.context, race.verdict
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
        states[component] = "failed"
    return states


def _state(run: Run, best: float) -> ComponentState:
    if run.verdict is None:
        return "running" if run.model.fun <= best else "parked"
    return "converged" if run.verdict.status is Status.CONVERGED else "stalled"
