"""Whole evaluations, which tell a descent when another piece has become the lowest."""

from lovomodel._arrays import Array
from lovomodel._lowder.models.model import Model
from lovomodel._lowder.models.sampled import SampledModel
from lovomodel._lowder.piece import Calls
from lovomodel._lowder.search.engine import Engine
from lovomodel._problem.flat_problem import trimmed_sum


class FullEvaluations:
    """The descent's referee: it calls every black box, and names the piece that is lowest."""

    def __init__(self, engine: Engine) -> None:
        self._engine = engine

    def period(self, model: Model) -> int:
        assert isinstance(model, SampledModel)
        followed = len(model.piece.black_boxes)
        others = len(self._engine.problem.black_boxes) - followed
        if others == 0:
            return 0  # the step's own calls are a whole evaluation
        nrhomax = self._engine.parameters.nrhomax
        return max(3, 4 * others // followed) if nrhomax is None else nrhomax

    def rival(self, model: Model, x: Array) -> Calls[Model | None]:
        assert isinstance(model, SampledModel)
        engine = self._engine
        yield [(x, black_box) for black_box in range(len(engine.problem.black_boxes))]
        lowest = trimmed_sum(engine.evaluator.known_values(x), engine.problem.keep)
        return engine.lowest_model(x, model) if lowest < model.fun else None
