"""Work that pauses for calls, and the ways to combine it. Only the race serves it."""

from collections.abc import Callable, Generator, Iterable, Sequence
from typing import Any, Generic, TypeAlias, TypeVar

from lovomodel._arrays import Array
from lovomodel._evaluation.call import Request, Tentative
from lovomodel._problem.objective.base import Objective, Outputs, Sample

T = TypeVar("T")

# Work yields a batch of requests and is sent their outputs. Written so, a descent reads as a plain
# loop, yet a race can set it aside or batch it with others.
Calls: TypeAlias = Generator[list[Request], list[Array], T]


class Offer(list[Request]):
    """An empty batch, which names optional points for workers that the next batch leaves idle.

    Args:
        points: The most useful first. They are made only as they are taken.
        are_samples: Whether a model is to learn from them. Others only pay for calls ahead.
    """

    def __init__(self, reads: Outputs, points: Iterable[Array], are_samples: bool = False) -> None:
        self.reads, self.points, self.are_samples = reads, iter(points), are_samples


class AnyOf(list[Request]):
    """Several batches, and a wait until one is paid for. It is answered with no outputs.

    Args:
        optional: Given the number of idle workers, it names calls for them.
    """

    def __init__(
        self, groups: list[list[Request]], optional: Callable[[int], list[Request]]
    ) -> None:
        super().__init__(request for group in groups for request in group)
        self.groups, self.optional = groups, optional


def gather(works: Sequence[Calls[T]]) -> Calls[list[T]]:
    """Run several pieces of work side by side, with their requests in common batches."""
    results: dict[int, T] = {}
    replies: dict[int, Any] = dict.fromkeys(range(len(works)))
    while True:
        asked: dict[int, list[Request]] = {}
        for index, reply in replies.items():
            try:
                asked[index] = works[index].send(reply)
            except StopIteration as end:
                results[index] = end.value
        if not asked:
            return [results[index] for index in range(len(works))]
        outputs = iter((yield [request for requests in asked.values() for request in requests]))
        replies = {index: [next(outputs) for _ in requests] for index, requests in asked.items()}


def observe(reads: Outputs, points: Sequence[Array]) -> Calls[list[Sample]]:
    """These components at each point, from one batch."""
    black_boxes = reads.black_boxes
    outputs = iter((yield [(x, index) for x in points for index in black_boxes]))
    return [reads.sample(x, [next(outputs) for _ in black_boxes]) for x in points]


def values_at(objective: Objective, points: Sequence[Array]) -> Calls[list[float]]:
    """Its value at each point; +inf where calls failed."""
    return [objective.value(s.values) for s in (yield from observe(objective.reads, points))]


def tentatively(work: Calls[T]) -> Calls[T]:
    """The same work, in which a black box that raises only fails that call."""
    paused = Paused(work)
    while paused.requests is not None:
        paused.answer((yield [Tentative(request) for request in paused.requests]))
    return paused.result


class Paused(Generic[T]):
    """Work that its owner serves one batch at a time.

    Attributes:
        requests: The batch that it is waiting for; `None` once it has ended.
        result: What it returned then.
    """

    def __init__(self, work: Calls[T]) -> None:
        self._work = work
        self.answer(None)

    def advance(self) -> Calls[None]:
        assert self.requests is not None
        self.answer((yield self.requests))

    def close(self) -> None:
        self._work.close()

    def answer(self, outputs: Any) -> None:
        try:
            self.requests: list[Request] | None = self._work.send(outputs)
        except StopIteration as end:
            self.requests = None
            self.result: T = end.value
