"""Where runs have ended, and which of those ends are one answer."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lovomodel._arrays import Array, Indices, norm
from lovomodel._lowder.calls import Calls, observe
from lovomodel._lowder.measure.expansion import Expansion
from lovomodel._lowder.run.run import Run
from lovomodel._problem.objective.base import Sample

# These were set by hand, on the functions of Rosenbrock, Himmelblau and Rastrigin, and on seeds 0
# and 1 of lines, circles and ellipses among clutter.
# A run may still fall by so many times what it expects, or up to so many in a narrow valley.
_MARGIN, _IN_A_VALLEY = 10.0, 1e3
# Values that differ by this share of their size, or by so many times their accuracy, are equal.
_EQUAL, _ACCURACIES = 1e-6, 3.0
# A run has come to a minimum within the first of these distances, in units. Within the second it
# has if its height is what the quadratic there predicts, to this factor.
_AT, _NEAR, _AS_PREDICTED = 1e-3, 0.1, 2.0
# So many of the nearest answers are tested for a hill, at this share of the way. The midpoint of
# two minima of a periodic function is often a third.
_NEIGHBOURS, _ON_THE_WAY = 2, 0.382


class End(NamedTuple):
    """Where a run has stopped.

    Attributes:
        at: Its last quadratic, which is far smaller than its model.
        fall: How much lower its minimum may be.
        resolution: A difference from `fun` that counts as none.
    """

    at: Expansion
    fun: float
    fall: float
    resolution: float

    @classmethod
    def of(cls, run: Run, share: float) -> "End | None":
        """`None` if it cannot meet its limits. Values that differ by this share are equal."""
        outlook, at, precision = run.outlook(), run.model.expansion(), run.precision
        if outlook.is_stuck(_MARGIN) or not math.isfinite(outlook.value):
            return None
        accuracy, size = _ACCURACIES * precision.accuracy(at), _EQUAL * precision.size(at)
        resolution = max(accuracy, size, share * abs(outlook.value))
        fall = 0.0 if run.ending else run.possible_decrease(outlook.decrease, _MARGIN, _IN_A_VALLEY)
        return cls(at, outlook.value, fall, resolution)

    def equals(self, other: "End") -> bool:
        return abs(self.fun - other.fun) <= max(self.resolution, other.resolution)

    def differs_from(self, other: "End") -> bool:
        """Whether the higher of the two cannot fall to the lower."""
        low, high = (self, other) if self.fun < other.fun else (other, self)
        return high.fun - high.fall - max(low.resolution, high.resolution) > low.fun

    def distance(self, x: Array, components: Indices) -> float:
        """In units. It is inf from a point of another alternative."""
        own = self.at.piece.components
        if len(own) == 1 and not np.array_equal(own, components):
            return math.inf
        return norm(self.at.coordinates.offset(x - self.at.x))

    def attracts(self, run: Run) -> bool:
        """Whether a run has come so near that it can only end here."""
        x, at, rise = run.model.x, self.at, run.outlook().value - self.fun
        distance = self.distance(x, run.model.piece.components)
        if distance > _NEAR or rise < -self.resolution:
            return False
        if distance <= _AT:
            return True
        predicted = at.change(at.coordinates.offset(x - at.x))
        return predicted / _AS_PREDICTED < rise < _AS_PREDICTED * predicted


@dataclass(eq=False)
class Answer:
    """The lowest end in one basin, and how many starts have led there."""

    end: End
    starts: int = 0


class Answers:
    """The distinct minima that are known.

    Args:
        share: Values that differ by this share are equal.
    """

    def __init__(self, share: float) -> None:
        self._share = share
        self._known: list[Answer] = []

    @property
    def distinct(self) -> int:
        return sum(answer.starts > 0 for answer in self._known)

    def reached(self, lowest: float) -> int:
        """How many starts have led to the lowest value seen, at whatever point."""
        best = min((answer.end for answer in self._known), key=lambda end: end.fun, default=None)
        if best is None or best.fun - best.resolution > lowest:  # its run was cut short
            return 0
        return sum(answer.starts for answer in self._known if answer.end.equals(best))

    def joined_by(self, run: Run) -> Answer | None:
        return next((answer for answer in self._known if answer.end.attracts(run)), None)

    def value_of(self, run: Run) -> float:
        """That of the minimum that it has come to; inf if it cannot meet its limits."""
        if (answer := self.joined_by(run)) is not None:
            return answer.end.fun
        return math.inf if (end := End.of(run, self._share)) is None else end.fun

    def place(self, run: Run) -> Calls[Answer | None]:
        """The answer that a run has come to, which may be new."""
        if (end := End.of(run, self._share)) is None:
            return self.joined_by(run)
        answer = self.joined_by(run) or (yield from self._in_same_basin(run, end))
        if answer is None:
            self._known.append(answer := Answer(end))
        elif end.fun < answer.end.fun:
            answer.end = end
        return answer

    def _in_same_basin(self, run: Run, end: End) -> Calls[Answer | None]:
        """One whose value it may share, and from which no hill parts it."""
        model = run.model

        def distance(answer: Answer) -> float:
            return answer.end.distance(model.x, model.piece.components)

        alike = [answer for answer in self._known if not answer.end.differs_from(end)]
        for answer in sorted(alike, key=distance)[:_NEIGHBOURS]:
            other, length = answer.end, distance(answer)
            if length <= _AT:
                return answer
            if length < math.inf:
                x = model.coordinates.nearest(
                    model.x, _ON_THE_WAY * model.coordinates.offset(other.at.x - model.x)
                )
                (sample,) = yield from observe(run.start.objective.reads, [x])
                height = _height(run, sample) - max(model.fun, other.fun)
                if height <= max(end.resolution, other.resolution):
                    return answer
        return None


def _height(run: Run, sample: Sample) -> float:
    """Under limits its merit, which a broken limit raises."""
    objective = run.start.objective
    return run.model.rate(sample) if objective.reads.has_limits else objective.value(sample.values)
