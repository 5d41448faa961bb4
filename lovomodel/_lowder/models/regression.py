"""A quadratic regression that tells noise from misfit.

The scatter of a sample at distance d has the variance σ² + τ²d⁶: noise, and the higher terms that a
quadratic leaves out. On a sphere most of those terms average out. The rest, dᵢ‖d‖² and the powers
of ‖d‖², pass for slope and curvature, so they are fitted too and widen the errors. σ and τ are
found by restricted maximum likelihood, σ from the inner samples alone.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from lovomodel._arrays import Array

# Beyond so many variables the cross terms are too many to fit. Opposite samples cancel them.
_MOST_COUPLED = 40
# The samples within the first of these distances give σ, and those within the second τ.
_INNER, NEAR = 0.3, 2.0
# The last estimates of σ and of τ count as so many samples.
_PRIOR_SAMPLES = 6.0, 0.5
# Each pass tries these multiples of σ and of τ, and the passes end once neither changes much.
_FACTORS, _PASSES, _SETTLED = np.geomspace(0.1, 10.0, 95), 5, 1.25
# τ is at least this share of σ, below which no samples could show it.
_LEAST_MISFIT = 0.03
# The prior deviation of a term that the samples alone are to decide, over the spread of the values.
_VAGUE = 1e3
# The same for ‖d‖⁴ and ‖d‖⁶.
import os
_QUARTIC = float(os.environ.get('QQ',0.1))
_RADIAL = float(os.environ.get('Q4',0.3)), float(os.environ.get('Q6',0.03))


class Regression(NamedTuple):
    """The coefficients are a value, a gradient, and the terms that `hessian` puts together.

    Attributes:
        gains: The linear map from the values at the samples to the coefficients.
        covariance: That of the coefficients.
        noise: σ.
        misfit: τ.
        distortion: τ, and what shows that the bowl is no paraboloid even on average.
    """

    dimension: int
    gains: Array
    covariance: Array
    noise: float
    misfit: float
    distortion: float

    def hessian(self, values: Array) -> Array:
        n, (rows, columns) = self.dimension, _pairs(self.dimension)
        terms = self.gains[n + 1 :] @ (values - values[0])
        upper = np.zeros((n, n))
        upper[rows, columns] = terms[1 : len(rows) + 1]
        hessian: Array = upper + upper.T + 2 * terms[0] * np.eye(n)
        return hessian

    def curvature_error(self) -> float:
        """About the standard error of the rise over a unit in any one direction."""
        n = self.dimension
        variances = self.covariance.diagonal()[n + 2 + np.arange(len(_pairs(n)[0]))]
        return math.sqrt(float(np.median(variances)) * n) / 2

    def error(self, offset: Array, is_change: bool = False) -> float:
        """The standard error of the value at an offset, or of its change from the centre."""
        (terms,) = _terms(offset[None])
        terms[0] = not is_change
        return math.sqrt(max(float(terms @ self.covariance @ terms), 0.0))

    def predict(self, offset: Array, values: Array) -> Array:
        """Each column of `values`, smoothed and taken to this offset."""
        predicted: Array = values[0] + (_terms(offset[None])[0] @ self.gains) @ (values - values[0])
        return predicted


def size(dimension: int) -> int:
    """How many samples determine the quadratic."""
    return 1 + dimension + len(_pairs(dimension)[0])


def regress(offsets: Array, values: Array, noise: float, misfit: float, least: float) -> Regression:
    """Fit values at offsets from a centre, given the last σ and τ, and the `least` that σ can be."""
    n, terms = offsets.shape[1], _terms(offsets)
    squares = np.einsum("ij,ij->i", offsets, offsets)
    growth = squares**3 * np.maximum(squares / NEAR**2, 1.0) ** 2
    unit, changes = noise, (values - values[squares.argmin()]) / noise
    spread = max(float(np.median(np.abs(changes) / np.maximum(squares, 1.0))), 1.0)
    priors = np.full(terms.shape[1], spread)
    priors[: n + 2] *= _VAGUE
    priors[-2:] *= _RADIAL
    cubic, inner, near = slice(-n - 2, -2), squares <= _INNER**2, squares <= NEAR**2
    is_pair = (np.linalg.norm(np.diff(offsets, axis=0), axis=1) <= _INNER) & (squares[1:] <= 1)
    noise, misfit = 1.0, max(misfit / unit, _LEAST_MISFIT)
    first = noise, misfit
    for _ in range(_PASSES):
        priors[cubic], deviations = misfit, np.sqrt(noise**2 + misfit**2 * growth)
        design = terms * priors / deviations[:, None]
        normal = design.T @ design
        normal[np.diag_indices_from(normal)] += 1 + 1e-13 * normal.diagonal()
        inverse = cho_solve(cho_factor(normal, check_finite=False), np.eye(len(normal)))
        gains = inverse @ design.T
        weights = gains @ (changes / deviations)
        residuals = changes - deviations * (design @ weights)
        errors = residuals**2
        freedom = (1 - np.einsum("ij,ji->i", design, gains)).clip(0.0)
        found = noise, misfit
        # The cubic terms, and the last estimate, count as further samples of τ.
        told = _PRIOR_SAMPLES[1] + float((1 - inverse.diagonal()[cubic]).sum())
        total = _PRIOR_SAMPLES[1] * min(first[1], 3 * misfit) ** 2
        total += misfit**2 * float(weights[cubic] @ weights[cubic])
        misfit = _likeliest(misfit, noise**2, growth[near], errors[near], freedom[near], told, total)
        pure = np.diff(residuals)[is_pair] ** 2 / 2
        noise = math.sqrt((pure.sum() + _PRIOR_SAMPLES[0]) / (len(pure) + _PRIOR_SAMPLES[0]))
        noise = max(noise, least / unit)
        misfit = max(misfit, _LEAST_MISFIT * noise)
        if np.abs(np.log(np.divide(found, (noise, misfit)))).max() < math.log(_SETTLED):
            break
    covariance = (unit * noise / found[0]) ** 2 * priors[:, None] * inverse * priors
    gains *= priors[:, None] / deviations
    # Where the inner samples lie off the model together, its value at the centre is off too.
    shift = float(residuals[inner].mean()) if inner.any() else 0.0
    bias = _significant(unit * shift, (unit * noise) ** 2 / max(int(inner.sum()), 1))
    quartic = _significant(unit * priors[-2] * weights[-2], covariance[-2, -2])
    covariance[0, 0] += bias**2
    distortion = math.hypot(unit * misfit, bias, _QUARTIC * quartic)
    return Regression(n, gains, covariance, unit * noise, unit * misfit, distortion)


def _significant(value: float, variance: float) -> float:
    return max(abs(value) - 2 * math.sqrt(variance), 0.0)


def _likeliest(
    guess: float,
    rest: Array | float,
    growth: Array | float,
    errors: Array,
    freedom: Array,
    count: float,
    total: float,
) -> float:
    """The s that best explains squared `errors` of variance rest + s²·growth.

    It must also explain `count` samples of variance s², whose squares sum to `total`.
    """
    squares = (guess * _FACTORS) ** 2
    variances = rest + squares[:, None] * growth + 0 * errors
    costs = np.log(variances) @ freedom + (1 / variances) @ errors
    return math.sqrt(squares[(costs + count * np.log(squares) + total / squares).argmin()])


def _pairs(n: int) -> tuple[Array, Array]:
    rows, columns = np.triu_indices(n) if n <= _MOST_COUPLED else np.diag_indices(n)
    return rows, columns  # type: ignore[return-value]


def _terms(offsets: Array) -> Array:
    """1, d, ‖d‖², the products dᵢdⱼ, d‖d‖², ‖d‖⁴ and ‖d‖⁶. With ‖d‖² a round bowl comes cheap."""
    rows, columns = _pairs(offsets.shape[1])
    squares = np.einsum("ij,ij->i", offsets, offsets)[:, None]
    products = offsets[:, rows] * offsets[:, columns]
    parts = np.ones_like(squares), offsets, squares, products, offsets * squares
    return np.hstack([*parts, squares**2, squares**3])
