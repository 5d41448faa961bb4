"""Finishing the leader under whole evaluations, which is what the paper's theory covers."""

import math
from typing import NamedTuple

import numpy as np

from lovomodel._arrays import Array
from lovomodel._lowder.geometry.poisedness import stencil
from lovomodel._lowder.measure.stopping import TOLERANCE
from lovomodel._lowder.models.model import Verdict
from lovomodel._lowder.models.sampled import SampledModel
from lovomodel._lowder.piece import Piece
from lovomodel._lowder.search.engine import Engine
from lovomodel._lowder.search.full_evaluation import FullEvaluations
from lovomodel._problem.status import Status
from lovomodel._solving.solver import Criticality

# Tied components are tested by differences over this distance, if there are only a few of them.
_PROBE_RADIUS = 1e-6
_MOST_TIES = 8


class Certificate(NamedTuple):
    """How the descent that holds the best point ended there."""

    x: Array
    verdict: Verdict
    criticality: Criticality | None
    model: SampledModel


def certify(engine: Engine) -> Certificate:
    """Descend from the best point until it is the end of the lowest piece's descent."""
    evaluator, best = engine.evaluator, engine.evaluator.best
    leader = next((e for e in engine.local_runs if _holds(e.model, best.x, best.fun)), None)
    previous = None
    while True:
        if leader is None:
            leader = engine.begin(engine.lowest_model(best.x, previous))
        leader.descent.swaps = FullEvaluations(engine)
        verdict, model = leader.finish(evaluator), leader.model
        if verdict.status is Status.UNBOUNDED:
            return Certificate(best.x, verdict, None, model)
        verdict = engine.serve(model.conclude(leader.descent.radii.sample))
        leader.verdict = verdict
        values = evaluator.values(model.x)
        if _holds(model, best.x, best.fun):
            is_converged = verdict.status is Status.CONVERGED
            criticality = _criticality(engine, model, values) if is_converged else None
            # Probing a tie may lower the best value: by rounding alone if the tie is stationary.
            if best.fun == model.fun or criticality == "strong":
                return Certificate(best.x, verdict, criticality, model)
        leader, previous = None, model


def _holds(model: SampledModel, x: Array, fun: float) -> bool:
    return model.fun <= fun and np.array_equal(model.x, x)


def _criticality(engine: Engine, model: SampledModel, values: Array) -> Criticality:
    """Strong if x is stationary for every piece that attains the minimum."""
    components = model.piece.components
    highest = values[components].max()
    tolerance = 4 * math.ulp(highest) + _PROBE_RADIUS**2 * model.test.variation
    tied = np.setdiff1d(np.flatnonzero(values <= highest + tolerance), components)
    if len(tied) > _MOST_TIES or (len(tied) and len(components) > 1):
        return "weak"
    return "strong" if all(_is_stationary(engine, model, i, values[i]) for i in tied) else "weak"


def _is_stationary(engine: Engine, leader: SampledModel, component: int, value: float) -> bool:
    piece = Piece(engine.problem, np.array([component]))
    coordinates, x = engine.atlas.coordinates(piece.support), leader.x
    points = stencil(coordinates, x, _PROBE_RADIUS)
    if not points:
        return True
    rises = np.array(engine.serve(piece.values(points))) - value
    if not np.isfinite(rises).all():
        return False
    gradient = np.linalg.lstsq(coordinates.offset(np.array(points) - x), rises)[0]
    return coordinates.stationarity(x, gradient / leader.test.variation) <= TOLERANCE
