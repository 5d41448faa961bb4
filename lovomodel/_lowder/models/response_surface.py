"""The model for noisy values: a regression on samples that are spaced for their noise."""

import math
from collections.abc import Sequence

import numpy as np

from lovomodel._arrays import Array, norm
from lovomodel._lowder.calls import Calls
from lovomodel._lowder.geometry.coordinates import ScaledCoordinates
from lovomodel._lowder.measure.expansion import Expansion
from lovomodel._lowder.models.design import draw, reshaped_axes
from lovomodel._lowder.models.model import Trial
from lovomodel._lowder.models.observations import Responses
from lovomodel._lowder.models.quadratic import CLIFF
from lovomodel._lowder.models.regression import NEAR, regress, size
from lovomodel._lowder.models.samples import widened
from lovomodel._lowder.piece import Piece

# Samples within so many units take part in the regression.
_REACH = 2.5
# A slope without curvature is taken to go on for so many.
_BEYOND = 10.0
# Units are not yet right while one batch lengthens them by this factor.
_GROWING = 1.8
# A difference of so many standard deviations is not put down to chance.
_SIGNIFICANT = 2.0
# A regression takes at most so many samples, and so many numbers in all.
_MOST_SAMPLES, _MOST_NUMBERS = 10_000, 20_000_000


class ResponseSurface:
    """Smooths each response, and follows the sum of the lowest components that this gives.

    One unit of its coordinates is the radius of its samples. Its iterate is a point that has been
    called, but it is chosen by the model and not by that one value.

    Attributes:
        fun: The estimate of the true value at x.
        values: The same for each of its components; NaN for one that has failed nearby.
        noise: The standard deviation of an observed value of f.
        wanted: How many samples near x make it well poised.
        is_full: Whether it should take no more, for their memory.
    """

    def __init__(
        self,
        responses: Responses,
        coordinates: ScaledCoordinates,
        x: Array,
        noise: float,
        least_noise: float,
        longest: Array,
        rng: np.random.Generator,
    ) -> None:
        self.responses, self.coordinates, self.x = responses, coordinates, x
        self.noise, self._least_noise, self._misfit = noise, least_noise, noise / 2
        self._longest, self._rng = longest, rng
        self.wanted = size(coordinates.dimension) + coordinates.dimension + 4
        self._points: dict[bytes, Array] = {}
        self._rows: list[Array] = []
        self._trial: Trial | None = None
        self._is_too_small = False

    @property
    def size(self) -> int:
        return 2 * self.wanted

    @property
    def error(self) -> float:
        """The standard error of `fun`."""
        return max(math.sqrt(self.regression.covariance[0, 0]), self._rounding)

    def is_accurate(self, error: float) -> bool:
        return self.error <= error

    def expansion(self) -> Expansion:
        return self._expansion

    def propose(self, radius: float) -> Trial:
        """A decrease that chance would explain counts as none, which calls for more samples."""
        for length in (radius, 1.0) if radius > 1 else (radius,):
            point, decrease = self._expansion.minimise(length)
            offset = self.coordinates.offset(point - self.x)
            doubt = _SIGNIFICANT * self.regression.error(offset, is_change=True)
            if is_clear := decrease > max(doubt, self.noise / 3):
                break
        self._trial = Trial(point, norm(offset), decrease, math.inf if is_clear else 0.0)
        return self._trial

    def companions(self, trial: Trial, count: int) -> list[Array]:
        return draw(self.coordinates, trial.x, count, self._rng)

    def geometry(self, radius: float, count: int) -> list[Array]:
        """A batch is as large as it takes to change the regression, whatever `count` allows."""
        missing = self.wanted - self.samples_nearby()
        batch = min(missing, max(2 * self.coordinates.dimension + 2, self.wanted // 4))
        if min(missing, count) < 1:
            return []
        return draw(self.coordinates, self.x, count * math.ceil(batch / count), self._rng)

    def learn(self, points: Sequence[Array]) -> Calls[list[float]]:
        """A step is taken unless its value is higher than noise can explain.

        Returns the values, that of a step with the benefit of this doubt.
        """
        trial, self._trial = self._trial, None
        observed = yield from self._observe(points)
        values = [self._total(rows) for rows in observed]
        if trial is not None and points[0] is trial.x:
            slack = _SIGNIFICANT * math.hypot(self.noise, self.error)
            rise = values[0] - self._observed_mean
            values[0] = self.fun + max(rise - slack, min(rise, -trial.decrease))
            self.x = trial.x if rise <= slack else self.x
        else:
            self._fit()
            self._reshape()
        self._fit()
        return values

    def begin(self, points: Sequence[Array]) -> Calls[None]:
        """Take in x and points that are paid for."""
        centre, *_ = yield from self._observe([self.x, *points])
        self.kept = self.responses.kept(centre)
        self._fit()

    def samples_nearby(self) -> int:
        return int((self._distances <= NEAR).sum())

    def values_at(self, x: Array) -> Array | None:
        """The estimates of its components at another point, if its samples reach there."""
        offset = self.coordinates.offset(x - self.x)
        return self.responses.values(self._smooth(offset)) if norm(offset) <= NEAR else None

    def gap(self) -> float:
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
        clear = np.sign(slopes) * (np.abs(slopes) - _SIGNIFICANT * np.sqrt(variances)).clip(0.0)
        hopeful = at._replace(
            gradient=axes @ np.where(is_straight, clear, slopes),
            hessian=(axes * np.where(is_straight, 0.0, curvatures)) @ axes.T,
        )
        return max(at.minimise(NEAR)[1], hopeful.minimise(_BEYOND)[1]) + float(hidden.sum())

    def _observe(self, points: Sequence[Array]) -> Calls[list[Array]]:
        observed = yield from self.responses.observe(points)
        is_moving = self.coordinates.moves.any(axis=0)
        for x, rows in zip(points, observed, strict=True):
            key = (is_moving * x + 0.0).tobytes()
            if key not in self._points and not np.isnan(rows).all():
                self._points[key] = x
                self._rows.append(rows)
        return observed

    def _total(self, rows: Array) -> float:
        return float(self.responses.values(rows[self.kept]).sum())

    def _select(self) -> Array:
        """Choose the nearest samples, in the order of their calls, and return their f."""
        offsets = self.coordinates.offset(np.array(list(self._points.values())) - self.x)
        distances, width = np.linalg.norm(offsets, axis=1), max(r.shape[1] for r in self._rows)
        most = min(_MOST_SAMPLES, _MOST_NUMBERS // (len(self._rows[0]) * width))
        count = max(min(int((distances <= _REACH).sum()), most), self.wanted)
        self.is_full = self.wanted > max(most, 2 * size(self.coordinates.dimension))
        chosen = np.sort(np.argsort(distances, kind="stable")[:count])
        rows = np.array([widened(self._rows[index], width) for index in chosen])
        kept = rows[:, self.kept]
        totals: Array = (kept * kept if self.responses.is_fit else kept).sum(axis=(1, 2))
        is_finite = np.isfinite(totals)
        rises = totals - totals[is_finite].min()
        is_finite &= rises <= CLIFF * (np.median(rises[is_finite]) + self.noise)
        self._offsets, self._distances = offsets[chosen][is_finite], distances[chosen][is_finite]
        self._shape, self._columns = rows.shape[1:], rows[is_finite].reshape(is_finite.sum(), -1)
        return totals[is_finite]

    def _fit(self) -> None:
        totals = self._select()
        least = max(self._least_noise, rounding := _rounding(totals))
        self.regression = fit = regress(
            self._offsets, totals, max(self.noise, least), self._misfit, least
        )
        self.noise, self._misfit = fit.noise, fit.misfit
        # Rounding that no noise blurs does not average out.
        self._rounding = rounding if fit.noise <= 1.01 * rounding else 0.0
        n, is_fit = self.coordinates.dimension, self.responses.is_fit
        rows = self._smooth(np.zeros(n))
        self.kept = self.responses.kept(rows)
        is_kept = np.zeros(self._shape, dtype=bool)
        is_kept[self.kept] = True
        columns, centre = self._columns[:, is_kept.ravel()], rows[is_kept]
        totals = (columns * columns if is_fit else columns).sum(axis=1)
        self._observed_mean = float(fit.predict(np.zeros(n), totals))
        self.values = self.responses.values(rows)
        self.fun = float(self.values[self.kept].sum())
        # The chain rule, for f = Σ y² or Σ y.
        weights = 2 * centre if is_fit else np.ones(len(centre))
        slopes = fit.gains[1 : n + 1] @ (columns - columns[0])
        hessian = fit.hessian(columns @ weights) + (2 * slopes @ slopes.T if is_fit else 0.0)
        if is_fit:
            self._remove_bias()
        self._fitted_hessian = hessian
        self.function = Piece(self.responses.problem, self.responses.components[self.kept])
        self._expansion = Expansion(
            self.coordinates, self.x, self.fun, slopes @ weights, self._resolved(hessian)
        )

    def _remove_bias(self) -> None:
        """The square of an estimate exceeds the true square by the estimate's variance."""
        leverage = min((self.error / self.noise) ** 2, 0.5)
        bias = max(self._observed_mean - self.fun, 0.0) * leverage / (1 - leverage)
        share = max(1 - bias / self.fun, 0.0) if self.fun else 1.0
        self.values[self.kept] *= share
        self.fun *= share

    def _resolved(self, hessian: Array) -> Array:
        """A curvature that is lost in its error is taken as that error, so steps do not wander."""
        curvatures, axes = np.linalg.eigh(hessian)
        self._curvature_error = error = 2 * self.regression.curvature_error()
        curvatures = np.where(curvatures < -3 * error, curvatures, np.maximum(curvatures, error))
        resolved: Array = (axes * curvatures) @ axes.T
        return resolved

    def _smooth(self, offset: Array) -> Array:
        return self.regression.predict(offset, self._columns).reshape(self._shape)

    def _reshape(self) -> None:
        facts = self.noise, self.regression.distortion, max(self.samples_nearby(), 1)
        at = self._expansion._replace(hessian=self._fitted_hessian)
        axes, growth = reshaped_axes(at, *facts, self._longest)
        # Along an axis that still grows this fast, f may seem flat only as the steps are short.
        self._is_too_small = bool(np.linalg.norm(axes, 2) > _GROWING)
        self.coordinates, self._misfit = self.coordinates.along(axes), self._misfit * growth**3


def _rounding(values: Array) -> float:
    """Values that repeat are rounded, which near samples cannot show as scatter."""
    levels = np.unique(values)
    if 1 < len(levels) < 0.9 * len(values):
        return float(np.diff(levels).min()) / math.sqrt(12)
    return 4 * math.ulp(float(np.abs(values[0]))) or 1e-150
