"""The few operations that differ between NumPy's arrays and SciPy's sparse ones."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np

from lovomodel._arrays import Array, Indices
from lovomodel._caps import MOST_JOINED
from lovomodel._errors import ProjectionError

# A two-dimensional `Array`, or a SciPy sparse array.
Matrix: TypeAlias = Any

# With more auxiliaries than this, a program is sparse. On a CVaR limit of 60 scenarios both forms
# take about the same time for a call, and the dense one projects to more digits.
MOST_DENSE_AUXILIARIES = 60


def is_sparse(matrix: Matrix) -> bool:
    return not isinstance(matrix, np.ndarray)


def to_sparse(matrix: Matrix) -> Matrix:
    from scipy.sparse import csr_array

    return matrix if isinstance(matrix, csr_array) else csr_array(matrix)


def to_dense(matrix: Matrix) -> Array:
    dense: Array = matrix.toarray() if hasattr(matrix, "toarray") else np.asarray(matrix)
    return dense


def diagonal(values: Array) -> Matrix:
    """A sparse diagonal matrix."""
    entries = np.arange(values.size)
    return from_entries(entries, entries, values, (values.size, values.size))


def nonzeros(matrix: Matrix) -> tuple[Indices, Indices, Array]:
    """The rows, columns and values of the entries that are not zero, row by row."""
    if not is_sparse(matrix):
        rows, columns = np.nonzero(matrix)
        return rows, columns, matrix[rows, columns]
    matrix = to_sparse(matrix)
    rows, kept = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr)), matrix.data != 0
    return rows[kept], matrix.indices[kept], matrix.data[kept]


def from_entries(rows: Indices, columns: Indices, values: Array, shape: tuple[int, int]) -> Matrix:
    from scipy.sparse import csr_array

    return csr_array((values, (rows, columns)), shape=shape)


def row_maxima(matrix: Matrix) -> Array:
    """The largest magnitude in each row."""
    largest: Array = np.zeros(matrix.shape[0])
    if is_sparse(matrix):
        rows, _, values = nonzeros(matrix)
        np.maximum.at(largest, rows, np.abs(values))
    else:
        largest = np.abs(matrix).max(axis=1, initial=0.0)
    return largest


def row_norms(matrix: Matrix) -> Array:
    norms: Array = np.sqrt((matrix * matrix).sum(axis=1))
    return norms


def divide_rows(matrix: Matrix, divisors: Array) -> Matrix:
    return diagonal(1 / divisors) @ matrix if is_sparse(matrix) else matrix / divisors[:, None]


def stack(matrices: Sequence[Matrix], axis: int = 0) -> Matrix:
    """Sparse if any of them is."""
    if not any(map(is_sparse, matrices)):
        return np.concatenate(matrices, axis=axis)
    from scipy.sparse import hstack, vstack

    return (hstack if axis else vstack)([to_sparse(matrix) for matrix in matrices], format="csr")


def spread(matrix: Matrix, columns: Indices, width: int, sparse: bool) -> Matrix:
    """A wider matrix that has this one in these columns, and zeros in the rest."""
    if sparse:
        rows, own, values = nonzeros(matrix)
        return from_entries(rows, columns[own], values, (matrix.shape[0], width))
    wide = np.zeros((matrix.shape[0], width))
    wide[:, columns] = matrix
    return wide


def compress(matrix: Matrix, heights: Sequence[int]) -> Iterator[tuple[Array, Indices]]:
    """For each group of so many rows, its columns that are not zero, and which those are."""
    rows, columns, values = nonzeros(matrix)
    firsts = np.cumsum([0, *heights])
    for first, height, ends in zip(
        firsts, heights, pairwise(np.searchsorted(rows, firsts)), strict=False
    ):
        part = slice(*ends)
        used = np.unique(columns[part])
        dense = np.zeros((height, used.size))
        dense[rows[part] - first, np.searchsorted(used, columns[part])] = values[part]
        yield dense, used


def check_dense(rows: int, columns: int) -> None:
    """Refuse constraints whose dense matrices would exhaust the memory."""
    # Two bounds for each entry, and as many other rows.
    if rows * columns > 4 * MOST_JOINED**2 or min(rows, columns) > MOST_JOINED:
        raise ProjectionError(
            f"the sets take a dense matrix of {rows:,} by {columns:,}, above the limit of "
            f"{MOST_JOINED:,} joined entries; put each set `on` fewer variables"
        )


def dense_identity(size: int) -> Array:
    check_dense(size, size)
    return np.eye(size)
