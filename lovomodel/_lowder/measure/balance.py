"""Units from the first samples of several outputs, which have no common size."""

import math

import numpy as np
from numpy.typing import NDArray

from lovomodel._arrays import Array
from lovomodel._lowder.measure.stencil import LEAP

# These were set by hand, on the HSC suite, with its variables in random units.
# A unit is wrong if its effects are this factor from the typical ones.
_UNBALANCED = 100.0
# The sweeps that part the sizes of the outputs from those of the steps.
_SWEEPS = 30


def balancing_factors(effects: Array, is_trusted: NDArray[np.bool_]) -> Array:
    """By how much to stretch each step, so that all change the outputs about alike.

    It fits log|effect| by a term for each step and one for each output, as in Curtis and Reid's
    scaling of matrices.

    Args:
        effects: The size of each output's change, with a row for each step; 0 if none showed.
        is_trusted: Which steps have a length that is more than a blind guess.
    """
    is_seen = (effects > 0) & np.isfinite(effects)
    logarithms, excess = np.log(np.where(is_seen, effects, 1.0)), np.zeros(len(effects))
    for _ in range(_SWEEPS):
        sizes = ((logarithms - excess[:, None]) * is_seen).sum(0) / is_seen.sum(0).clip(1)
        excess = ((logarithms - sizes) * is_seen).sum(1) / is_seen.sum(1).clip(1)
    if not (is_felt := is_seen.any(axis=1)).any():
        return np.ones(len(effects))
    anchors = is_felt & is_trusted if (is_felt & is_trusted).any() else is_felt
    excess -= np.sort(excess[anchors])[(anchors.sum() - 1) // 2]
    is_wrong = is_felt & (np.abs(excess) > math.log(_UNBALANCED))
    return np.where(is_wrong, np.exp(-excess).clip(1 / LEAP, LEAP), 1.0)
