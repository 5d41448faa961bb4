"""How well each value of `keep` explains a set of residuals.

Kept rows are taken to be Gaussian with one unknown scale, times a given profile if the noise is
uneven. The norms of dropped rows are taken to be log-normal, with unknown centre and spread. Every
number of outliers is equally likely, and so is every subset of that size. The evidence is the
likelihood with all the unknowns integrated out, so it has no unit and pays for the freedom to
choose a subset, which matters most in small samples.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtri, gammaln

from lovomodel._arrays import Array, Indices

# The width, in natural logarithms, of the range in which the outliers' typical size may lie.
_RANGE = 10.0
# The inverse-gamma prior on the variance of their logarithms: a spread of about a half.
_SHAPE, _RATE = 1.0, 0.2
# A dropped row must be at least as rare as a Gaussian 2.5 standard deviations out.
_RARE = 0.0124


class Weighing(NamedTuple):
    """One entry for each `keep` that was asked about.

    Attributes:
        scale: The standard deviation of one kept residual.
        gap: The smallest dropped row's root mean square, in its own scales; NaN if none is finite.
        is_clear: Whether that row stands out from the kept ones.
    """

    log_evidence: Array
    scale: Array
    gap: Array
    is_clear: NDArray[np.bool_]


def weigh(
    squares: Array,
    keeps: Indices,
    width: int,
    unknowns: int,
    resolution: float,
    profiles: Sequence[Array | None],
) -> Iterator[Weighing]:
    """Weigh each of `keeps`, given the finite squared norms of the rows in ascending order.

    Args:
        width: The number of residuals in a row.
        resolution: Residuals below this are rounding errors.
        profiles: For each weighing, the relative variances of the rows; `None` if they are equal.
    """
    count, dropped = len(squares), len(squares) - keeps
    squares = squares + max(width * resolution**2, 1e-300)
    freedom = np.maximum(keeps * width - unknowns, 1)
    subsets = gammaln(count + 1) - gammaln(keeps + 1) - gammaln(dropped + 1)
    common = gammaln(freedom / 2) + _of_outliers(squares, width)[dropped] - subsets
    scale = np.sqrt(np.cumsum(squares)[keeps - 1] / freedom)
    for variances in profiles:
        standard = squares if variances is None else squares / variances
        total = np.cumsum(standard)[keeps - 1]
        typical = 0.0 if variances is None else np.cumsum(np.log(variances))[keeps - 1] / keeps
        least_dropped = np.minimum.accumulate(standard[::-1])[::-1]
        following = np.append(least_dropped, np.nan)[keeps] / (total / freedom)
        yield Weighing(
            log_evidence=common - freedom / 2 * (np.log(math.pi * total) + typical),
            scale=scale,
            gap=np.sqrt(following / width),
            is_clear=~(following < chdtri(width, _RARE)),
        )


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
