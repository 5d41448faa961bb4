"""A quadratic model of every output, from one set of samples."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from lovomodel._arrays import EPS, Array, Indices, norm
from lovomodel._lowder.geometry.chart import Chart
from lovomodel._lowder.models.interpolation import Interpolation, curvature_metric
from lovomodel._lowder.models.logarithms import Logarithms
from lovomodel._lowder.models.quadratic import capacity
from lovomodel._lowder.models.quadratics import Quadratics
from lovomodel._problem.objective.base import Sample

# An output whose samples differ by no more than so many roundings is constant.
_ROUNDINGS = 8
# These were set by hand, on the HSC suite and seeds 0 to 2 of the design choices.
# An output that grows as a higher power than this is nearing zero, where a logarithm fits badly.
_HIGHEST_POWER = 8.0
# A sample is wild if it changes an output by so many times what the model and all others do.
_WILD = 30.0
# An output that would take more units than this to reach zero does not coarsen the others' models.
_FLATTEST = 1e6
# Once noise is found, samples are dropped unless their changes are so many times as large.
_CLEAR = 300.0
# Tangents pass through a sample if they miss it by this share, about the root of the rounding.
_STRAIGHT = 1e-7


def flattened(sample: Sample) -> Array:
    """The outputs that are modelled: the rows of the components, and the limited entries."""
    return np.concatenate([sample.rows.ravel(), sample.limited])


class OutputSamples:
    """Each fit changes each Hessian as little as the samples allow. All outputs share one kernel.

    Attributes:
        curvature: That of the Lagrangian, beside which the changes are measured.
    """

    curvature: Array
    _fitted: Quadratics  # the change in each output's measure from the centre
    _stretched: Quadratics | None
    _largest: Array

    def __init__(self, chart: Chart, centre: Sample, logarithms: Logarithms) -> None:
        self.chart, self.centre, self.logarithms = chart, centre, logarithms
        self._blur, self.others, self._latest = 0.0, list[Sample](), centre
        self._outputs = {id(centre): np.nan_to_num(flattened(centre), posinf=0.0, neginf=0.0)}
        self.forget()

    @property
    def capacity(self) -> int:
        n = self.chart.coordinates.dimension
        return max(capacity(n), 2 * n + 2)

    @property
    def resolution(self) -> float:
        """The distance in units over which the outputs change by their noise or rounding."""
        outputs = self._outputs[id(self.centre)]
        slopes = np.linalg.norm(self._fitted.slopes, axis=1) * self.logarithms.rate(outputs)
        distances = np.abs(outputs[slopes > 0]) / slopes[slopes > 0]
        return max(self._blur, EPS * min(float(distances.max(initial=1.0)), _FLATTEST))

    @property
    def quadratics(self) -> Quadratics:
        """Of positions. That of a logarithm is stretched to the output's own value and slope."""
        if self._stretched is None:
            self._fit()
            outputs = self._outputs[id(self.centre)]
            stretched = self._fitted.times(self.logarithms.rate(outputs))
            self._stretched = stretched._replace(values=outputs)
        return self._stretched

    def expansions(self) -> Quadratics:
        """The outputs themselves to second order in the offsets, by the chain rule."""
        values, slopes, hessians = self.quadratics
        if self.chart.is_curved:
            inverses = np.where(self.logarithms.signs == 0, 0.0, 1 / values)
            hessians = hessians + (inverses[:, None] * slopes)[:, :, None] * slopes[:, None, :]
            hessians -= slopes[:, None, :] * np.diag(self.chart.bends)
        return Quadratics(values, slopes, hessians)

    def predicted(self, position: Array) -> Array:
        return self.logarithms.moved(self.quadratics.values, self._fitted.at(position))

    def unstretched(self, value: float) -> float:
        """What a value of the first of the `quadratics` stands for."""
        logarithms, origin = self.logarithms.take(slice(1)), self.quadratics.values[:1]
        if not logarithms.signs.any():
            return value
        return float(logarithms.moved(origin, (value - origin) / logarithms.rate(origin))[0])

    def positions(self) -> Array:
        points = np.array([other.x for other in self.others]).reshape(-1, len(self.centre.x))
        return self.chart.position(points)

    def changes(self) -> Array:
        """Those of each output from the centre to each other sample, over their distance."""
        centre = self._outputs[id(self.centre)]
        outputs = np.reshape([self._outputs[id(other)] for other in self.others], (-1, len(centre)))
        changes: Array = (outputs - centre).T / np.linalg.norm(self.positions(), axis=1)
        return changes

    def is_wild(self, sample: Sample) -> bool:
        """Whether it would swamp every other sample."""
        changes = np.abs(flattened(sample) - self._outputs[id(self.centre)])
        expected = self.quadratics.reach(norm(self.chart.position(sample.x)))
        is_far = changes > _WILD * np.maximum(expected, self._largest)
        return bool((is_far & (self._largest > 0) & np.isfinite(changes)).any())

    def add(self, sample: Sample) -> Sample:
        """Returns the one that it holds for that point. The model stands in for failed outputs."""
        for old in self.centre, *self.others:
            if not self.chart.coordinates.offset(old.x - sample.x).any():
                return old
        outputs = flattened(sample)
        if (is_missing := ~np.isfinite(outputs)).any():
            outputs[is_missing] = self.predicted(self.chart.position(sample.x))[is_missing]
        self._drop_logarithms(self.logarithms.have_crossed(outputs))
        self._largest = np.fmax(self._largest, np.abs(outputs - self._outputs[id(self.centre)]))
        self._outputs[id(sample)], self._stretched = outputs, None
        self.others.append(sample)
        self._latest = sample
        return sample

    def move_to(self, sample: Sample) -> None:
        if sample is not self.centre and (sample := self.add(sample)) is not self.centre:
            self.others = [self.centre, *(other for other in self.others if other is not sample)]
            fitted = self._fitted.around(self.chart.position(sample.x))
            self._fitted, self._stretched = fitted._replace(values=0 * fitted.values), None
            self.centre, self.chart = sample, self.chart.around(sample.x)

    def stretch_units(self, factors: Array) -> None:
        self.chart, self._stretched = self.chart.scaled(factors), None
        self._fitted = self._fitted.in_coordinates(np.diag(factors))
        self.curvature = 0 * self.curvature

    def allow_for_noise(self, blur: float) -> None:
        """If that is more than it has allowed for, its Hessians may have fitted the noise."""
        if blur > 2 * self.resolution:
            self._fitted = self._fitted._replace(hessians=0 * self._fitted.hessians)
            self._stretched, self.curvature = None, 0 * self.curvature
            lengths = np.linalg.norm(self.positions(), axis=1)
            self._keep([self.others[i] for i in np.flatnonzero(lengths > _CLEAR * blur)])
        self._blur = blur

    def inherit(self, other: "OutputSamples", source: Indices, target: Indices) -> None:
        """Begin some outputs from the Hessians of another's, if both measure them alike."""
        if other.centre.rows.shape[1] == self.centre.rows.shape[1]:
            is_alike = other.logarithms.signs[source] == self.logarithms.signs[target]
            self._fitted.hessians[target[is_alike]] = other._fitted.hessians[source[is_alike]]
        self.curvature, self._blur = other.curvature, other._blur

    def is_linear(self) -> bool:
        """Whether tangents pass through all samples, of which there are more than they need."""
        positions, changes = self.positions(), self.changes()
        lengths = np.linalg.norm(positions, axis=1)
        misses = np.abs(changes - self.quadratics.slopes @ positions.T / lengths)
        allowed = _STRAIGHT + self.resolution / _STRAIGHT**0.5 / lengths
        is_met = misses <= np.outer(np.linalg.norm(self.quadratics.slopes, axis=1), allowed)
        return len(positions) > positions.shape[1] and bool(is_met.all())

    def forget(self) -> None:
        """Drop every sample but the centre, and all that was learnt from them."""
        self._keep([])
        n, count = self.chart.coordinates.dimension, len(self.logarithms.signs)
        self._fitted = Quadratics.level(np.zeros(count), n)
        self._stretched = None
        self._largest = np.zeros(count)
        self.curvature = np.zeros((n, n))

    def _keep(self, others: Sequence[Sample]) -> None:
        self.others = list(others)
        self._outputs = {id(s): self._outputs[id(s)] for s in (self.centre, *others)}

    def _drop_logarithms(self, is_dropped: NDArray[np.bool_]) -> None:
        if is_dropped.any():
            self.logarithms = self.logarithms.without(is_dropped)
            self._fitted, self._stretched = self._fitted.times(np.where(is_dropped, 0.0, 1.0)), None

    def _fit(self) -> None:
        positions = self._drop_far_samples()
        if not len(positions):
            return
        centre, old = self._outputs[id(self.centre)], self._fitted
        outputs = np.array([self._outputs[id(other)] for other in self.others])
        self._fitted = self._refitted(positions, outputs, centre)
        powers = np.abs(self._fitted.slopes) / np.where(self.chart.bends, self.chart.bends, np.inf)
        is_steep = (np.abs(powers) > _HIGHEST_POWER).any(axis=1) & (self.logarithms.signs != 0)
        if is_steep.any():
            self._fitted = old
            self._drop_logarithms(is_steep)
            self._fitted = self._refitted(positions, outputs, centre)

    def _refitted(self, positions: Array, outputs: Array, centre: Array) -> Quadratics:
        """Each old Hessian is first shrunk by the factor that leaves the least to change."""
        old, (count, n) = self._fitted, positions.shape
        differences = self.logarithms.change(centre, outputs)
        # Outputs are fitted in units of their spread, so that no square over- or underflows.
        sizes = np.abs(differences).max(axis=0)
        is_constant = np.abs(outputs - centre).max(axis=0) <= _ROUNDINGS * EPS * np.abs(centre)
        spread = np.where(is_constant, np.inf, sizes)
        squares = (positions[:, :, None] * positions[:, None, :]).reshape(count, -1)
        curved = squares @ old.hessians.reshape(old.size, -1).T / 2
        targets = np.hstack([(differences - positions @ old.slopes.T) / spread, curved / spread])
        metric = curvature_metric(self.curvature)
        conditions = Interpolation(positions, targets, metric, self.resolution)
        slopes, hessians, factors = conditions.least_changes(may_shrink=count > n + 1)
        change = Quadratics(old.values, slopes, hessians * (count > n)).times(sizes)
        slopes = old.slopes + change.slopes
        hessians = factors[:, None, None] * old.hessians + change.hessians
        if not math.isfinite(np.abs(slopes).sum() + np.abs(hessians).sum()):
            return old
        slopes[is_constant], hessians[is_constant] = 0.0, 0.0
        return Quadratics(old.values, slopes, hessians)

    def _drop_far_samples(self) -> Array:
        """Returns the positions of those that are left."""
        positions = self.positions()
        lengths = np.linalg.norm(positions, axis=1)
        # The latest one stays, or a long step after many short ones would teach nothing.
        is_old = [other is not self._latest for other in self.others]
        order = np.argsort(lengths * is_old, kind="stable")
        order = order[lengths[order] > 0][: self.capacity]
        self._keep([self.others[index] for index in order])
        kept: Array = positions[order]
        return kept
