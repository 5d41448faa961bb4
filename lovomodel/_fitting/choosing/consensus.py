"""Looking for a minority of rows that agree far better than the rest. No black box is called."""

import math

import numpy as np
from scipy.special import chdtr

from lovomodel._arrays import Array
from lovomodel._fitting.choosing.evidence import log_subsets

# Enough random subsets are tried to draw three from within a minority of this share, up to a limit.
_SHARE, _MOST_TRIALS = 0.15, 3000
# A sample of this many rows shows such a minority as well as all do.
_MOST_ROWS = 300
# A minority counts if chance would give one as tight this rarely, and if its largest residual is
# below this share of the scatter of all.
_RARE, _TIGHT = 1e-3, 0.5


def find_consensus(rows: Array, slopes: Array, steps: Array, seed: int) -> int | None:
    """About how many rows agree with the linearised model through some random subset, if any do.

    It counts false alarms: the number of subsets of a size, times the chance that
    Gaussian rows would all lie as near as these do.

    Args:
        rows: Residuals of shape `(r, d)`.
        slopes: Their changes along k directions, of shape `(k, r, d)`.
        steps: The squared step to which each row was rounded, within which nearness says nothing.
    """
    rng, (total, width), variance = np.random.default_rng(seed), rows.shape, float(np.mean(rows**2))
    sample = rng.permutation(total)[:_MOST_ROWS]
    count, size = len(sample), math.ceil(len(slopes) / width)
    keeps = np.arange(max(2 * size + 2, round(count * _SHARE / 2)), count // 2 + 1)
    if not (len(keeps) and size and variance):
        return None
    sizes = np.abs(slopes).max(axis=(1, 2), keepdims=True).clip(np.finfo(float).tiny)
    rows, design = rows[sample], np.moveaxis(slopes[:, sample] / sizes, 0, -1)
    trials = math.ceil(3 / max(_SHARE**size, 3 / _MOST_TRIALS))
    subsets = rng.integers(count, size=(trials, size))
    matrices = design[subsets].reshape(trials, size * width, -1)
    moves = np.linalg.pinv(matrices) @ rows[subsets].reshape(trials, -1, 1)
    left = rows.ravel() - moves[..., 0] @ design.reshape(count * width, -1).T
    squares = (left.reshape(trials, count, width) ** 2).sum(axis=2) + steps[sample] / 4
    reach = np.sort(squares, axis=1)[:, keeps - 1].min(axis=0).clip(1e-30 * variance)
    alarms = math.log(count) + log_subsets(count, keeps) + log_subsets(keeps, size)
    alarms += (keeps - size) * np.log(chdtr(width, reach / variance).clip(np.finfo(float).tiny))
    alarms[reach > _TIGHT**2 * width * variance] = np.inf
    if alarms.min() > math.log(_RARE):
        return None
    return round(float(keeps[alarms.argmin()] * total / count))
