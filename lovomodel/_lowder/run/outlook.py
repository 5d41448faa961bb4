"""How far the value of a run may still fall."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from lovomodel._arrays import Array, norm
from lovomodel._lowder.descent import Descent
from lovomodel._lowder.models.model import ExactModel

# These were chosen on MIX, HS and `scripts/measure_search.py`.
# How many units a tangent is followed while no curvature has shown.
_UNKNOWN_REACH = 1e3
# The widest margin grows with the condition number of the model. Beyond the given one it is a
# valley, whose tangent is followed for so many units.
_MARGIN_PER_CONDITION = 0.3
_VALLEY, _VALLEY_REACH = 300.0, 3.0
# Recent progress is that of n/2 and so many rounds.
_RECENT = 3
# A model has learnt its curvature after so many rounds per n + 1.
_LEARNT = 3


class Outlook(NamedTuple):
    """What the race knows of a run.

    Attributes:
        decrease: An estimate of how far `value` can still fall, to be taken with a margin.
        error: The standard error of `value`, which is 0 unless it is an estimate.
        noise: Then also the standard deviation of one call's value.
    """

    value: float
    decrease: float
    error: float = 0.0
    noise: float = 0.0

    @property
    def inaccuracy(self) -> float:
        """How far `value` may be from the minimum. An estimate of the decrease is doubled."""
        return max(self.error, 2 * self.decrease) if self.noise else self.decrease


class Progress:
    """The course of a descent on exact values, from which its future is guessed.

    Attributes:
        start: Where it began.
        origin: Its value there.
        rounds: The batches that it has been served.
    """

    def __init__(self, descent: Descent[ExactModel]) -> None:
        self._descent, model = descent, descent.model
        self.start, self.origin = model.x, model.fun
        self.rounds = self._young_since = 0
        self._recent: deque[float] = deque(maxlen=model.coordinates.dimension // 2 + _RECENT)

    @property
    def has_learnt_curvature(self) -> bool:
        return self.rounds - self._young_since > _LEARNT * (self._dimension + 1)

    @property
    def is_young(self) -> bool:
        """Whether it has had too few steps to know more than a slope."""
        return self.rounds - self._young_since <= self._dimension + 2

    def note_value(self) -> None:
        self._recent.append(self._descent.model.fun)

    def begin_anew(self) -> None:
        self._young_since = self.rounds

    def inherit(self, steps: int, values: Array) -> None:
        """Count as old as so many steps of another solve, with these values, would have made it."""
        self._young_since, self._descent.has_met_curvature = -steps, steps > 2
        self._recent.extend(np.minimum.accumulate(values).tolist())

    def expected_decrease(self, has_measured_units: bool) -> float:
        descent, model = self._descent, self._descent.model
        if not self.is_young:
            return max(2 * descent.decrease, self._recent[0] - model.fun)
        # While it knows little curvature: the fall along the tangent, right across the region.
        reach = 2 * math.sqrt(self._dimension) * max(descent.radii.trust, 1.0)
        is_bounded = has_measured_units or descent.has_met_curvature
        return model.expansion().tangent().minimise(reach if is_bounded else _UNKNOWN_REACH)[1]

    def worst_decrease(self, expected: float, narrowest: float, widest: float) -> float:
        """A narrow valley or a saddle hides more than a bowl does.

        Args:
            narrowest: The margin on the expected decrease in a bowl.
            widest: The same at a saddle.
        """
        at = self._descent.model.expansion()
        smallest, largest = np.linalg.eigvalsh(at.hessian)[[0, -1]]
        condition = largest / smallest if smallest > 0 else math.inf
        margin = min(max(_MARGIN_PER_CONDITION * condition, narrowest), widest)
        # The tangent bounds a convex function, as far as the minimiser may plausibly lie.
        travelled = norm(at.coordinates.offset(at.x - self.start))
        reach = max(2 * travelled, 1.0 if condition < _VALLEY else _VALLEY_REACH)
        return max(margin * expected, at.tangent().minimise(reach)[1])

    @property
    def _dimension(self) -> int:
        return self._descent.model.coordinates.dimension
