"""The smooth piece of the objective that a descent follows."""

from collections.abc import Generator, Sequence
from contextlib import closing
from typing import Any, TypeAlias, TypeVar

import numpy as np

from lovomodel._arrays import Array, Indices
from lovomodel._evaluation.evaluator import Evaluator, Request
from lovomodel._lowder.arithmetic import engine_arithmetic
from lovomodel._problem.flat_problem import FlatProblem, trimmed_sum

T = TypeVar("T")

# Work that pauses for calls: it yields a batch of requests and is sent their outputs. Written so,
# a descent reads as a plain loop, yet a race can set it aside or batch it with others.
Calls: TypeAlias = Generator[list[Request], list[Array], T]


def serve(evaluator: Evaluator, work: Calls[T]) -> T:
    """Answer the work's requests until it ends."""
    outputs: Any = None
    with closing(work):
        while True:
            try:
                with engine_arithmetic():
                    requests = work.send(outputs)
            except StopIteration as end:
                result: T = end.value
                return result
            outputs = evaluator.evaluate(requests)


def together(works: Sequence[Calls[T]]) -> Calls[list[T]]:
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


class Piece:
    """The sum of some components: one when `keep` is 1, else a kept subset."""

    def __init__(self, problem: FlatProblem, components: Indices) -> None:
        self.components = components
        owners = problem.owner[components]
        self._parts = [
            (
                black_box,
                problem.black_boxes[black_box],
                components[owners == black_box] - problem.black_boxes[black_box].first,
            )
            for black_box in np.unique(owners).tolist()
        ]

    @property
    def black_boxes(self) -> list[int]:
        return [index for index, _, _ in self._parts]

    @property
    def support(self) -> Indices | None:
        supports = [
            black_box.support for _, black_box, _ in self._parts if black_box.support is not None
        ]
        return np.unique(np.concatenate(supports)) if len(supports) == len(self._parts) else None

    def values(self, points: Sequence[Array]) -> Calls[list[float]]:
        """Its value at each point; +inf where a call failed."""
        outputs = iter((yield [(x, black_box) for x in points for black_box in self.black_boxes]))
        return [self._sum([next(outputs) for _ in self._parts]) for _ in points]

    def _sum(self, outputs: list[Array]) -> float:
        parts = zip(self._parts, outputs, strict=True)
        terms = np.concatenate(
            [black_box.values(output)[rows] for (_, black_box, rows), output in parts]
        )
        # Summed as the evaluator does, so that both agree on which point is lower.
        return float(terms[0]) if len(terms) == 1 else trimmed_sum(terms, len(terms))
