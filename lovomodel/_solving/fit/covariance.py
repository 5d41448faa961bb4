"""(JᵀJ)⁻¹ from slopes of limited accuracy, some of whose combinations may be zero."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import null_space

from lovomodel._arrays import Array

# A combination of slopes is zero unless it is so many times their error.
_RESOLVED = 2.0
# An entry is undetermined if such combinations, were they as large as that error, would outweigh
# the rest of its standard error so many times. The error itself accounts for a factor of 1.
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
