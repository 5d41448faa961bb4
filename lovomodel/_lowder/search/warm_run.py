"""A local run that takes up where the calls of other runs left off."""

from collections.abc import Callable

import numpy as np

from lovomodel._arrays import Array
from lovomodel._evaluation.known import Samples
from lovomodel._lowder.calls import Calls
from lovomodel._lowder.descent import Ending
from lovomodel._lowder.log import log
from lovomodel._lowder.measure.optimality import Precision
from lovomodel._lowder.measure.units import UNEVEN
from lovomodel._lowder.models.quadratic import capacity
from lovomodel._lowder.models.sampled import SampledModel
from lovomodel._lowder.parameters import Parameters
from lovomodel._lowder.search.local_run import LocalRun

# These were chosen on seed 0 of MIX, plain and rewritten, from the journals of half a run.
# A model learns from so many times the samples that it holds; the Hessian remembers those it drops.
_MEMORY = 3
# Known points take the place of the first samples if those within so many units span every
# direction: the least singular value of their unit offsets is at least the given one.
_REACH, _SPANNING = 1.0, 0.1
# δ begins at this share of the distance within which n samples lie, if that is below δ₀.
_SHARE_OF_SPREAD = 0.1


class WarmRun(LocalRun):
    """Its model learns from known neighbours, and it counts as old as they would have made it.

    Args:
        known: The piece's values. More than n are finite, and none is below the model's.
    """

    def __init__(
        self,
        model: SampledModel,
        parameters: Parameters,
        precision: Precision,
        on_rescale: Callable[[SampledModel], None],
        known: Samples,
    ) -> None:
        self._known = known
        super().__init__(model, parameters, precision, on_rescale)

    def _sample_and_descend(self, radius: float) -> Calls[Ending]:
        model, (points, values) = self.model, self._known
        n, finite = model.coordinates.dimension, np.flatnonzero(np.isfinite(values))
        self.start, self.origin = points[finite[0]], float(values[finite[0]])
        steps = self._recall() - n
        # This also keeps a measurement near the minimum from shrinking every unit.
        self.checks.credit(steps)
        offsets = model.coordinates.offset(model.points - model.x)
        lengths, rises = np.linalg.norm(offsets, axis=1), self._expected_rises(radius)
        if not _spans(offsets[lengths <= _REACH]) or rises.max() >= UNEVEN * rises.min():
            log.info("%s samples anew, as its known points leave doubt", model.function)
            yield from model.sample(radius)
            rises = np.abs(model.first_rises[np.isfinite(model.first_rises)])
        else:
            log.info("%s goes on from %d known points", model.function, n + steps)
            yield []  # so that the race may park it before it has paid for anything
            self._young_since, self.descent.has_met_curvature = -steps, steps > 2
            self._trace.extend(np.minimum.accumulate(values[finite]).tolist())
            radii, spread = self.descent.radii, float(np.sort(lengths)[n - 1])
            radii.reset(min(radius, _SHARE_OF_SPREAD * spread), radii.trust)
        self.precision.top = max(self.precision.top, self.origin)
        self.precision.first_rise, self.precision.first_radius = float(rises.max(initial=0)), radius
        if model.first_rises.size and self.checks.are_due_before_parking(is_final=True):
            yield from self._check_units(is_final=False)
        return (yield from self._descend())

    def _recall(self) -> int:
        """Give the model its known neighbours, the farthest first, and count the finite ones."""
        model, (points, values) = self.model, self._known
        distances = np.linalg.norm(model.coordinates.offset(points - model.x), axis=1)
        count = _MEMORY * capacity(model.coordinates.dimension)
        rows = np.argsort(distances, kind="stable")[:count][::-1]
        model.recall(points[rows], values[rows])
        return int(np.isfinite(values[rows]).sum())

    def _expected_rises(self, radius: float) -> Array:
        """By how much first samples would change f, if the model is right."""
        at = self.model.expansion()
        rises: Array = np.abs(at.gradient) * radius + np.abs(at.hessian.diagonal()) * radius**2 / 2
        return rises


def _spans(offsets: Array) -> bool:
    count, n = offsets.shape
    directions = offsets / np.linalg.norm(offsets, axis=1)[:, None]
    return count >= n and bool(np.linalg.svd(directions, compute_uv=False)[-1] >= _SPANNING)
