"""Limits that follow from the equalities, as one of a closed set of balances does."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import qr

from lovomodel._arrays import TINY, Array

# A unit vector this near the span of others lies in it. Central differences are good to a hundredth
# of that, and so are outputs with nine digits.
_IN_SPAN = 1e-5


class Dependence(NamedTuple):
    """The change in each implied entry is its row of `weights` times those in the equalities."""

    is_implied: NDArray[np.bool_]
    is_source: NDArray[np.bool_]
    weights: Array

    @classmethod
    def of(cls, changes: Array, is_equality: NDArray[np.bool_]) -> "Dependence":
        is_implied = are_implied(changes, is_equality)
        is_source = is_equality & ~is_implied
        if not is_implied.any():
            return cls(is_implied, is_source, np.zeros((0, is_source.sum())))
        sizes = np.abs(changes[is_source]).max(axis=1).clip(TINY)
        weights = np.linalg.lstsq(changes[is_source].T / sizes, changes[is_implied].T)[0].T / sizes
        return cls(is_implied, is_source, weights)

    def completed(self, origin: Array, entries: Array) -> Array:
        """The same entries, with the implied ones derived from their values at another point."""
        entries = entries.copy()
        changes = self.weights @ (entries - origin)[self.is_source]
        entries[self.is_implied] = origin[self.is_implied] + changes
        return entries


def are_implied(changes: Array, is_equality: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Which entries cannot change while some others, which are equalities, stay as they are.

    The models of such entries differ by their errors, which would pass for one more equality.

    Args:
        changes: A row for each entry: its slopes, or how it differs between samples.
    """
    if not (is_equality.any() and changes.size):
        return np.zeros(len(changes), dtype=bool)
    rows = changes / np.abs(changes).max(axis=1, keepdims=True).clip(TINY)
    rows /= np.linalg.norm(rows, axis=1, keepdims=True).clip(TINY)
    basis, triangle, order = qr(rows[is_equality].T, mode="economic", pivoting=True)
    rank = int((np.abs(triangle.diagonal()) > _IN_SPAN).sum())
    basis = basis[:, :rank]
    is_implied: NDArray[np.bool_] = np.linalg.norm(rows - rows @ basis @ basis.T, axis=1) < _IN_SPAN
    is_implied[np.flatnonzero(is_equality)[order[:rank]]] = False
    # With as many equalities as samples, anything would seem to follow.
    return is_implied if rank < changes.shape[1] else np.zeros_like(is_implied)
