"""Probes that show whether a point lies in another basin than the known minima."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lovomodel._arrays import Array, norm
from lovomodel._evaluation.run_record import RunRecord
from lovomodel._lowder.calls import Calls, observe, values_at
from lovomodel._lowder.models.model import Model
from lovomodel._lowder.models.outputs import OutputModel
from lovomodel._problem.objective.base import Objective

# Two starts count as one if they are closer than this share of the way to the minimum. Chosen on
# seed 0 of MIX, from the journals of half a run.
_SAME_START = 0.2
# A midpoint lies half way up from a minimum to a probe at most, if f is convex. This share leaves
# room for a minimum that is not quite reached.
_ABOVE_CHORD = 0.6
# Values that differ by fewer roundings than this are level.
_LEVEL = 1e3


class Probe(NamedTuple):
    """A point, the objective there, and the nearest known minimum."""

    x: Array
    fun: float
    minimum: Model

    def share_of_expected(self) -> float:
        """How high it lies above that minimum, over what the model there expects."""
        at = self.minimum.expansion()
        expected = at.change(at.coordinates.offset(self.x - at.x))
        return (self.fun - at.fun) / expected if expected > 0 else -math.inf


def beyond_a_hill(
    objective: Objective, probes: Sequence[Probe], lowest: float
) -> Calls[Array | None]:
    """Test the midpoint between each probe and its minimum, and return a point worth a descent.

    If it lies above both, a hill parts them (Ursem's hill-valley test); if above the chord, the
    function is at least not convex. A convex bowl shows neither, and so costs no descent.
    """
    middles = [(probe.x + probe.minimum.x) / 2 for probe in probes]
    heights = yield from values_at(objective, middles)
    best, most = None, _ABOVE_CHORD
    for (x, fun, minimum), middle, height in zip(probes, middles, heights, strict=True):
        if height < lowest:
            return middle
        rise = abs(fun - minimum.fun) + _LEVEL * math.ulp(minimum.fun)
        share = (height - min(minimum.fun, fun)) / rise  # 0.5 on the chord, above 1 on a hill
        if most < share < math.inf:
            best, most = x, share
    return best


def less_violating(minima: Sequence[Model], points: Sequence[Array]) -> Calls[Array | None]:
    """Where no run has met the limits: a point that is closer to them, or beyond a hill."""
    if not minima or not isinstance(model := minima[-1], OutputModel):
        return None

    def violations(points: Sequence[Array]) -> Calls[Array]:
        samples = yield from observe(model.objective.reads, points)
        return np.array([model.violation_of(sample) for sample in samples])

    least = (yield from violations([minimum.x for minimum in minima])).min()
    found = yield from violations(points)
    if not len(found) or found.min() < least:
        return points[int(found.argmin())] if len(found) else None
    middles = yield from violations([(x + model.x) / 2 for x in points])
    is_parted = (found < math.inf) & ((middles > found) | (middles < least))
    return points[int(np.where(is_parted, found, np.inf).argmin())] if is_parted.any() else None


def is_start_new(record: RunRecord, minimum: Array) -> bool:
    """Whether calls are known, but no run of theirs began near the user's start."""
    problem, known = record.problem, record.known

    def distance(x: Array) -> float:
        return norm((x - problem.start) / problem.scale)

    near = _SAME_START * distance(minimum)
    return known is not None and all(distance(x) > near for x in known.starts)


def own_start(record: RunRecord, objective: Objective, minimum: Model) -> Calls[Array | None]:
    """The user's start, if known calls have led to a minimum that a hill may part from it."""
    x = record.problem.start
    fun = objective.value(record.samples.at(x, objective.reads).values)
    if not minimum.fun < fun < math.inf:
        return None
    return (yield from beyond_a_hill(objective, [Probe(x, fun, minimum)], minimum.fun))
