"""Sharing the workers among the runs: in rounds, or with each run at its own pace."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain, islice
from typing import NamedTuple

from lovomodel._arrays import Array
from lovomodel._evaluation.call import Request
from lovomodel._lowder.arithmetic import engine_arithmetic
from lovomodel._lowder.calls import AnyOf, Calls, gather
from lovomodel._lowder.run.context import Context
from lovomodel._lowder.run.first_model import opening_points
from lovomodel._lowder.run.run import Run
from lovomodel._problem.flat_problem import FlatProblem

# No optional call is made once this share of the budget is used. It was set by hand, to leave a
# small budget enough for the test.
_AFFORDABLE = 0.6


class Ahead(NamedTuple):
    """Work that the race will probably want later.

    Attributes:
        runs: Gives suspended ones that its last pass would take up again.
        requests: Gives calls, the most useful first.
    """

    runs: Callable[[], list[Run]]
    requests: Callable[[], Iterator[Request]]


class Workers:
    """The only part of the race that knows whether the run is asynchronous."""

    def __init__(self, context: Context) -> None:
        self._context, self._record = context, context.record
        self._started: set[tuple[int, bytes]] = set()

    def serve(self, runs: list[Run], ahead: Ahead) -> Calls[list[Run]]:
        """Answer a batch of at least one run. Returns those that have gone on."""
        for run in runs:
            run.share_workers(len(runs))
        if not self._context.is_asynchronous:
            workers = self._context.width // len(runs) if self._is_affordable else 0
            yield from gather([run.advance(workers) for run in runs])
            return runs
        if not (ready := [run for run in runs if not run.cost]):
            runs = sorted(runs, key=lambda run: run.model.fun)
            every = [*runs, *(run for run in ahead.runs() if run.ending is None)]
            yield AnyOf([run.requests for run in every], partial(self._optional, every, ahead))
            ready = [run for run in every if not run.cost]
        for run in ready:
            yield from run.advance()
        return ready

    @property
    def _is_affordable(self) -> bool:
        return self._record.nfev < _AFFORDABLE * self._context.budget

    def _optional(self, runs: list[Run], ahead: Ahead, count: int) -> list[Request]:
        requests: list[Request] = []
        if not self._is_affordable:
            return requests
        for is_gradient in True, False:
            for run in runs:
                room, n = count - len(requests), run.model.coordinates.dimension
                wanted = n * len(run.model.objective.reads.black_boxes) - run.optional.taken
                requests += run.optional.take(min(room, wanted) if is_gradient else room)
        return requests + list(
            islice(filter(self._is_new, ahead.requests()), count - len(requests))
        )

    def _is_new(self, request: Request) -> bool:
        x, index = request
        key = index, x.tobytes()
        is_new = key not in self._started and not self._record.samples.is_paid(x, index)
        self._started.add(key)
        return is_new


def opening(problem: FlatProblem, radius: float) -> Iterator[Request]:
    """The first samples of all alternatives, and then the points that would come next in turn."""
    counts, points = problem.moved, dict[int, Iterator[Array]]()
    first = (index for index, count in enumerate(counts) for _ in range(count))
    later = (index for _ in range(max(counts) ** 2) for index in range(len(counts)))
    for index in chain(first, later):
        with engine_arithmetic():
            points[index] = points.get(index) or opening_points(problem, index, radius)
            x = next(points[index], None)
        if x is not None:
            yield x, index
