"""Least-change interpolation: the gradient and Hessian that sampled values suggest.

Powell's model takes the change in the Hessian of least Frobenius norm. That is kernel
interpolation with the kernel (s·t)², and equally the mean under a Gaussian prior on the change.
The second view lets a prior say more, and lets the data choose between priors by their evidence.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from lovomodel._arrays import TINY, Array

# Where no other reason is given, these were set by hand, with MW, HS, QD and seeds 0 and 2 of
# MIX in view.

# Keeps the kernel definite when samples are collinear or nearly coincide.
_JITTER = 1e-12
# It grows by this factor while the factorisation fails, up to this limit.
_JITTER_GROWTH, _MOST_JITTER = 1e3, 1e3
# The prior variance of a change in proportion to the Hessian.
_RESCALING = 20.0
# The same for another component's Hessian, and for the diagonal of a separable one.
_SHARED, _CERTAIN = 1e3, 1e6
# The weight of cubic and quartic terms beside another component's Hessian.
_SHARED_HIGHER_TERMS = 0.3
# Beside noise, the change in the Hessian is taken to be this share of it.
_EXPECTED_CHANGE = 0.1
# The share of the largest curvature that the metric adds in every direction.
_METRIC_FLOOR = 1e-3
# A ridge near rounding, which gives the least gradient where the samples do not span.
_RIDGE = 1e-13
# The matrices of a fit: the cosines, the Frobenius kernel, and three for scratch.
_MATRICES = 5


class Interpolant(NamedTuple):
    """A model, and the log marginal likelihood of its prior, up to a constant."""

    gradient: Array
    hessian: Array
    evidence: float


def curvature_metric(hessian: Array) -> Array:
    """|H|^½, regularised. A change measured in it is judged beside the curvature in its direction.

    That is what sets BFGS above Powell's symmetric Broyden update in narrow valleys. The square
    root hedges against H being wrong.
    """
    size = np.abs(hessian).max()
    if not size:
        return np.eye(len(hessian))
    curvatures, axes, _ = lapack.dsyevd(hessian / size)
    weights = np.abs(curvatures)
    metric: Array = (axes * (weights / weights.max() + _METRIC_FLOOR) ** 0.5) @ axes.T
    return metric


class Interpolation:
    """The conditions m(s) − m(0) = f(s) − f(0), for each sampled offset s from the iterate.

    Each is divided by s·Ws, for the metric W, so that near and far samples weigh alike in
    floating point.
    """

    def __init__(
        self, offsets: Array, differences: Array, metric: Array, noise: float = 0.0
    ) -> None:
        self._offsets = offsets
        self._duals = offsets @ metric
        self._squares = np.einsum("ij,ij->i", self._duals, offsets)
        lengths = np.sqrt(self._squares)
        # One block serves every fit, as allocating these takes longer than filling them.
        block = np.empty((_MATRICES, len(lengths), len(lengths)))
        self._cosines, self._frobenius, *self._scratch = block
        np.matmul(self._duals / lengths[:, None], offsets.T / lengths, out=self._cosines)
        np.square(self._cosines, out=self._frobenius)
        self._linear = offsets / self._squares[:, None]
        self._noise = noise / self._squares
        self._targets = (differences.T / self._squares).T
        # Lengths in units of the distance within which 2n samples lie.
        rank = min(2 * offsets.shape[1], len(lengths) - 1)
        self._lengths = lengths / np.partition(lengths, rank)[rank]

    def least_change(
        self, hessian: Array, higher_terms: float, trust: float = _RESCALING
    ) -> Interpolant:
        """The least change to `hessian`, which is cheaper by `trust` if it is a mere rescaling.

        With `higher_terms` zero the quadratic interpolates. Otherwise cubic and quartic terms of
        that weight are fitted and then left out, so that far samples do not distort the model.
        """
        explained = 0.5 * np.einsum("ij,ij->i", self._offsets @ hessian, self._offsets)
        explained /= self._squares
        size = float(np.abs(explained).max()) or 1.0
        shape = explained / size
        np.multiply.outer(trust * shape, shape, out=self._scratch[0])
        kernel = self._kernel(higher_terms, size)
        gradient, weights, evidence = self._solve(kernel, self._targets - explained)
        change = (self._duals.T * (weights / self._squares)) @ self._duals
        factor = 1 + trust * float(weights @ shape) / size
        return Interpolant(gradient, factor * hessian + (change + change.T), evidence)

    def least_changes(self, may_shrink: bool) -> tuple[Array, Array, Array]:
        """For many outputs, whose differences are followed by what their old Hessians explain.

        Returns for each the gradient, the least change in the Hessian, and the factor up to one by
        which the old Hessian is multiplied first.
        """
        self._scratch[0][:] = 0.0
        gradients, weights, _ = self._solve(self._kernel(0.0, 1.0), self._targets)
        (p, n), duals, explained = self._duals.shape, self._duals, np.hsplit(self._targets, 2)[1]
        products = [np.einsum("pk,pk->k", part, explained) for part in np.hsplit(weights, 2)]
        factors = np.nan_to_num(products[0] / np.abs(products[1]), nan=1.0).clip(0.0, 1.0)
        factors = factors if may_shrink else np.ones(len(factors))
        gradients, weights = (
            new - factors * old for new, old in (np.hsplit(gradients, 2), np.hsplit(weights, 2))
        )
        squares = (duals[:, :, None] * duals[:, None, :]).reshape(p, n * n)
        hessians = 2 * ((weights.T / self._squares) @ squares).reshape(-1, n, n)
        return gradients.T, hessians, factors

    def _kernel(self, higher_terms: float, size: float) -> Array:
        """Add to what the first scratch matrix holds. `size` is that of the Hessian."""
        kernel, degree, higher = self._scratch
        kernel += self._frobenius
        if higher_terms:
            lengths = higher_terms * self._lengths
            np.multiply.outer(lengths, lengths, out=degree)
            degree *= self._cosines  # s·t, which raises a degree by one
            np.multiply(degree, self._frobenius, out=higher)
            higher += kernel
            higher *= degree
            kernel += higher
        if self._noise.any():
            # The iterate's own error is in every difference.
            errors = self._noise / (_EXPECTED_CHANGE * size)
            kernel += np.diag(errors * errors) + np.outer(errors, errors)
        return kernel

    def proportional(self, hessian: Array) -> Interpolant:
        """The model whose Hessian is nearly a multiple of another component's."""
        return self.least_change(hessian, higher_terms=_SHARED_HIGHER_TERMS, trust=_SHARED)

    def separable(self) -> Interpolant:
        """The model whose Hessian is all but diagonal, which 2n + 1 samples determine."""
        diagonal = self._offsets * self._linear
        kernel = self._frobenius / _CERTAIN + diagonal @ diagonal.T
        gradient, weights, evidence = self._solve(kernel, self._targets)
        coupling = (self._duals.T * (weights / self._squares / _CERTAIN)) @ self._duals
        return Interpolant(
            gradient, 2 * np.diag(weights @ diagonal) + (coupling + coupling.T), evidence
        )

    def _solve(self, kernel: Array, targets: Array) -> tuple[Array, Array, float]:
        """Solve Kλ + Pg = b, Pᵀλ = 0, by whitening with K's Cholesky factor."""
        p, n = self._linear.shape
        diagonal = kernel.diagonal().copy()
        jitter, failed = _JITTER, 1
        while failed and jitter < _MOST_JITTER:
            kernel.flat[:: p + 1] = diagonal * (1 + jitter)
            factor, failed = lapack.dpotrf(kernel.T, lower=True, clean=False)
            jitter *= _JITTER_GROWTH
        white, _ = lapack.dtrtrs(factor, np.column_stack([self._linear, targets]), lower=True)
        system = np.zeros((p + n, white.shape[1]), order="F")
        columns = n if targets.ndim == 1 else slice(n, None)
        system[:p] = white
        np.fill_diagonal(system[p:], _RIDGE * np.abs(white[:, :n]).max())
        triangle, solution, _ = lapack.dgels(system[:, :n], system[:, columns])
        gradient = solution[:n]
        residual = white[:, columns] - white[:, :n] @ gradient
        weights, _ = lapack.dtrtrs(factor, residual, lower=True, trans=1)
        volume = np.log(
            np.abs(np.concatenate([factor.diagonal(), triangle.diagonal(), self._squares]))
        )
        evidence = -(p - n) / 2 * math.log(float(np.vdot(residual, residual)) + TINY) - volume.sum()
        return gradient, weights, evidence
