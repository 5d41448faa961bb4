"""How well each value of `keep` explains a set of residuals.

Kept rows are taken to be Gaussian with one unknown scale. The norms of dropped rows are taken to
be log-normal, with unknown centre and spread. Every number of outliers is equally likely, and so
is every subset of that size. The evidence is the likelihood with all the unknowns integrated out,
so it has no unit and pays for the freedom to choose a subset, which matters most in small samples.
"""

import math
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
        gap: The smallest dropped row's root mean square, in scales; NaN if none is finite.
        is_clear: Whether that row stands out from the kept ones.
    """

    log_evidence: Array
    scale: Array
    gap: Array
    is_clear: NDArray[np.bool_]


def weigh(squares: Array, keeps: Indices, width: int, unknowns: int, resolution: float) -> Weighing:
    """Weigh each of `keeps`, given the finite squared norms of the rows in ascending order.

    Args:
        width: The number of residuals in a row.
        resolution: Residuals below this are rounding errors.
    """
    count, dropped = len(squares), len(squares) - keeps
    squares = squares + max(width * resolution**2, 1e-300)
    total = np.cumsum(squares)[keeps - 1]
    freedom = np.maximum(keeps * width - unknowns, 1)
    kept = gammaln(freedom / 2) - freedom / 2 * np.log(math.pi * total)
    subsets = gammaln(count + 1) - gammaln(keeps + 1) - gammaln(dropped + 1)
    variance = total / freedom
    following = np.append(squares, np.nan)[keeps] / variance
    return Weighing(
        log_evidence=kept + _of_outliers(squares, width)[dropped] - subsets,
        scale=np.sqrt(variance),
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
