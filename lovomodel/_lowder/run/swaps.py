"""Index swaps: a descent on one piece changes to any other that becomes lower."""

from lovomodel._arrays import Array
from lovomodel._lowder.calls import Calls, values_at
from lovomodel._lowder.log import log
from lovomodel._lowder.models.model import ExactModel
from lovomodel._lowder.run.context import Context, Start
from lovomodel._lowder.run.first_model import take_first_points
from lovomodel._problem.objective.base import Objective

# The paper's `nrhomax`, and the steps per call of another black box that make those a fifth of all.
_LEAST_PERIOD, _STEPS_PER_CALL = 3, 4


class Swaps:
    """The `IndexSwaps` between the pieces of one objective."""

    def __init__(self, context: Context, objective: Objective) -> None:
        self._context, self._objective = context, objective

    def period(self, model: ExactModel) -> int:
        followed = len(model.piece.reads.black_boxes)
        others = len(self._objective.reads.black_boxes) - followed
        if others == 0:
            return 0  # the step's own calls are a full evaluation
        if (nrhomax := self._context.parameters.nrhomax) is not None:
            return nrhomax
        return max(_LEAST_PERIOD, _STEPS_PER_CALL * others // followed)

    def lower(self, model: ExactModel, x: Array, radius: float) -> Calls[ExactModel | None]:
        (value,) = yield from values_at(self._objective, [x])
        if not value < model.fun:
            return None
        start = Start(self._objective, x, model, continues=True)
        lower = self._context.method.model(self._context, start)
        log.info("%s gives way to %s, which is lower here", model.piece, lower.piece)
        yield from take_first_points(lower, radius)
        return lower
