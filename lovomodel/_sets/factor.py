"""The square root of a semidefinite matrix, whatever the units of its variables."""

import numpy as np

from lovomodel._arrays import EPS, Array


def square_root(matrix: Array, negative: float = 1e-12) -> Array:
    """F with FᵀF = matrix. Scaling to a unit diagonal keeps the tests free of units.

    Raises:
        ValueError: If it is not symmetric, or an eigenvalue is below `-negative` of the largest.
    """
    roots = np.sqrt(np.abs(matrix.diagonal()))
    roots[roots == 0] = roots.max() or 1.0
    matrix = matrix / roots / roots[:, None]
    if np.abs(matrix - matrix.T).max() > 1e-7:
        raise ValueError("`matrix` is not symmetric; pass (M + M.T) / 2")
    values, vectors = np.linalg.eigh(0.5 * (matrix + matrix.T))
    if values[0] < -negative * values[-1]:
        raise ValueError("`matrix` has a negative eigenvalue; it must be positive semidefinite")
    kept = values > len(values) * EPS * values[-1]
    factor: Array = (vectors[:, kept] * np.sqrt(values[kept])).T * roots
    return factor
