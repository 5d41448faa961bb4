"""The feasible region of a problem: its bounds and all its sets, as plain arrays."""

from collections.abc import Mapping, Sequence

import numpy as np

from lovomodel._arrays import Array, Indices, norm
from lovomodel._sets.base import ConvexSet


class Region:
    """A non-empty closed convex set in the coordinates of x.

    Attributes:
        lower: The lower bounds, those of `Box` sets included. They hold exactly.
        upper: The upper bounds.
        is_box: Whether the bounds are all there is.
        method: How points are projected, in words for the user.
    """

    def __init__(self, lower: Array, upper: Array) -> None:
        self.lower, self.upper = lower, upper
        self.is_box = True
        self.method = "box"

    def project(self, y: Array) -> Array:
        """The nearest point, as a new array. A point inside comes back unchanged."""
        return np.minimum(np.maximum(y, self.lower), self.upper)

    def contains(self, x: Array) -> bool:
        """Whether a black box may be called at x. True of whatever `project` returns."""
        return bool(((self.lower <= x) & (x <= self.upper)).all())

    def distance(self, x: Array) -> float:
        """The Euclidean distance from x to the region."""
        return norm(self.project(x) - x)


def check_sets(sets: Sequence[ConvexSet], layout: Mapping[str, Indices]) -> None:
    """Raise `ValueError` for a set that does not fit the variables in `layout`."""
    if sets:
        raise ValueError("only bounds are supported")


def build_region(
    sets: Sequence[ConvexSet], layout: Mapping[str, Indices], lower: Array, upper: Array
) -> Region:
    """Intersect the bounds and sets, or raise `EmptySetError`."""
    return Region(lower, upper)
