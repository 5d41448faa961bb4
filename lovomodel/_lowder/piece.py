"""The smooth piece of the objective that a descent follows."""

from collections.abc import Sequence

import numpy as np

from lovomodel._arrays import Array, Indices
from lovomodel._lowder.calls import Calls
from lovomodel._problem.flat_problem import FlatProblem, trimmed_sum


class Piece:
    """The sum of some components: one when `keep` is 1, else a kept subset.

    Attributes:
        black_boxes: The indices of those that give its components.
        support: The entries of x that it depends on; `None` for all.
    """

    is_sum_of_squares = False

    def __init__(self, problem: FlatProblem, components: Indices) -> None:
        self.problem, self.components = problem, components
        owners = problem.owner[components]
        self.black_boxes: list[int] = np.unique(owners).tolist()
        own = [problem.black_boxes[index] for index in self.black_boxes]
        self._parts = [
            (black_box, components[owners == index] - black_box.first)
            for index, black_box in zip(self.black_boxes, own, strict=True)
        ]
        supports = [black_box.support for black_box in own if black_box.support is not None]
        self.support = np.unique(np.concatenate(supports)) if len(supports) == len(own) else None

    def __str__(self) -> str:
        if len(self.components) > 1:
            return f"subset of {len(self.components)}"
        return repr(self.problem.component_name(int(self.components[0])))

    def values(self, points: Sequence[Array]) -> Calls[list[float]]:
        """Its value at each point; +inf where a call failed."""
        outputs = iter((yield [(x, index) for x in points for index in self.black_boxes]))
        return [self._sum([next(outputs) for _ in self._parts]) for _ in points]

    def outputs(self, points: Sequence[Array]) -> Calls[list[Array]]:
        """The same as arrays of length one, which is how a measurement takes them."""
        return [np.array([value]) for value in (yield from self.values(points))]

    def _sum(self, outputs: list[Array]) -> float:
        parts = zip(self._parts, outputs, strict=True)
        terms = np.concatenate([part.values(output)[rows] for (part, rows), output in parts])
        # Summed as the evaluator does, so that both agree on which point is lower.
        return float(terms[0]) if len(terms) == 1 else trimmed_sum(terms, len(terms))
