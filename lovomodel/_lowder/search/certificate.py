"""Finishing the leader under full evaluations, which is what the paper's theory covers."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lovomodel._arrays import Array
from lovomodel._lowder.calls import Calls, full_evaluations
from lovomodel._lowder.conclusion import Verdict
from lovomodel._lowder.measure.inspection import inspect
from lovomodel._lowder.measure.optimality import assess
from lovomodel._lowder.measure.stencil import stencil_at
from lovomodel._lowder.models.sampled import SampledModel
from lovomodel._lowder.search.engine import Engine
from lovomodel._lowder.search.local_run import LocalRun
from lovomodel._problem.status import Status
from lovomodel._solving.solver import Criticality

# Tied components are tested too, if there are only so many.
_MOST_TIES = 8


class Certificate(NamedTuple):
    """How the local run that holds the best point ended there."""

    x: Array
    verdict: Verdict
    criticality: Criticality | None = None


def certify(engine: Engine) -> Calls[Certificate]:
    """Descend from the best point until it is the end of the lowest piece's descent."""
    best = engine.evaluator.best
    leader = next((r for r in engine.local_runs if _holds(r.model, best.x, best.fun)), None)
    previous = None
    while True:
        if leader is None:
            leader = engine.begin(engine.lowest_model(best.x, previous))
        leader.descent.swaps, leader.descent.width = engine, engine.width(leader.model, sharers=1)
        verdict, model = (yield from leader.finish()), leader.model
        if verdict.status is Status.UNBOUNDED:
            return Certificate(best.x, verdict)
        yield from full_evaluations(engine.evaluator, [model.x])
        if _holds(model, best.x, best.fun):
            is_converged = verdict.status is Status.CONVERGED
            criticality = (yield from _criticality(engine, leader)) if is_converged else None
            # Testing a tie may lower the best value: within the accuracy, if the tie is stationary.
            if best.fun == model.fun or criticality == "strong":
                return Certificate(best.x, verdict, criticality)
        leader, previous = None, model


def _holds(model: SampledModel, x: Array, fun: float) -> bool:
    return model.fun <= fun and np.array_equal(model.x, x)


def _criticality(engine: Engine, leader: LocalRun) -> Calls[Criticality]:
    """Strong if x is stationary for every piece that attains the minimum."""
    model, exact = leader.model, replace(leader.precision, tolerance=None)
    components, values = model.function.components, engine.evaluator.known_values(model.x)
    level = values[components].max() + exact.accuracy(model.expansion())
    tied = np.setdiff1d(np.flatnonzero(values <= level), components)
    if len(tied) > _MOST_TIES or (len(tied) and len(components) > 1):
        return "weak"
    for component in tied:
        other = engine.model(np.array([component]), model.x, values[component])
        if other.coordinates.dimension:
            precision = replace(leader.precision)
            stencil = yield from stencil_at(other.function, other.coordinates, other.x)
            inspection = yield from inspect(stencil, other.expansion(), precision)
            if not assess(inspection.measurement, precision).is_passed:
                return "weak"
    return "strong"
