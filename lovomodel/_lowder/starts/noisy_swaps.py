"""The index swap under noise, where no single full evaluation can show a lower subset."""

from collections.abc import Callable

import numpy as np

from lovomodel._lowder.calls import Calls, observe
from lovomodel._lowder.log import log
from lovomodel._lowder.models.design import draw
from lovomodel._lowder.models.response_surface import SIGNIFICANT, ResponseSurface
from lovomodel._lowder.run.context import Context, Start
from lovomodel._lowder.run.run import Run
from lovomodel._lowder.starts.source import Starts
from lovomodel._problem.objective.base import Objective

# These were set by hand, on noisy sums of bowls.
# So many full evaluations are made, so many units from the incumbent's point. They are made again
# once it has had so many times the calls.
_EVALUATIONS, _DISTANCE, _PERIOD = 4, 0.2, 4


class NoisySwaps(Starts):
    """Enters another subset if it may be lower at the incumbent's point.

    Args:
        ranked: Gives the runs, the incumbent first.
        room: Gives the calls that are left.
    """

    def __init__(
        self,
        context: Context,
        objective: Objective,
        rng: np.random.Generator,
        ranked: Callable[[], list[Run]],
        room: Callable[[], int],
    ) -> None:
        super().__init__(context, objective)
        self._rng, self._ranked, self._room = rng, ranked, room
        self._looked_at: dict[Run, int] = {}

    def alternative(self, entry: float) -> Calls[Start | None]:
        runs, reads = self._ranked(), self._objective.reads
        surfaces: list[ResponseSurface] = [run.surface for run in runs if run.surface]
        run, surface = runs[0], surfaces[0]
        is_due = surface.gap < np.inf and run.calls > _PERIOD * self._looked_at.get(run, 0)
        own, cost = surface.objective.reads.components, _EVALUATIONS * len(reads.black_boxes)
        if not (is_due and len(own) < len(reads) and cost < self._room()):
            return None
        self._looked_at[run] = run.calls
        points = draw(surface.coordinates, surface.x, _EVALUATIONS, self._rng, _DISTANCE)
        seen = np.array([sample.values for sample in (yield from observe(reads, points))])
        hopes = seen.mean(axis=0) - SIGNIFICANT * seen.std(axis=0, ddof=1)
        hopes = np.nan_to_num(hopes, nan=np.inf)
        hopes[own] = surface.values
        piece = reads.piece(self._objective.weights(hopes))
        if any(np.isin(piece.components, s.objective.reads.components).all() for s in surfaces):
            return None
        if not self._context.coordinates(piece.reads.support).dimension:
            return None  # it cannot move, so its one value is all there is
        log.info("another subset enters, as it may be lower at the point of %s", surface.piece)
        sums = seen[:, piece.components].sum(axis=1)
        return Start(piece, points[int(sums.argmin())]) if sums.min() < np.inf else None
