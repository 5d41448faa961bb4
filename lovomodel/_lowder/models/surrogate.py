"""A model of every residual, from the same few calls.

With n + 1 samples it is the linear interpolant. Further samples give it curvature of least
Frobenius norm, which curves steps along narrow valleys and makes large residuals converge.
"""

import numpy as np
from scipy.linalg import solve_triangular

from lovomodel._arrays import Array

# Where no other reason is given, these were set by hand, with NIST's regressions and seeds 0 and
# 1 of TRIM in view.

# Samples that nearly coincide would make the kernel singular without this.
_RIDGE = 1e-6
# How much of a far sample is put down to terms beyond the second order, and their degree.
_CUBIC, _CUBIC_DEGREE = 0.1, 3
# The least share of the curvature that is expected in any direction.
_FLOOR = 0.01
# So many patterns of failed entries get a fit of their own, which bounds the time.
_MOST_PATTERNS = 64
# A second-order model refits its metric so many times, and gives second derivatives this weight.
_METRIC_PASSES, _CURVATURE_WEIGHT = 3, 3.0
# Singular values below this share of the largest are rounding.
_RANK = 1e-13


class InterpolationMaps:
    """The linear maps from differences of values to the coefficients of a model.

    The model is g·s + Σ μⱼ (uⱼ·Ms)², where uⱼ is the direction of sample j. This is kriging with
    a flat prior on g.

    Args:
        offsets: One row for each sample but the centre.
        resolution: The distance over which the residuals change by as much as their noise.
        metric: M, which says how much curvature to expect in each direction.

    Attributes:
        slope: The map to g.
        curvature: The map to μ.
        leverage: Near 1 for a sample that alone tells of some direction.
    """

    def __init__(self, offsets: Array, resolution: float, metric: Array | None = None) -> None:
        lengths = np.linalg.norm(offsets, axis=1)
        units = offsets / lengths[:, None]
        self.directions = units if metric is None else units @ metric
        overlap = self.directions @ units.T
        own = overlap.diagonal()
        cubic = _CUBIC * lengths**2 * own**_CUBIC_DEGREE
        nugget = _RIDGE * own**2 + cubic + (resolution / lengths**2) ** 2
        kernel = overlap**2 + np.diag(nugget)
        whiten = solve_triangular(np.linalg.cholesky(kernel), np.eye(len(kernel)), lower=True)
        design = whiten @ (units / lengths[:, None])
        left, singular, right = np.linalg.svd(design, full_matrices=False)
        rank = int((singular > _RANK * singular.max(initial=0.0)).sum())
        left, singular, right = left[:, :rank], singular[:rank], right[:rank]
        data = whiten / lengths**2
        self.slope: Array = (right.T / singular) @ (left.T @ data)
        # Projecting on the complement, rather than subtracting, leaves no curvature of rounding.
        rest = np.linalg.qr(left, mode="complete")[0][:, rank:] if rank else np.eye(len(left))
        self.curvature: Array = (whiten.T @ rest) @ (rest.T @ data)
        self.leverage: Array = np.einsum("ij,ji->i", offsets, self.slope)

    def weights(self, steps: Array) -> Array:
        """What each difference contributes to the model at a step, or at one step per row."""
        weights: Array = steps @ self.slope + (steps @ self.directions.T) ** 2 @ self.curvature
        return weights


class Surrogate:
    """The residuals as a function of the step from the centre.

    Args:
        rows: The residuals at the centre, of shape `(r, d)`.
        weights: How much each row counts there.
        differences: Those of each other sample less `rows`, flat; NaN where either failed.
        is_second_order: Whether to look for curvature where the Jacobian does not suggest any.

    Attributes:
        slopes: The Jacobian's transpose at the centre, of shape `(n, r·d)`.
    """

    def __init__(
        self,
        rows: Array,
        weights: Array,
        offsets: Array,
        differences: Array,
        resolution: float,
        is_second_order: bool,
    ) -> None:
        self.rows = rows
        self.interpolation = InterpolationMaps(offsets, resolution)
        differences[:, np.isnan(rows.ravel())] = 0.0
        _fill_gaps(differences, offsets, resolution)
        self._differences = differences
        if len(offsets) > offsets.shape[1] > 1:
            weighted = differences * self.roots(weights)
            if (metric := _slope_metric(self.interpolation.slope @ weighted)) is not None:
                for _ in range(_METRIC_PASSES if is_second_order else 1):
                    extra = (
                        _curvature_metric(self.interpolation, weighted) if is_second_order else 0.0
                    )
                    self.interpolation = InterpolationMaps(offsets, resolution, metric + extra)
        self.slopes: Array = self.interpolation.slope @ differences

    def at(self, step: Array) -> Array:
        change = self.interpolation.weights(step) @ self._differences
        return self.rows + change.reshape(self.rows.shape)

    def linear(self, step: Array) -> Array:
        return self.rows + (step @ self.slopes).reshape(self.rows.shape)

    def roots(self, weights: Array) -> Array:
        """The factor on each flat entry that gives its row this weight."""
        return np.repeat(np.sqrt(weights), self.rows.shape[1])

    def expansion(self, step: Array, rows: Array, weights: Array) -> tuple[Array, Array, Array]:
        """Half the gradient of the weighted squares of `rows = at(step)`, and half the Hessian.

        The Hessian comes in two parts: Gauss-Newton's JᵀWJ, and the residuals' own curvature.
        """
        maps, roots = self.interpolation, self.roots(weights)
        residuals = np.where(roots > 0, rows.ravel(), 0.0) * roots
        slopes = self.slopes
        if step.any():
            tangent = (
                maps.slope + 2 * (maps.directions.T * (maps.directions @ step)) @ maps.curvature
            )
            slopes = tangent @ self._differences
        slopes = slopes * roots
        curvatures = maps.curvature @ (self._differences @ (residuals * roots))
        curvature = 2 * (maps.directions.T * curvatures) @ maps.directions
        return slopes @ residuals, slopes @ slopes.T, curvature


def _slope_metric(slopes: Array) -> Array | None:
    """(JᵀJ)^½. Residuals seldom curve much in a direction in which they hardly change."""
    sensitivity = slopes @ slopes.T
    if not 0 < np.trace(sensitivity) < np.inf:
        return None
    column_norms, axes = np.linalg.eigh(sensitivity)
    metric: Array = (axes * (np.sqrt(column_norms.clip(0) / column_norms[-1]) + _FLOOR)) @ axes.T
    return metric


def _curvature_metric(guess: InterpolationMaps, differences: Array) -> Array:
    """The exception: a variable at a turning point, which shows in its second derivatives."""
    curvatures, squared = guess.curvature @ differences, guess.directions**2
    own = np.nan_to_num(
        np.abs(np.einsum("ij,ij->j", squared, (curvatures @ curvatures.T) @ squared))
    )
    return np.diag(_CURVATURE_WEIGHT * own / (own.max() or 1.0))


def _fill_gaps(differences: Array, offsets: Array, resolution: float) -> None:
    """Give each failed entry the value that its row's other samples predict."""
    is_missing = np.isnan(differences)
    (entries,) = np.nonzero(is_missing.any(axis=0))
    if not len(entries):
        return
    packed = np.ascontiguousarray(np.packbits(is_missing[:, entries], axis=0).T)
    keys = packed.view(f"V{packed.shape[1]}").ravel()
    _, group, counts = np.unique(keys, return_inverse=True, return_counts=True)
    for pattern in np.argsort(-counts, kind="stable")[:_MOST_PATTERNS]:
        columns = entries[group == pattern]
        gaps = is_missing[:, columns[0]]
        if not gaps.all():
            weights = InterpolationMaps(offsets[~gaps], resolution).weights(offsets[gaps])
            differences[np.ix_(gaps, columns)] = weights @ differences[np.ix_(~gaps, columns)]
    # The rest are modelled as constant.
    differences[:, entries[np.isnan(differences[:, entries]).any(axis=0)]] = 0.0
