"""Workers whose calls take simulated time, and a study that is served by them."""

import heapq
import itertools
from collections.abc import Iterator, Sequence
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from lovomodel._modelling.problem import Problem
from lovomodel._modelling.study import Study, WaitingCall
from lovomodel._solving.result import Result

T = TypeVar("T")


class Cost(NamedTuple):
    """The elapsed time, in median calls, and the calls that were started."""

    time: float
    calls: int


def durations(spread: float, entropy: Sequence[int]) -> Iterator[float]:
    """Lognormal, with a median of 1 and this standard deviation of the logarithm."""
    rng = np.random.default_rng(entropy)
    return (float(rng.lognormal(0.0, spread)) for _ in itertools.count())


class Workers(Generic[T]):
    """Each call takes the next of the durations, in the order in which they start."""

    def __init__(self, count: int, durations: Iterator[float]) -> None:
        self.count, self._durations = count, durations
        self.cost = Cost(0.0, 0)
        self._running: list[tuple[float, int, T]] = []

    @property
    def free(self) -> int:
        return self.count - len(self._running)

    def start(self, call: T) -> None:
        now, calls = self.cost
        heapq.heappush(self._running, (now + next(self._durations), calls, call))
        self.cost = Cost(now, calls + 1)

    def wait(self) -> list[T]:
        """Move the clock to the next end of a call, and return all that end then."""
        self.cost, ended = Cost(self._running[0][0], self.cost.calls), []
        while self._running and self._running[0][0] == self.cost.time:
            ended.append(heapq.heappop(self._running)[2])
        return ended


def serve_study(problem: Problem, workers: Workers[WaitingCall], **settings: Any) -> Result:
    """Start each call as soon as it is asked, and tell its value as it ends."""
    functions = {box.name: box.function for box in problem._compiled().black_boxes}
    started: set[str] = set()
    with Study(problem, batch=workers.count, **settings) as study:
        while calls := study.ask():
            for call in calls:
                if call.id not in started:
                    started.add(call.id)
                    workers.start(call)
            for call in workers.wait():
                try:
                    value: Any = functions[call.component](call.x)
                except Exception as error:
                    value = error
                study.tell(call, value)
        return study.result()


def serve_rounds(chains: Sequence[Sequence[int]], workers: Workers[int]) -> None:
    """Run chains side by side. Each queues a round of so many calls once its last has ended."""
    rounds = [iter(chain) for chain in chains]
    left = [next(chain, 0) for chain in rounds]
    queue = [index for index, size in enumerate(left) for _ in range(size)]
    while any(left):
        while queue and workers.free:
            workers.start(queue.pop(0))
        for index in workers.wait():
            left[index] -= 1
            if not left[index]:
                left[index] = next(rounds[index], 0)
                queue += [index] * left[index]
