"""The model for noisy values: a regression on samples that are spaced for their noise."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from lovomodel._arrays import Array, norm
from lovomodel._lowder.geometry.coordinates import units_of
from lovomodel._lowder.measure.expansion import Expansion
from lovomodel._lowder.measure.stencil import PENALTY, ROUNDING_ULPS
from lovomodel._lowder.models.design import draw, reshaped_axes
from lovomodel._lowder.models.model import Model, Trial
from lovomodel._lowder.models.regression import MISFIT_ORDER, NEAR, regress, size
from lovomodel._problem.flat_problem import FlatProblem
from lovomodel._problem.objective.base import Objective, Piece, Sample
from lovomodel._problem.objective.squares import widened

# A difference of so many standard deviations is not put down to chance: the usual 95%.
SIGNIFICANT = 2.0
# A regression takes at most so many samples, and so many numbers in all, which bounds its memory.
_MOST_SAMPLES, _MOST_NUMBERS = 10_000, 20_000_000
# These were set by hand.
# The first round wants n samples more than determine the quadratic, and so many besides.
_SPARE_SAMPLES = 4
# It takes at most about so many batches to gather the samples that are wanted.
_BATCHES = 4
# A negative curvature is believed at so many times its error.
_CLEARLY_NEGATIVE = 3
# Values are rounded if fewer than this share are distinct. Noise within this factor of their
# rounding is nothing else.
_DISTINCT, _ONLY_ROUNDING = 0.9, 1.01
# An error that is uniform over a width w has the standard deviation w/√12.
_UNIFORM_WIDTH = math.sqrt(12)
# The least noise, whose square does not underflow.
_LEAST_NOISE = 1e-150
# The rest were chosen on seed 0 of MIX, with added and relative noise.
# Samples within so many units take part in the regression.
_REACH = 2.5
# A slope without curvature is taken to go on for so many.
_BEYOND = 10.0
# Units are not yet right while one batch lengthens them by this factor.
_GROWING = 1.8
# They grow to at most so many times those that were measured, or else to the first guess.
_MOST_GROWTH = 10.0
# Each round wants this many times the samples of the last.
_GROWTH = 1.25


class ResponseSurface(Model):
    """Smooths each output, and follows the piece of the objective that this gives.

    One unit of its coordinates is the radius of its samples. Its iterate is a point that has been
    called, but it is chosen by the model and not by that one value.

    Args:
        guess: What is known at the point, which stands in until it is told of samples.

    Attributes:
        fun: The estimate of the true value at x.
        values: The same for each component that it reads; +inf for one that has failed nearby.
        noise: The standard deviation of an observed value of f.
        gap: How far above its minimum x is expected to be; inf until a round has ended.
        wanted: How many samples near x make it well poised.
        is_exhausted: Whether it is full, or floating point has no new points near x.
    """

    def __init__(
        self, objective: Objective, guess: Expansion, noise: float, rng: np.random.Generator
    ) -> None:
        self.objective, self._expansion, self.noise, self._rng = objective, guess, noise, rng
        self.coordinates, self.x, self.fun = guess.coordinates, guess.x, guess.fun
        self.wanted = size(self.coordinates.dimension) + self.coordinates.dimension + _SPARE_SAMPLES
        self.gap = self._ceiling = math.inf
        self.is_exhausted = self._is_too_small = self._has_news = False
        self._asked: set[bytes] = set()
        self._samples: list[Sample] = []

    def begin(
        self, problem: FlatProblem, axes: Array, noise: float, least_noise: float, centre: Sample
    ) -> None:
        """Go on along these axes, over which f curves clear of its noise."""
        self.coordinates = self.coordinates.along(axes)
        self.noise, self._least_noise, self._misfit = noise, least_noise, noise / 2
        longest = np.maximum(problem.scale, _MOST_GROWTH * units_of(self.coordinates))
        widths = problem.region.upper - problem.region.lower
        self._longest = np.where(widths > 0, np.minimum(longest, widths), 1.0)
        self._kept = self.objective.weights(centre.values) > 0

    @property
    def is_fitted(self) -> bool:
        return bool(self._samples)

    @property
    def piece(self) -> Piece:
        return self._expansion.piece

    @property
    def size(self) -> int:
        return 2 * self.wanted

    @property
    def error(self) -> float:
        """The standard error of `fun`."""
        if not self.is_fitted:
            return self.noise
        return max(math.sqrt(self.regression.covariance[0, 0]), self._rounding)

    def expansion(self) -> Expansion:
        return self._expansion

    def speculative_points(self, trial: Trial) -> Iterator[Array]:
        for _ in range(self.wanted // 2):
            yield from draw(self.coordinates, trial.x, 2, self._rng)

    def geometry(self, radius: float, count: int) -> list[Array]:
        """A batch is as large as it takes to change the regression, whatever `count` allows."""
        missing = self.wanted - self.samples_nearby()
        batch = min(missing, max(2 * self.coordinates.dimension + 2, self.wanted // _BATCHES))
        if min(missing, count) < 1:
            return []
        return draw(self.coordinates, self.x, count * math.ceil(batch / count), self._rng)

    def update(self, samples: Sequence[Sample], trial: Trial | None = None) -> list[float]:
        """A step is taken unless its value is higher than noise can explain.

        Returns the values, that of a step lowered by what noise can explain.
        """
        was_fitted, values = self.is_fitted, [float(s.values[self._kept].sum()) for s in samples]
        self._take(samples)
        if trial is not None and samples[0].x is trial.x:
            slack = SIGNIFICANT * math.hypot(self.noise, self.error)
            difference = values[0] - self._observed_mean
            values[0] = self.fun + max(difference - slack, min(difference, -trial.decrease))
            self.x = trial.x if difference <= slack else self.x
        elif was_fitted:
            self._fit()
            self._reshape()
        self._fit()
        return values

    def end_round(self) -> None:
        """Estimate the gap, and ask for more samples."""
        # A round that gained much shows that the model did not see all that is to be had.
        margin = SIGNIFICANT * self.error
        self.gap = max(self._expected_gap(), self._ceiling - self.fun - margin)
        self._ceiling = self.fun + margin
        self.is_exhausted, self._has_news = self._is_full or not self._has_news, False
        self.wanted = math.ceil(_GROWTH * self.samples_nearby()) + 1

    def samples_nearby(self) -> int:
        return int((self._distances <= NEAR).sum())

    def values_at(self, x: Array) -> Array | None:
        """The estimates of its components at another point, if its samples reach there."""
        offset = self.coordinates.offset(x - self.x)
        is_reached = self.is_fitted and norm(offset) <= NEAR
        return self.objective.reads.values(self._smooth(offset)) if is_reached else None

    def _expected_gap(self) -> float:
        """How far f at x is expected to lie above its minimum: what the model still promises, and
        what the errors in its gradient hide. Along an axis with curvature λ that is var(g)/2λ.
        """
        if self._is_too_small:
            return math.inf
        n, at = self.coordinates.dimension, self._expansion
        curvatures, axes = np.linalg.eigh(at.hessian)
        covariance = self.regression.covariance[1 : n + 1, 1 : n + 1]
        variances = np.einsum("ij,ik,kj->j", axes, covariance, axes)
        room = np.minimum(np.abs(self._offsets @ axes).max(axis=0), 1.0)  # less in a thin set
        hidden = np.fmin(variances / (2 * np.abs(curvatures)), np.sqrt(variances) * room)
        # Where no curvature shows, a clear slope may go on far beyond the samples.
        slopes, is_straight = at.gradient @ axes, curvatures <= 2 * self._curvature_error
        clear = np.sign(slopes) * (np.abs(slopes) - SIGNIFICANT * np.sqrt(variances)).clip(0.0)
        hopeful = at._replace(
            gradient=axes @ np.where(is_straight, clear, slopes),
            hessian=(axes * np.where(is_straight, 0.0, curvatures)) @ axes.T,
        )
        return max(at.minimise(NEAR)[1], hopeful.minimise(_BEYOND)[1]) + float(hidden.sum())

    def _take(self, samples: Sequence[Sample]) -> None:
        is_moving = self.coordinates.moves.any(axis=0)
        for sample in samples:
            if (key := (is_moving * sample.x + 0.0).tobytes()) not in self._asked:
                self._asked.add(key)
                self._has_news = True
                if sample.values.min() < np.inf:
                    self._samples.append(sample)

    def _select(self) -> Array:
        """Choose the nearest samples, in the order of their calls, and return their f."""
        samples, reads = self._samples, self.objective.reads
        offsets = self.coordinates.offset(np.array([sample.x for sample in samples]) - self.x)
        distances, width = np.linalg.norm(offsets, axis=1), max(s.rows.shape[1] for s in samples)
        most = min(_MOST_SAMPLES, _MOST_NUMBERS // (len(reads) * width))
        count = max(min(int((distances <= _REACH).sum()), most), self.wanted)
        self._is_full = self.wanted > max(most, 2 * size(self.coordinates.dimension))
        chosen = np.sort(np.argsort(distances, kind="stable")[:count])
        rows = np.array([widened(samples[index].rows, width) for index in chosen])
        totals = self._totals(rows)
        is_finite = np.isfinite(totals)
        differences = totals - totals[is_finite].min()
        is_finite &= differences <= PENALTY * (np.median(differences[is_finite]) + self.noise)
        self._offsets, self._distances = offsets[chosen][is_finite], distances[chosen][is_finite]
        self._rows = rows[is_finite]
        return totals[is_finite]

    def _totals(self, rows: Array) -> Array:
        """The sum of the kept components, for the rows of each sample."""
        kept = rows[:, self._kept]
        values = self.objective.reads.values(kept.reshape(-1, kept.shape[2]))
        totals: Array = values.reshape(len(rows), -1).sum(axis=1)
        return totals

    def _fit(self) -> None:
        totals = self._select()
        least = max(self._least_noise, rounding := _rounding(totals))
        self.regression = fit = regress(
            self._offsets, totals, max(self.noise, least), self._misfit, least
        )
        self.noise, self._misfit = fit.noise, fit.misfit
        # Rounding that no noise blurs does not average out.
        self._rounding = rounding if fit.noise <= _ONLY_ROUNDING * rounding else 0.0
        n = self.coordinates.dimension
        rows = self._smooth(np.zeros(n))
        self.values = self.objective.reads.values(rows)
        self._kept = self.objective.weights(self.values) > 0
        piece = self.objective.piece_at(Sample(self.x, rows, self.values))
        self._observed_mean = float(fit.predict(np.zeros(n), self._totals(self._rows)))
        self.fun = float(self.values[self._kept].sum())
        columns = self._rows[:, self._kept].reshape(len(self._rows), -1)
        slopes = fit.gains[1 : n + 1] @ (columns - columns[0])
        weights, own_curvature = piece.combine(rows[self._kept].ravel(), slopes)
        self._fitted_hessian = hessian = fit.hessian(columns @ weights) + own_curvature
        if piece.has_curvature:
            self._remove_bias()
        terms = self.fun, slopes @ weights, self._resolved(hessian)
        self._expansion = Expansion(piece, self.coordinates, self.x, *terms)

    def _remove_bias(self) -> None:
        """The square of an estimate exceeds the true square by the estimate's variance."""
        leverage = min((self.error / self.noise) ** 2, 0.5)
        bias = max(self._observed_mean - self.fun, 0.0) * leverage / (1 - leverage)
        share = max(1 - bias / self.fun, 0.0) if self.fun else 1.0
        self.values[self._kept] *= share
        self.fun *= share

    def _resolved(self, hessian: Array) -> Array:
        """A curvature that is lost in its error is taken as that error, so steps do not wander."""
        curvatures, axes = np.linalg.eigh(hessian)
        self._curvature_error = error = 2 * self.regression.curvature_error()
        is_negative = curvatures < -_CLEARLY_NEGATIVE * error
        curvatures = np.where(is_negative, curvatures, np.maximum(curvatures, error))
        resolved: Array = (axes * curvatures) @ axes.T
        return resolved

    def _smooth(self, offset: Array) -> Array:
        columns = self._rows.reshape(len(self._rows), -1)
        return self.regression.predict(offset, columns).reshape(self._rows.shape[1:])

    def _reshape(self) -> None:
        facts = self.noise, self.regression.distortion, max(self.samples_nearby(), 1)
        at = self._expansion._replace(hessian=self._fitted_hessian)
        axes, growth = reshaped_axes(at, *facts, self._longest)
        # Along an axis that still grows this fast, f may seem flat only as the steps are short.
        self._is_too_small = bool(np.linalg.norm(axes, 2) > _GROWING)
        self.coordinates = self.coordinates.along(axes)
        self._misfit = self._misfit * growth**MISFIT_ORDER


def _rounding(values: Array) -> float:
    """Values that repeat are rounded, which near samples cannot show as scatter."""
    levels = np.unique(values)
    if 1 < len(levels) < _DISTINCT * len(values):
        return float(np.diff(levels).min()) / _UNIFORM_WIDTH
    return ROUNDING_ULPS * math.ulp(float(np.abs(values[0]))) or _LEAST_NOISE
