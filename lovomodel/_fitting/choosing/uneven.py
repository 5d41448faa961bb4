"""Noise that grows with the signal, which may explain large residuals as well as outliers do.

Residuals alone do not show the signal, but their Jacobian does: the column of an amplitude is the
signal's shape, and so is the sum of all columns, each times its parameter, in a linear model.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import orth

from lovomodel._arrays import Array, Indices
from lovomodel._fitting.choosing.evidence import UnevenFit
from lovomodel._lowder.models.residual import ResidualModel
from lovomodel._problem.flat_problem import FlatProblem
from lovomodel._problem.objective.squares import squares

# The variance goes as a power of the signal: 1 for counts, 2 for a constant relative error.
_POWERS = 1, 2
# To that is added a floor, as a share of the largest variance.
_FLOORS = 1e-1, 1e-2, 1e-3, 1e-4, 1e-6
# Only this many candidate signals are weighed: those that correlate best with the residuals' sizes,
# by at least one standard deviation of chance.
_SIGNALS = 3
# Directions in which the residuals change by less than this share are left alone.
_SINGULAR = 1e-8

UNEVEN = (
    "The data favour uneven noise, which grows with the signal, so large residuals there were not "
    "taken for outliers. For a better fit, weight the rows by their sigma."
)


class NoiseProfile(NamedTuple):
    """One way in which the noise may differ from row to row.

    Attributes:
        variances: The relative variance of each row.
        log_prior: The logarithm of its odds against even noise, beforehand.
        basis: Orthonormal changes in the residuals that x can make, of shape `(k, r, d)`.
    """

    variances: Array
    log_prior: float
    basis: Array

    def weighted_fit(self, rows: Array, order: Indices, keep: int) -> UnevenFit:
        """The rows in this order, after a weighted Gauss-Newton step on the first `keep`.

        An unweighted fit misses the rows of small variance by more than their noise, which must not
        count against the profile.
        """
        variances, is_kept = self.variances[order], np.zeros((len(rows), 1), dtype=bool)
        is_kept[order[:keep]] = True
        weights = np.exp(np.log(variances[:keep]).mean()) / self.variances[:, None]
        flat = self.basis.reshape(len(self.basis), rows.size)
        kept = (self.basis * is_kept).reshape(flat.shape)
        weighted = kept * np.repeat(weights, rows.shape[1])
        ridge = _SINGULAR * np.eye(len(flat))
        normal, plain = weighted @ flat.T + ridge, kept @ flat.T + ridge
        step = np.linalg.solve(normal, weighted @ np.where(is_kept, rows, 0.0).ravel())
        log_volume = (np.linalg.slogdet(plain)[1] - np.linalg.slogdet(normal)[1]) / 2
        refitted = squares(rows - (step @ flat).reshape(rows.shape))
        return UnevenFit(variances, refitted[order], float(log_volume))


def profiles(
    problem: FlatProblem, model: ResidualModel, rows: Array, observed: Array | None
) -> Iterator[NoiseProfile]:
    """Ways in which the noise may grow. Together they are as likely beforehand as even noise.

    Args:
        rows: The residuals of the fit with the best `keep` so far.
        observed: What the residuals were subtracted from, if that is known.
    """
    if not (model.others and model.coordinates.dimension):
        return
    sizes = np.sqrt(squares(rows))
    slopes = np.nan_to_num(model.surrogate.slopes, posinf=0.0, neginf=0.0)
    basis = orth((slopes / _sizes(slopes).clip(1e-300)[:, None]).T, _SINGULAR).T
    basis = basis.reshape(len(basis), *model.centre.rows.shape)
    signals = [] if observed is None else [_sizes(observed + rows)]
    signals = [
        signal for signal in (*signals, *_columns(problem, model)) if signal.max() > signal.min()
    ]
    scores = np.array([_rank_correlation(signal, sizes) for signal in signals])
    for signal in (signals[i] for i in np.argsort(-scores)[:_SIGNALS] if scores[i] > 1):
        for power in _POWERS:
            for floor in _FLOORS:
                log_prior = -math.log(len(signals) * len(_POWERS) * len(_FLOORS))
                yield NoiseProfile((signal / signal.max()) ** power + floor, log_prior, basis)


def _columns(problem: FlatProblem, model: ResidualModel) -> Iterator[Array]:
    """Candidate signals: the size of each row of Jx, and then of each column of J."""
    slopes, shape = model.surrogate.slopes, model.centre.rows.shape
    entries = model.x.copy()
    if problem.transform.log is not None:
        entries[problem.transform.log.indices] = 1.0  # these columns already hold that factor
    for move in (entries, *np.eye(problem.n)):
        yield _sizes((model.coordinates.offset(move) @ slopes).reshape(shape))


def _sizes(rows: Array) -> Array:
    sizes: Array = np.nan_to_num(np.linalg.norm(rows, axis=1), posinf=0.0)
    return sizes


def _rank_correlation(signal: Array, sizes: Array) -> float:
    """Spearman's correlation, in units of its standard deviation by chance."""
    is_finite = np.isfinite(sizes)
    one, other = (np.argsort(np.argsort(v[is_finite], kind="stable")) for v in (signal, sizes))
    return float(np.corrcoef(one, other)[0, 1]) * math.sqrt(len(one) - 1) if len(one) > 1 else 0.0
