"""A quadratic regression that tells noise from misfit.

The scatter of a sample at distance d has the variance σ² + τ²d⁶: noise, and the higher terms that a
quadratic leaves out. On a sphere most of those terms average out. The rest, dᵢ‖d‖² and functions of
‖d‖ alone, pass for slope and value, so they are fitted too and widen the errors. σ comes from the
differences between close samples, and τ from restricted maximum likelihood.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from lovomodel._arrays import Array, Indices

# Misfit grows with this power of the distance: the first order that a quadratic leaves out.
MISFIT_ORDER = 3

# Where no other reason is given, these were set by hand, with noise on seeds 0, 1 and 3 of MIX
# in view.

# Beyond so many variables the cross terms are too many to fit. Opposite samples cancel them.
_MOST_COUPLED = 40
# Two samples within the first of these distances differ by noise alone. Those within the second of
# the centre give τ.
_CLOSE, NEAR = 0.3, 2.0
# The last estimates of σ and of τ count as so many samples.
_PRIOR_FOR_NOISE, _PRIOR_FOR_MISFIT = 6.0, 0.5
# Each pass tries these multiples of τ, and the passes end once neither σ nor τ changes much.
_FACTORS, _PASSES, _SETTLED = np.geomspace(0.1, 10.0, 95), 5, 1.25
# τ is at least this share of σ, below which no samples could show it.
_LEAST_MISFIT = 0.03
# The prior deviation of a term that the samples alone are to decide, over the spread of the values.
_VAGUE = 1e3
# The same for the radial terms, and the share of each that counts as misfit although it is fitted.
_RADIAL, _RADIAL_HARM = (0.3, 0.03, 0.05), (0.1, 0.0, 0.3)
# Those terms come last: these powers of ‖d‖², and the step 1 − exp(−c‖d‖⁴) with this c.
_RADIAL_TERMS, _RADIAL_POWERS, _STEEPNESS = slice(-len(_RADIAL), None), (2, 3), 8
# A pass expects τ to be at most so many times that of the pass before.
_MISFIT_GROWTH = 3
# A ridge near rounding, as a share of the diagonal, which keeps the normal equations definite.
_RIDGE = 1e-13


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
        """About the standard error of the second-order term over a unit in any one direction."""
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
    """Fit values, in the order of their calls, given the last σ and τ and the `least` σ."""
    fit = _WeightedFit(offsets, (values - values.min()) / noise)  # in units of the last σ
    first = max(misfit / noise, _LEAST_MISFIT)
    levels = 1.0, first
    for _ in range(_PASSES):
        fit.solve(*(used := levels))
        sigma = max(fit.pure_error(), least / noise)
        expected = min(first, _MISFIT_GROWTH * used[1])
        levels = sigma, max(fit.likeliest_misfit(expected), _LEAST_MISFIT * sigma)
        if np.abs(np.log(np.divide(used, levels))).max() < math.log(_SETTLED):
            break
    covariance = np.square(noise * levels[0] / used[0]) * fit.covariance
    errors = np.sqrt(covariance.diagonal()[_RADIAL_TERMS])
    radial = noise * np.abs(fit.coefficients[_RADIAL_TERMS]) - 2 * errors
    distortion = math.hypot(noise * levels[1], *(radial.clip(0.0) * _RADIAL_HARM))
    n = offsets.shape[1]
    return Regression(n, fit.gains, covariance, noise * levels[0], noise * levels[1], distortion)


class _WeightedFit:
    """Least squares with normal priors on the coefficients, for given σ and τ."""

    def __init__(self, offsets: Array, values: Array) -> None:
        n, self._terms, self._values = offsets.shape[1], _terms(offsets), values
        squares = np.einsum("ij,ij->i", offsets, offsets)
        self._growth = squares**MISFIT_ORDER * np.maximum(squares / NEAR**2, 1.0) ** 2
        self._is_near, self._cubic = squares <= NEAR**2, slice(-n - len(_RADIAL), -len(_RADIAL))
        is_close = np.linalg.norm(np.diff(offsets, axis=0), axis=1) <= _CLOSE
        self._is_pair = is_close & (squares[1:] <= 1)
        differences = np.abs(values - values[squares.argmin()]) / np.maximum(squares, 1.0)
        self._priors = np.full(self._terms.shape[1], max(float(np.median(differences)), 1.0))
        self._priors[: n + 2] *= _VAGUE
        self._priors[_RADIAL_TERMS] *= _RADIAL

    def solve(self, noise: float, misfit: float) -> None:
        priors, self._levels = self._priors, (noise, misfit)
        priors[self._cubic] = misfit
        deviations = np.sqrt(noise**2 + misfit**2 * self._growth)
        design = self._terms * priors / deviations[:, None]
        normal = design.T @ design
        normal[np.diag_indices_from(normal)] += 1 + _RIDGE * normal.diagonal()
        inverse = cho_solve(cho_factor(normal, check_finite=False), np.eye(len(normal)))
        gains = inverse @ design.T
        self._freedom = (1 - np.einsum("ij,ji->i", design, gains)).clip(0.0)
        self.gains = priors[:, None] * gains / deviations
        self.covariance = priors[:, None] * inverse * priors
        self.coefficients = self.gains @ self._values
        self._residuals = self._values - self._terms @ self.coefficients

    def pure_error(self) -> float:
        """σ, drawn towards 1 as far as there are few close pairs."""
        halves = np.diff(self._residuals)[self._is_pair] ** 2 / 2
        return math.sqrt((halves.sum() + _PRIOR_FOR_NOISE) / (len(halves) + _PRIOR_FOR_NOISE))

    def likeliest_misfit(self, expected: float) -> float:
        """The cubic terms, and what is expected, count as samples of τ beside the residuals."""
        (noise, misfit), near, cubic = self._levels, self._is_near, self._cubic
        squares = (misfit * _FACTORS) ** 2
        variances = noise**2 + squares[:, None] * self._growth[near]
        costs = (
            np.log(variances) @ self._freedom[near] + (1 / variances) @ self._residuals[near] ** 2
        )
        count = _PRIOR_FOR_MISFIT + (1 - self.covariance.diagonal()[cubic] / misfit**2).sum()
        total = _PRIOR_FOR_MISFIT * expected**2 + (self.coefficients[cubic] ** 2).sum()
        return math.sqrt(squares[(costs + count * np.log(squares) + total / squares).argmin()])


def _pairs(n: int) -> tuple[Indices, ...]:
    return np.triu_indices(n) if n <= _MOST_COUPLED else np.diag_indices(n)


def _terms(offsets: Array) -> Array:
    """1, d, ‖d‖², the products dᵢdⱼ, d‖d‖², and three radial terms.

    With ‖d‖² a round bowl comes cheap. The last term is a step between the inner samples and the
    others, so that the shape of the bowl far out does not move the value at its centre.
    """
    rows, columns = _pairs(offsets.shape[1])
    squares = np.einsum("ij,ij->i", offsets, offsets)[:, None]
    products = offsets[:, rows] * offsets[:, columns]
    parts = np.ones_like(squares), offsets, squares, products, offsets * squares
    powers = [squares**power for power in _RADIAL_POWERS]
    return np.hstack([*parts, *powers, -np.expm1(-_STEEPNESS * squares**2)])
