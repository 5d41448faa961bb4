"""A descent that can be paused, and how much lower it may yet go."""

import math
from collections import deque
from collections.abc import Sequence

from lovomodel._arrays import Array
from lovomodel._evaluation.evaluator import Evaluator, Request
from lovomodel._lowder.descent import Descent
from lovomodel._lowder.knobs import K
from lovomodel._lowder.model import Verdict
from lovomodel._lowder.quadratic_model import QuadraticModel
from lovomodel._lowder.sampled_model import SampledModel
from lovomodel._lowder.arithmetic import engine_arithmetic

# Two descents of one piece that come this close are in the same basin.
SAME_BASIN = 0.1


class Entrant:
    """One descent, waiting for the outputs of `requests` until it has a `verdict`.

    Attributes:
        origin: Its value at its start.
        rounds: The batches that it has been served.
    """

    def __init__(self, descent: Descent) -> None:
        self.descent = descent
        self.origin = descent.model.fun
        self.rounds = 0
        self.verdict: Verdict | None = None
        self._work = descent.run()
        self.requests: list[Request] = next(self._work)
        self._window = int(K.get("wn", 0.5) * self.model.chart.dimension) + K.get("w0", 2)
        self._trace: deque[float] = deque(maxlen=self._window + 1)

    @property
    def model(self) -> SampledModel:
        assert isinstance(self.descent.model, SampledModel)
        return self.descent.model

    def resume(self, outputs: list[Array]) -> None:
        try:
            with engine_arithmetic():
                self.requests = self._work.send(outputs)
        except StopIteration as end:
            self.requests, self.verdict = [], end.value
        self.rounds += 1
        self._trace.append(self.model.fun)

    def finish(self, evaluator: Evaluator) -> Verdict:
        while self.verdict is None:
            advance([self], evaluator)
        return self.verdict

    def prospect(self) -> float:
        """An estimate of how far its value can still fall, to be taken with a margin."""
        model = self.model
        assert isinstance(model, QuadraticModel)
        if self.rounds == 0:
            return math.inf
        n = model.chart.dimension
        if self.rounds <= K.get("young", 1.0) * n + 2:
            # Before it has met any curvature: the fall along the tangent, right across the box.
            with engine_arithmetic():
                return model.tangent_fall(2 * math.sqrt(n))
        return max(K.get("pa", 1.0) * model.trial.decrease, self._trace[0] - model.fun)


def advance(entrants: Sequence[Entrant], evaluator: Evaluator) -> None:
    """Serve one batch to each entrant, all in one call of the evaluator."""
    outputs = evaluator.evaluate([request for e in entrants for request in e.requests])
    first = 0
    for entrant in entrants:
        last = first + len(entrant.requests)
        share = max(1, evaluator.width // len(entrants) // len(entrant.model.piece.boxes))
        entrant.descent.width = share
        if isinstance(entrant.model, QuadraticModel):
            entrant.model.spare_workers = share - 1
        entrant.resume(outputs[first:last])
        first = last
