"""(JᵀJ)⁻¹ from slopes of limited accuracy, some of whose combinations may be zero."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import null_space

from lovomodel._arrays import Array

# A singular value of J counts as zero unless it is this many times the error of the slopes.
_RESOLVED = 2.0
# An entry is undetermined if those singular values, set equal to that error, would give it a
# standard error this many times what the others give. The slopes' error alone can cause a factor 1.
_OUTWEIGHED = 3.0
# Normals that differ by less are the same.
_PARALLEL = 1e-6


class Inverse(NamedTuple):
    """(JᵀJ)⁻¹ in the directions that the data determine.

    Attributes:
        axes: Offsets, a column each, that change the residuals by orthonormal vectors. Their outer
            product is the inverse.
        is_undetermined: For each entry of x, whether it changes along some other direction.
    """

    axes: Array
    is_undetermined: NDArray[np.bool_]


def invert(slopes: Array, errors: Array, moves: Array, normals: Array) -> Inverse:
    """Invert among the offsets that are orthogonal to `normals`.

    Args:
        slopes: The change in the residuals along each coordinate, a row each.
        errors: How far each of those rows may be off.
        moves: The change in x along each coordinate.
    """
    basis: Array = np.diag(1 / errors)
    if len(normals):
        scaled = normals / errors
        basis = basis @ null_space(scaled / sizes_of(scaled)[:, None], _PARALLEL)
    triangle = np.linalg.qr(slopes.T @ basis, mode="r")
    _, singular, right = np.linalg.svd(triangle)
    rank, directions = int((singular > _RESOLVED).sum()), basis @ right.T
    axes = directions[:, :rank] / singular[:rank]
    unseen, seen = sizes_of(moves.T @ directions[:, rank:]), sizes_of(moves.T @ axes)
    return Inverse(axes, unseen > _OUTWEIGHED * seen)


def sizes_of(rows: Array) -> Array:
    """The norm of each row, also where its squares would over- or underflow."""
    sizes: Array = np.hypot.reduce(rows, axis=1, initial=0.0)
    return sizes
