"""How well each value of `keep` explains a set of residuals.

Kept rows are taken to be Gaussian with one unknown scale, times a given profile if the noise is
uneven. The norms of dropped rows are taken to be log-normal, with unknown centre and spread. Every
number of outliers is equally likely, and so is every subset of that size. The evidence is the
likelihood with all the unknowns integrated out, so it has no unit and pays for the freedom to
choose a subset, which matters most in small samples.
"""

import math
from collections.abc import Iterable, Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtri, gammaln

from lovomodel._arrays import Array, Indices
from lovomodel._fitting.choosing.ties import Ties
from lovomodel._solving.fit.inliers import efficiency

# The width, in natural logarithms, of the range in which the outliers' typical size may lie.
_RANGE = 10.0
# The inverse-gamma prior on the variance of their logarithms: a spread of about a half.
_SHAPE, _RATE = 1.0, 0.2
# A dropped row must be at least as rare as a Gaussian 2.5 standard deviations out.
_RARE = 0.0124
# m dropped rows form a cluster if they lie among the 1.5 m rows of largest variance. Under noise in
# proportion to the signal, the m largest residuals spread over 3 m such rows or more.
_CLUSTER = 1.5


class UnevenFit(NamedTuple):
    """A fit that is weighted for uneven noise, with its rows in the order of the plain fit's.

    Attributes:
        variances: The relative variance of each row.
        squares: Its squared norm after a fit with those weights.
        log_volume: The logarithm of the volume of the x that fit, over that under even noise of
            the same geometric mean. It penalises a close fit to a few rows of small variance.
    """

    variances: Array
    squares: Array
    log_volume: float


class Evidence(NamedTuple):
    """One entry for each `keep` that was asked about.

    Attributes:
        scale: The standard deviation of one kept residual.
        gap: The smallest dropped row's root mean square, over its standard deviation; NaN if no
            finite row is dropped.
        is_clear: Whether the dropped rows stand out from the kept ones.
        log_cluster: What to add to the evidence for even noise if the dropped rows are those of
            largest variance. Outliers cluster like that where a detector saturates.
    """

    log_evidence: Array
    scale: Array
    gap: Array
    is_clear: NDArray[np.bool_]
    log_cluster: Array


def weigh(
    squares: Array,
    keeps: Indices,
    width: int,
    unknowns: int,
    resolution: float,
    ties: Ties,
    fits: Iterable[UnevenFit | None],
) -> Iterator[Evidence]:
    """Weigh each of `keeps`, given the finite squared norms of the rows in ascending order.

    Args:
        width: The number of residuals in a row.
        resolution: Residuals below this are rounding errors.
        ties: Those of the same rows.
        fits: One for each `Evidence` to give: the same rows under uneven noise, or `None` for even.
    """
    count, dropped = len(squares), len(squares) - keeps
    floor = max(width * resolution**2, 1e-300) + ties.hidden(squares)
    drops_rounding = np.append(False, np.logical_or.accumulate(ties.is_next_level(squares)[::-1]))
    squares = squares + floor
    freedom = np.maximum(keeps * width - unknowns, 1)
    common = (
        gammaln(freedom / 2) + _of_outliers(squares, width)[dropped] - log_subsets(count, dropped)
    )
    scale = np.sqrt(np.cumsum(squares)[keeps - 1] / freedom)
    rare, shrinkage = chdtri(width, _RARE), _shrinkage(keeps / count, width)
    for fit in fits:
        standard = squares if fit is None else (fit.squares + floor) / fit.variances
        total = np.cumsum(standard)[keeps - 1]
        evidence, cluster = common - freedom / 2 * np.log(math.pi * total), np.zeros(len(keeps))
        if fit is not None:
            typical = np.cumsum(np.log(fit.variances))[keeps - 1] / keeps
            evidence += fit.log_volume - freedom / 2 * typical
            cluster = _of_cluster(fit.variances, dropped)
        largest = standard[::-1]
        following = np.append(np.nan, np.minimum.accumulate(largest))[dropped] / (total / freedom)
        middle = np.exp(np.append(np.nan, np.cumsum(np.log(largest)))[dropped] / dropped)
        # The dropped rows are a mere tail if they are typical of noise whose core was kept.
        is_tail = middle / (total / freedom) * shrinkage < rare
        yield Evidence(
            log_evidence=evidence,
            scale=scale,
            gap=np.sqrt(following / width),
            is_clear=~(following < rare) & ~is_tail & ~drops_rounding[dropped],
            log_cluster=cluster,
        )


def log_subsets(count: int | Indices, size: int | Indices) -> Array:
    """The logarithm of the number of subsets of this size."""
    return np.asarray(gammaln(count + 1) - gammaln(size + 1) - gammaln(count - size + 1))


def _of_cluster(variances: Array, dropped: Indices) -> Array:
    """The log prior that a subset gains as one of the few among the rows of largest variance."""
    count = len(variances)
    ranks = count - np.searchsorted(np.sort(variances), variances[::-1][: dropped.max()])
    spans = np.append(0, np.maximum.accumulate(ranks))[dropped]
    gains, is_cluster = np.zeros(len(dropped)), spans <= _CLUSTER * dropped
    sizes = dropped[is_cluster]
    gains[is_cluster] = (
        log_subsets(count, sizes) - log_subsets(spans[is_cluster], sizes) - np.log(sizes + 1)
    )
    return gains.clip(0)


def _shrinkage(shares: Array, width: int) -> Array:
    """The variance of the smallest share of Gaussian rows, over that of all.

    Shares below a half count as a half, or a small minority of good rows could never be kept.
    """
    return np.interp(shares, *_shrinkages(width))


@cache
def _shrinkages(width: int) -> tuple[Array, Array]:
    shares = np.linspace(0.5, 1.0, 101)
    return shares, np.array([efficiency(share, width) / share for share in shares])


def _of_outliers(squares: Array, width: int) -> Array:
    """The log evidence of the largest 0, 1, 2, ... rows as outliers."""
    logs = np.log(squares[::-1]) / 2
    count = np.arange(1, len(logs) + 1)
    centred = logs - logs[0]
    scatter = np.cumsum(centred**2) - np.cumsum(centred) ** 2 / count
    shape = _SHAPE + (count - 1) / 2
    sizes = (
        gammaln(shape) - gammaln(_SHAPE)
        + _SHAPE * math.log(_RATE) - shape * np.log(_RATE + scatter.clip(0) / 2)
        - (count - 1) / 2 * math.log(2 * math.pi) - np.log(_RANGE * np.sqrt(count))
    )  # fmt: skip
    # From the density of a row's logarithmic norm to that of the row.
    sphere = math.log(2) + width / 2 * math.log(math.pi) - math.lgamma(width / 2)
    return np.append(0.0, sizes - count * sphere - width * np.cumsum(logs))
