"""For the worst of several black boxes: calling only those that may soon be the worst."""

import numpy as np
from numpy.typing import NDArray

from lovomodel._arrays import Array, norm
from lovomodel._lowder.calls import Calls, observe
from lovomodel._lowder.log import log
from lovomodel._lowder.models.outputs import OutputModel
from lovomodel._lowder.run.context import Context
from lovomodel._lowder.run.swaps import swap_period
from lovomodel._problem.objective.base import Objective, Sample
from lovomodel._problem.objective.lowest import LowestWorst

# These were set by hand, with the MINIMAX suite in view, and a black box for each term.
# A black box is left out if it could not become the worst within so many of the latest steps.
_STEPS_AHEAD = 1.0
# That is worth a new model once this share of those that are called can go.
_WORTHWHILE = 0.1


class WorkingSet:
    """The `IndexSwaps` of a maximum. Full evaluations show whether one that is left out matters.

    One that has had to come back stays, so the set cannot cycle.
    """

    def __init__(self, context: Context, objective: Objective) -> None:
        self._context, self._objective, reads = context, objective, objective.reads
        limited = [index for index, _, _ in reads.specifications()]
        self._stays = np.isin(reads.owners, limited)
        self._last: Sample | None = None

    def period(self, model: OutputModel) -> int:
        period = swap_period(self._context, self._objective.reads, model.objective.reads)
        return min(period, model.coordinates.dimension + 1)

    def lower(self, model: OutputModel, x: Array, radius: float) -> Calls[OutputModel | None]:
        """A model of other components, if the iterate shows that some must come or may go."""
        reads, level = self._objective.reads, model.value
        (sample,) = yield from observe(reads, [model.x])
        last, self._last = self._last, sample
        values, is_called = (
            reads.values(sample.rows),
            np.isin(reads.components, model.objective.reads.components),
        )
        gaps = level - values
        # One that has closed half its gap since the last look would be the worst by the next.
        before = (
            gaps
            if last is None
            else reads.values(last.rows)[is_called].max() - reads.values(last.rows)
        )
        if (is_due := ~is_called & ~(2 * gaps > before.clip(0.0))).any():
            self._stays |= is_due
            return (yield from self._model_of(model, is_called | is_due))
        if last is None or not (length := norm(model.chart.position(last.x))):
            return None
        models = model.terms.components(model.row_models, np.arange(is_called.sum()))
        reach = models.reach(_STEPS_AHEAD * length / (self.period(model) + 1))
        is_near = is_called & self._stays
        is_near[is_called] |= gaps[is_called] <= reach + (before - gaps)[is_called].clip(0.0)
        is_near = np.isin(reads.owners, reads.owners[is_near])
        if is_near.sum() > (1 - _WORTHWHILE) * is_called.sum():
            return None
        return (yield from self._model_of(model, is_near))

    def _model_of(
        self, model: OutputModel, is_chosen: NDArray[np.bool_]
    ) -> Calls[OutputModel | None]:
        """New black boxes are called at the nearest samples, so that one kernel serves all."""
        whole, record = self._objective.reads, self._context.record
        reads = whole.only(np.flatnonzero(np.isin(whole.owners, whole.owners[is_chosen])))
        is_growing = not np.isin(reads.components, model.objective.reads.components).all()
        nearest = [
            model.samples.others[i].x for i in np.argsort(np.linalg.norm(model.offsets(), axis=1))
        ]
        points = nearest[: model.coordinates.dimension + 2 if is_growing else None]
        samples = yield from observe(reads, [model.x, record.best.x, *points])
        objective = LowestWorst(reads, len(reads))
        samples = [s for s in samples if objective.value(reads.values(s.rows)) < np.inf]
        log.info("%d of %d black boxes are called", len(reads.black_boxes), len(whole.black_boxes))
        return model.continued(objective, samples, record.samples.at(model.first.x, reads))
