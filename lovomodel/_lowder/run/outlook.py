"""How far the value of a run may still fall."""

import math
from collections import deque
from typing import NamedTuple, cast

import numpy as np

from lovomodel._arrays import TINY, Array, norm
from lovomodel._lowder.descent import Descent
from lovomodel._lowder.models.model import ExactModel
from lovomodel._lowder.models.outputs import OutputModel
from lovomodel._lowder.steps.constrained import tangent_value
from lovomodel._problem.objective.base import Sample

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
# It has predicted well if its latest errors are below this share of the expected decrease. Once δ
# is as fine as this, only its end shows how low it goes. Chosen on seeded penalties.
_TRUSTED, _FINE = 0.25, 1e-4


class Outlook(NamedTuple):
    """What the race knows of a run.

    Attributes:
        decrease: An estimate of how far `value` can still fall, to be taken with a margin.
        error: The standard error of `value`, which is 0 unless it is an estimate.
        noise: Then also the standard deviation of one call's value.
        violation: How many units it is from meeting its limits; 0 once it has met them.
        restoration: An estimate of how far that can still fall, also to be taken with a margin.
        is_feasible: Whether `value` is that of a point that meets them.
    """

    value: float
    decrease: float
    error: float = 0.0
    noise: float = 0.0
    violation: float = 0.0
    restoration: float = 0.0
    is_feasible: bool = True

    def is_stuck(self, margin: float) -> bool:
        """Whether it cannot plausibly meet its limits."""
        return self.violation > margin * self.restoration

    @property
    def inaccuracy(self) -> float:
        """How far `value` may be from the minimum. An estimate of the decrease is doubled."""
        if not self.is_feasible:
            return math.inf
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

    def outlook(self, decrease: float) -> Outlook:
        return Outlook(self._descent.model.fun, decrease)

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

    def hidden_decrease(self, expected: float, widest: float) -> float:
        """What a model may not have seen unless it has predicted well, as at a penalty's wall."""
        descent, model = self._descent, self._descent.model
        if descent.precision is None:
            return 0.0
        is_ending = expected <= descent.precision.accuracy(model.expansion())
        if descent.radii.sample < _FINE:  # it ends at a minimum, or else it crawls or is stuck
            # An error over so short a step is a slope, which may go on for a unit.
            return model.latest_error / descent.radii.sample if is_ending else math.inf
        return 0.0 if is_ending or model.is_accurate(_TRUSTED * expected) else widest * expected

    @property
    def _dimension(self) -> int:
        return self._descent.model.coordinates.dimension


class ConstrainedProgress(Progress):
    """The merit changes with its penalty, so old iterates are kept, and rated anew."""

    def __init__(self, descent: Descent[ExactModel], model: OutputModel) -> None:
        super().__init__(descent)
        self._iterates: deque[Sample] = deque([model.centre], maxlen=self._recent.maxlen)
        self._tangent: tuple[int, float, float] | None = None

    @property
    def _model(self) -> OutputModel:
        return cast(OutputModel, self._descent.model)

    def note_value(self) -> None:
        if self._iterates[0].rows.shape != self._model.centre.rows.shape:  # of other components
            self._iterates.clear()
        self._iterates.append(self._model.centre)

    def outlook(self, decrease: float) -> Outlook:
        model, violation, restoration = self._model, 0.0, 0.0
        if not model.has_been_feasible:
            violation = model.violation
            fall = model.limits.violation(self._iterates[0].limited) - violation
            promise = self._descent.decrease / (model.penalty or math.inf)
            is_known = decrease == 0 or not (self.is_young or decrease == math.inf)
            restoration = max(fall, 2 * promise) if is_known else math.inf
        if model.is_restoring:  # f has had no attention
            decrease = decrease and math.inf
        is_feasible = model.is_feasible
        return Outlook(
            model.value, decrease, 0.0, 0.0, violation, decrease and restoration, is_feasible
        )

    def expected_decrease(self, has_measured_units: bool) -> float:
        descent, model = self._descent, self._model
        if not self.is_young:
            return max(2 * descent.decrease, model.rate(self._iterates[0]) - model.fun) or TINY
        reach = 2 * math.sqrt(self._dimension) * max(descent.radii.trust, 1.0)
        return (
            self._tangent_decrease(reach if descent.has_met_curvature else _UNKNOWN_REACH) or TINY
        )

    def worst_decrease(self, expected: float, narrowest: float, widest: float) -> float:
        travelled = norm(self._model.chart.position(self.start))
        return max(narrowest * expected, self._tangent_decrease(max(2 * travelled, 1.0)))

    def _tangent_decrease(self, reach: float) -> float:
        if self._tangent is None or self._tangent[:2] != (self.rounds, reach):
            decrease = max(self._model.value - tangent_value(self._model, reach), 0.0)
            self._tangent = self.rounds, reach, decrease
        return self._tangent[2]


def progress_of(descent: Descent[ExactModel]) -> Progress:
    model = descent.model
    return (
        ConstrainedProgress(descent, model) if isinstance(model, OutputModel) else Progress(descent)
    )
