"""The units in which linear constraints are well scaled, read from their coefficients."""

from dataclasses import dataclass
from statistics import median_low

import numpy as np

from lovomodel._arrays import Array
from lovomodel._sets.cones import FLOOR

# Sizes within this ratio are alike. DAQP squares it, and takes a pivot of 1e-11 for zero.
_ALIKE = 1e3
# Units are real if they explain this share of the scatter in the logarithms of the coefficients.
# They explain a tenth of that in a Gaussian kernel, whose entries merely decay.
_EXPLAINED = 0.5
# Passes of reweighting, after which a coefficient that is mere rounding has next to no say.
_PASSES = 8
# Units stay within this power of two, about 1e75, so that the squares of their ratios are finite.
_MOST_BITS = 250


@dataclass(frozen=True)
class Units:
    """How large each variable is.

    Attributes:
        sizes: Powers of two, so that a change of units rounds nothing. All equal unless mixed.
        floors: Entries of a point count as at least this large when rounding is estimated.
    """

    sizes: Array
    floors: Array

    @classmethod
    def of(cls, sizes: Array) -> "Units":
        """From estimates, which are evened out if they are alike."""
        if _are_alike(sizes):
            sizes = np.full(sizes.size, sizes.max() if _ALIKE * sizes.max() < 1 else 1.0)
        sizes = np.exp2(np.log2(sizes).round())
        # The ratios are surer than the level, so the floors err on the strict side.
        return cls(sizes, FLOOR * sizes / max(sizes.max(), 1.0))

    @property
    def is_mixed(self) -> bool:
        return bool(self.sizes.min() < self.sizes.max())

    @property
    def is_plain(self) -> bool:
        return bool((self.sizes == 1).all())


def _are_alike(matrix: Array) -> bool:
    """Whether, within each row, the entries that are not zero have much the same size."""
    sizes = np.abs(matrix)
    least = sizes.min(axis=-1, where=sizes > 0, initial=np.inf)
    return bool((sizes.max(axis=-1, initial=0.0) / _ALIKE <= least).all())


def natural_sizes(matrix: Array, offset: Array, widths: Array) -> Array:
    """Sizes of x at which the terms of `matrix @ x + offset` are alike in each row.

    An entry of which the rows say nothing has NaN. The widths of the bounds are upper limits.
    """
    is_joint = np.count_nonzero(matrix, axis=1) > 1
    tied = matrix[is_joint].any(axis=0)
    sizes = _lone_sizes(matrix[~is_joint], offset[~is_joint])
    if not tied.any():
        return sizes
    matrix, offset = matrix[is_joint][:, tied], offset[is_joint]
    limits = np.log2(np.where(widths > 0, widths, np.inf))[tied]
    bits = None if _are_alike(matrix) else _fitted_bits(matrix, offset, limits)
    if bits is None:  # One unit serves all. The largest offset shows whether it is small.
        level = (np.abs(offset) / np.abs(matrix).max(axis=1)).max() or np.inf
        bits = np.full(limits.size, min(np.log2(level), limits.max(), 0.0))
    else:  # Large offsets may only be loose limits.
        bits = np.minimum(bits - max(bits.min(), 0.0), limits)
    sizes[tied] = np.exp2(bits.clip(-_MOST_BITS, _MOST_BITS))
    return sizes


def _lone_sizes(matrix: Array, offset: Array) -> Array:
    """The limits that rows put on single entries, up to 1. A plain bound may only be a margin."""
    rows, entries = np.nonzero((np.abs(matrix) != 1) & (matrix != 0) & (offset != 0)[:, None])
    sizes = np.full(matrix.shape[1], np.nan)
    np.fmax.at(sizes, entries, np.abs(offset[rows] / matrix[rows, entries]))
    return sizes.clip(2.0**-_MOST_BITS, 1.0)


def _fitted_bits(matrix: Array, offset: Array, limits: Array) -> Array | None:
    """Curtis and Reid's scaling, in least absolute deviations. `None` if it explains little."""
    from scipy.sparse.csgraph import connected_components

    terms = np.abs(np.column_stack([matrix, offset]))
    present = terms > 0
    logs = np.log2(np.where(present, terms, 1.0))
    weights, scatters = present.astype(float), []
    groups = connected_components(weights.T @ weights > 0, directed=False)[1]
    # Only ratios are determined, so the last column of each group, such as the offset, is held.
    free = np.triu(groups[:, None] == groups, 1).any(axis=1)
    bits = np.zeros(groups.size)
    for _ in range(_PASSES):
        shares = weights / weights.sum(axis=1, keepdims=True)
        errors = logs + bits - (shares * (logs + bits)).sum(axis=1, keepdims=True)
        scatters.append(np.abs(errors[:, :-1][present[:, :-1]]).sum())
        laplacian = np.diag(weights.sum(axis=0)) - weights.T @ shares
        move = np.zeros(bits.size)
        move[free] = np.linalg.solve(laplacian[free][:, free], (weights * errors).sum(axis=0)[free])
        bits -= move
        weights = present / np.maximum(np.abs(errors - move + (shares @ move)[:, None]), 1.0)
    if scatters[-1] > (1 - _EXPLAINED) * scatters[0]:
        return None
    bits = bits[:-1]
    for group in set(groups) - {
        groups[-1]
    }:  # No offset sets their level, so most are taken as ordinary.
        own = groups[:-1] == group
        excess = (bits - limits)[own & np.isfinite(limits)]
        bits[own] -= max(median_low(bits[own]), median_low(excess) if excess.size else -np.inf)
    return bits
