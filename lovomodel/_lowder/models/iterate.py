"""The sample with the lowest merit, f + penalty × violation, and the multipliers there."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from lovomodel._arrays import Array
from lovomodel._lowder.geometry.chart import Chart
from lovomodel._lowder.models.dependence import Dependence
from lovomodel._lowder.models.logarithms import Logarithms
from lovomodel._lowder.models.merit import Limits
from lovomodel._lowder.models.output_samples import OutputSamples
from lovomodel._lowder.models.quadratics import Quadratics
from lovomodel._lowder.models.terms import Terms
from lovomodel._problem.objective.base import Objective, Sample

# As in Powell's COBYLA, the penalty goes to twice what a step needs once it is below this multiple.
_ENOUGH = 1.5


class Iterate(ABC):
    """No penalty is asked of the user: it follows the multipliers and the slope of f.

    Attributes:
        multipliers: The fall in f for a unit rise of each limit, as the latest step found it.
        first: The sample from which its gain is counted.
        weights: The same for the terms of which f is the largest.
    """

    def __init__(self, objective: Objective, chart: Chart, centre: Sample) -> None:
        self.objective, self.limits = objective, Limits(objective.reads)
        self.terms = Terms(objective, centre.rows.shape)
        # The logarithm of a lone value has the same minimiser. Those of several do not add up.
        is_lone = centre.rows.size == 1 and not objective.reads.are_squares
        signs = [np.sign(centre.rows.ravel()) * is_lone, self.limits.signs(centre.limited)]
        logarithms = Logarithms(np.nan_to_num(np.concatenate(signs)) * chart.is_curved)
        self.samples = OutputSamples(chart, centre, logarithms)
        self.multipliers, self.weights = np.zeros(len(self.limits)), np.zeros(len(self.terms))
        self.penalty = self._least_penalty = 0.0
        self.dependence = Dependence.of(np.zeros((len(self.limits), 0)), self.limits.is_equality)
        self.first, self._may_move = centre, False
        self._restored_from: Sample | None = None
        self._feasible = centre if self.limits.are_met(centre.limited) else None
        self.settle()

    @abstractmethod
    def _note_change(self) -> None:
        """The iterate, its merit or its models have changed."""

    @property
    def centre(self) -> Sample:
        return self.samples.centre

    @property
    def chart(self) -> Chart:
        return self.samples.chart

    @property
    def value(self) -> float:
        """f at the iterate."""
        return self.value_of(self.centre)

    @property
    def violation(self) -> float:
        return self.limits.violation(self.centre.limited)

    @property
    def is_feasible(self) -> bool:
        return self.limits.are_met(self.centre.limited)

    @property
    def has_been_feasible(self) -> bool:
        return self._feasible is not None

    @property
    def is_restoring(self) -> bool:
        """Whether only the violation counts, as steps have hardly lowered it."""
        return self._restored_from is not None

    @property
    def worth(self) -> Array:
        """The fall in f if each limit moves by a unit of distance."""
        worth: Array = np.nan_to_num(np.abs(self.multipliers) * self.limit_scale, posinf=0.0)
        return worth

    @property
    def gain(self) -> float:
        """How much f has changed, and what the limits that were broken at first are worth."""
        broken = self.limits.distances(self.first.limited).clip(0.0)
        return abs(self.value_of(self.first) - self.value) + float(self.worth @ broken)

    @property
    def row_models(self) -> Quadratics:
        return self.samples.quadratics.take(slice(self.centre.rows.size))

    @property
    def limit_models(self) -> Quadratics:
        return self.samples.quadratics.take(slice(self.centre.rows.size, None))

    @property
    def limit_scale(self) -> Array:
        return self.limits.scale(self.centre.limited)

    @property
    def objective_slope(self) -> float:
        """The change in f over a unit."""
        return self.terms.slope(self.row_models, self.centre)

    @property
    def objective_change(self) -> float:
        """The same with its curvature."""
        kept = self.terms.component_weights(self.weights, self.centre)
        chosen = np.flatnonzero(kept)
        models = self.terms.components(self.row_models, chosen)
        return float(kept[chosen] @ models.reach(1.0))

    def value_of(self, sample: Sample) -> float:
        """f, whatever the limits say; inf if calls have failed."""
        if len(sample.limited) != len(self.limits) or sample.rows.shape != self.first.rows.shape:
            return math.inf
        return self.objective.value(self.objective.reads.values(sample.rows))

    def violation_of(self, sample: Sample) -> float:
        is_failed = self.value_of(sample) == math.inf
        return math.inf if is_failed else self.limits.violation(sample.limited)

    def rate(self, sample: Sample) -> float:
        """Its merit."""
        if (value := self.value_of(sample)) == math.inf:
            return math.inf
        if self._restored_from is not None:
            value = self.value_of(self._restored_from)
        return value + self.penalty * self.limits.violation(sample.limited)

    def predicted(self, step: Array) -> Sample:
        """What the models expect. The components that have failed at the iterate stay so."""
        outputs, rows = self.samples.predicted(step), self.centre.rows
        rows = outputs[: rows.size].reshape(rows.shape) + 0 * rows
        limited = self.dependence.completed(self.centre.limited, outputs[rows.size :])
        return self.centre._replace(rows=rows, limited=limited)

    def adopt_multipliers(self, weights: Array, multipliers: Array) -> None:
        self.weights, self.multipliers = weights, multipliers
        kept = self.terms.component_weights(weights, self.centre)
        chosen = np.flatnonzero(kept)
        curvature = self.terms.components(self.row_models, chosen).curvature(kept[chosen])
        self.samples.curvature = curvature + self.limit_models.curvature(multipliers)
        self._note_change()

    def begin(self) -> None:
        """It has its first samples, so points can be compared."""
        self._may_move, self.penalty = True, 0.0
        self.follow_slopes()
        self.penalise(0.0)

    def penalise(self, needed: float) -> None:
        """Let the penalty follow what a step needs. A higher one may choose another iterate."""
        least, old = max(self._least_penalty, self.objective_slope) or 1.0, self.penalty
        if _ENOUGH * needed > old or least > old:
            self.penalty = max(2 * needed, least)
        else:
            self.penalty = max(min(old, 2 * needed), least, old / 2)
        self.settle(self.samples.others if self.penalty > old else ())

    def restore(self) -> None:
        """Count the violation alone, unless a feasible point is known to go back to."""
        if self._feasible is None:
            self._restored_from = self.centre
            self.penalty = self.penalty or 1.0
        elif self.violation:
            rise = self.value_of(self._feasible) - self.value
            self.penalty = self._least_penalty = max(2 * rise / self.violation, self.penalty)
        self.settle(self.samples.others)

    def follow_slopes(self) -> None:
        """Before a step."""
        slopes = np.linalg.norm(self.limit_models.slopes, axis=1)
        self._share_logarithms()
        self.limits.rescale(self.centre.limited, slopes)
        if self.limits.is_equality.any():
            changes = self.samples.changes()[self.centre.rows.size :]
            self.dependence = Dependence.of(changes, self.limits.is_equality)
        origin = self._restored_from
        if origin and (self.is_feasible or 2 * self.violation < self.violation_of(origin)):
            self._restored_from = None
        self.settle()

    def absorb(self, samples: Sequence[Sample]) -> list[Sample]:
        """Take in samples, and stay where it is. Returns those that it holds."""
        merit, held = self.rate(self.centre), []
        samples = [
            sample
            for sample in samples
            if (rating := self.rate(sample)) < math.inf
            and not (self._may_move and rating >= merit and self.samples.is_wild(sample))
        ]
        for sample in samples:
            held.append(self.samples.add(sample))
            lowest = math.inf if self._feasible is None else self.value_of(self._feasible)
            if self.value_of(sample) < lowest and self.limits.are_met(sample.limited):
                self._feasible = sample
        self._share_logarithms()
        self._note_change()
        return held

    def settle(self, candidates: Sequence[Sample] = ()) -> None:
        """Move to the sample with the lowest merit, which is never above a feasible one's."""
        if self._may_move:
            feasible = [] if self._feasible is None else [self._feasible]
            self.samples.move_to(min([self.centre, *candidates, *feasible], key=self.rate))
        self._share_logarithms()
        self._note_change()

    def _share_logarithms(self) -> None:
        logarithms = self.samples.logarithms.take(slice(self.centre.rows.size, None))
        self.limits.measure_by(logarithms, self.centre.limited)
