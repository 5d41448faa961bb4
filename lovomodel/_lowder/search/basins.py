"""Restarts of the lowest components, where probes show that they have other basins."""

import math

import numpy as np

from lovomodel._arrays import norm
from lovomodel._lowder.calls import Calls, gather
from lovomodel._lowder.geometry.coordinates import units_of
from lovomodel._lowder.known_starts import is_start_new
from lovomodel._lowder.log import log
from lovomodel._lowder.models.sampled import SampledModel
from lovomodel._lowder.piece import Piece
from lovomodel._lowder.restarts import Start, anywhere
from lovomodel._lowder.search.engine import Engine
from lovomodel._lowder.search.race import Race

# So many of the lowest components are probed, each at so many points.
_CONTENDERS, _PROBES = 8, 5
# Random points cover a space only in a few dimensions. In more, and until some component shows
# another basin, a loser gets fewer probes, and only the lowest-lying ones get a midpoint: those
# under this share of the height that the model expects.
_FEW_DIMENSIONS, _FEW_PROBES, _SUSPECTS, _LOW_LYING = 4, 3, 2, 0.8
# A midpoint lies this share of the way up from a minimum to a probe, or more, if f is not convex.
_ABOVE_CHORD = 0.6


def try_other_basins(
    engine: Engine, race: Race, rng: np.random.Generator, is_thorough: bool
) -> Calls[bool]:
    """Returns whether any component showed one."""
    contenders = np.argsort(engine.evaluator.lowest, kind="stable")[:_CONTENDERS].tolist()
    probes = [_other_basin(engine, c, race.models(c), rng, is_thorough) for c in contenders]
    starts = yield from gather(probes)
    if engine.evaluator.known is not None:
        own = yield from gather([_own_start(engine, c, race) for c in contenders])
        contenders, starts = 2 * contenders, starts + own
    for component, start in zip(contenders, starts, strict=True):
        if start is not None:
            piece = race.enter(component, *start).model.function
            log.info("%s restarts, as a probe shows that it is not convex", piece)
    if any(starts):
        yield from race.run(race.passes[1])
    return any(starts)


def _own_start(engine: Engine, component: int, race: Race) -> Calls[Start | None]:
    """The user's start is one more probe, if the component has only gone on from known calls."""
    x, runs = engine.problem.start, race.runs(component)
    value = float(engine.evaluator.known_values(x)[component])
    if not runs or value == math.inf or any(np.array_equal(run.start, x) for run in runs):
        return None
    lowest = min((run.model for run in runs), key=lambda model: model.fun)
    # Even a short move may cross a ridge, which for the leader is worth one call.
    if lowest.fun > engine.evaluator.best.fun and not is_start_new(engine.evaluator, lowest.x):
        return None
    return (yield from _beyond_a_hill(lowest.function, [((x, value), lowest)], lowest.fun))


def _other_basin(
    engine: Engine,
    component: int,
    known: list[SampledModel],
    rng: np.random.Generator,
    is_thorough: bool,
) -> Calls[Start | None]:
    """A random point from which the component may descend to a minimum that is not `known`."""
    problem = engine.problem
    piece = Piece(problem, np.array([component]))
    coordinates, units = engine.coordinates(piece.support), units_of(engine.coordinates())
    is_thorough |= all(np.count_nonzero(m.first_rises) <= _FEW_DIMENSIONS for m in known)
    count = _PROBES if is_thorough or engine.evaluator.lowest.argmin() == component else _FEW_PROBES
    count = count if coordinates.dimension else 0
    points = [anywhere(problem, units, rng.random(problem.n)) for _ in range(count)]
    values = yield from piece.values(points)
    probes = [(x, value) for x, value in zip(points, values, strict=True) if value < math.inf]
    lowest = min((model.fun for model in known), default=math.inf)
    if not probes or min(value for _, value in probes) < lowest:
        return min(probes, key=lambda probe: probe[1], default=None)
    pairs = [(p, min(known, key=lambda m: norm(coordinates.offset(m.x - p[0])))) for p in probes]
    if not is_thorough:
        pairs = sorted(pairs, key=_share_of_expected)[:_SUSPECTS]
        pairs = [pair for pair in pairs if _share_of_expected(pair) < _LOW_LYING]
    return (yield from _beyond_a_hill(piece, pairs, lowest))


def _beyond_a_hill(
    piece: Piece, pairs: list[tuple[Start, SampledModel]], lowest: float
) -> Calls[Start | None]:
    """Test the midpoint between each probe and the nearest known minimum.

    If it lies above both, a hill parts them (Ursem's hill-valley test); if above the chord, the
    function is at least not convex. A convex bowl shows neither, and so costs no descent.
    """
    middles = [(probe[0] + model.x) / 2 for probe, model in pairs]
    heights = yield from piece.values(middles)
    best, most = None, _ABOVE_CHORD
    for (probe, model), middle, height in zip(pairs, middles, heights, strict=True):
        if height < lowest:
            return middle, height
        rise = abs(probe[1] - model.fun) + 1e3 * math.ulp(model.fun)
        # 0.5 on the chord, and above 1 on a hill.
        share = (height - min(model.fun, probe[1])) / rise
        if most < share < math.inf:
            best, most = probe, share
    return best


def _share_of_expected(pair: tuple[Start, SampledModel]) -> float:
    """How high a probe lies above a minimum, over what the model there expects."""
    (x, value), at = pair[0], pair[1].expansion()
    d = at.coordinates.offset(x - at.x)
    expected = float(d @ (at.gradient + at.hessian @ d / 2))
    return (value - at.fun) / expected if expected > 0 else -math.inf
