"""What trimming does to the errors: which rows are good, and what dropping some of them costs."""

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtr, chdtri

from lovomodel._arrays import Array, Indices

# A dropped row is an outlier if it is as rare as a Gaussian 3 standard deviations out.
_RARE = 0.0027


def efficiency(share: float, width: float) -> float:
    """The variance of least squares over that of a fit which keeps this share of Gaussian rows.

    For rows of one residual it is α − 2qφ(q), with q = Φ⁻¹((1 + α)/2). It is also the share of
    the sum of squares that the kept rows hold.
    """
    return float(chdtr(width + 2, float(chdtri(width, 1 - share)))) if share < 1 else 1.0


def find_inliers(squares: Array, widths: Indices, kept: Indices, freedom: int) -> NDArray[np.bool_]:
    """The kept rows, and those dropped ones that noise alone could have given.

    The scale comes from the kept rows, corrected for the share of the inliers that they are. The
    search starts from all finite rows and removes some. Adding rows to the kept ones instead would
    stop at the first chance gap between residuals.
    """
    is_inlier, total, width = np.isfinite(squares), squares[kept].sum(), widths[kept].mean()
    sizes, position = np.unique(widths, return_inverse=True)
    limits = chdtri(sizes, _RARE)[position]
    while True:
        share = len(kept) / int(is_inlier.sum())
        variance = total / freedom * share / efficiency(share, width)
        is_near = is_inlier & (squares <= limits * variance)
        is_near[kept] = True
        if is_near.sum() == is_inlier.sum():
            return is_inlier
        is_inlier = is_near
