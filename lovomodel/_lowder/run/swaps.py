"""Index swaps: a descent on one piece changes to any other that becomes lower."""

from lovomodel._arrays import Array
from lovomodel._lowder.calls import Calls, values_at
from lovomodel._lowder.log import log
from lovomodel._lowder.models.model import ExactModel
from lovomodel._lowder.run.context import Context, Start
from lovomodel._lowder.run.first_model import take_first_points
from lovomodel._problem.objective.base import Objective, Outputs

# The paper's `nrhomax`, and the steps per call of another black box that make those a fifth of all.
_LEAST_PERIOD, _STEPS_PER_CALL = 3, 4


def swap_period(context: Context, whole: Outputs, followed: Outputs) -> int:
    """How many steps may call the followed components alone."""
    called = len(followed.black_boxes)
    if (others := len(whole.black_boxes) - called) == 0:
        return 0  # the step's own calls are a full evaluation
    if (nrhomax := context.parameters.nrhomax) is not None:
        return nrhomax
    return max(_LEAST_PERIOD, _STEPS_PER_CALL * others // called)


class Swaps:
    """The `IndexSwaps` between the pieces of one objective."""

    def __init__(self, context: Context, objective: Objective) -> None:
        self._context, self._objective = context, objective

    def period(self, model: ExactModel) -> int:
        return swap_period(self._context, self._objective.reads, model.piece.reads)

    def lower(self, model: ExactModel, x: Array, radius: float) -> Calls[ExactModel | None]:
        (value,) = yield from values_at(self._objective, [x])
        if not value < model.fun:
            return None
        start = Start(self._objective, x, model, continues=True)
        lower = self._context.method.model(self._context, start)
        log.info("%s gives way to %s, which is lower here", model.piece, lower.piece)
        yield from take_first_points(lower, radius)
        return lower
