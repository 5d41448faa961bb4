"""A descent that can be paused, and how much lower it may yet go."""

import math
from collections import deque
from collections.abc import Sequence

from lovomodel._arrays import Array
from lovomodel._evaluation.evaluator import Evaluator, Request
from lovomodel._lowder.arithmetic import engine_arithmetic
from lovomodel._lowder.descent import Descent
from lovomodel._lowder.models.model import Verdict
from lovomodel._lowder.models.quadratic import QuadraticModel
from lovomodel._lowder.models.sampled import SampledModel


class LocalRun:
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
        self._trace: deque[float] = deque(maxlen=self.model.coordinates.dimension // 2 + 3)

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
        n = model.coordinates.dimension
        if self.rounds <= n + 2:
            # While it knows little curvature: the fall along the tangent, right across the box.
            with engine_arithmetic():
                return model.tangent_fall(2 * math.sqrt(n))
        return max(2 * model.decrease, self._trace[0] - model.fun)


def advance(local_runs: Sequence[LocalRun], evaluator: Evaluator) -> None:
    """Serve one batch to each entrant, all in one call of the evaluator."""
    outputs = evaluator.evaluate([request for e in local_runs for request in e.requests])
    first = 0
    for local_run in local_runs:
        last = first + len(local_run.requests)
        share = max(1, evaluator.width // len(local_runs) // len(local_run.model.piece.black_boxes))
        local_run.descent.width = share
        if isinstance(local_run.model, QuadraticModel):
            local_run.model.spare_workers = share - 1
        local_run.resume(outputs[first:last])
        first = last
