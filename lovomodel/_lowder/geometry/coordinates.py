"""The engine's view of the feasible region."""

from typing import Protocol

import numpy as np

from lovomodel._arrays import Array
from lovomodel._lowder.geometry.programs import Program, Solution


class ScaledCoordinates(Protocol):
    """Coordinates for the directions in which a component can change inside the region.

    Fixed entries, directions that leave the affine hull, and variables that the component
    ignores have no coordinate. Points stay in the user's coordinates; gradients, Hessians,
    radii and offsets are in these, where a length of 1 is called a unit.
    """

    @property
    def dimension(self) -> int:
        """The number of coordinates. Zero if nothing can move."""

    @property
    def moves(self) -> Array:
        """The change in x that raises each coordinate by one, a row each."""

    @property
    def is_polyhedral(self) -> bool:
        """Whether linear constraints alone bound the region, so that programs are quick."""

    def offset(self, difference: Array) -> Array:
        """The linear map from differences of points (one, or one per row) to coordinates."""

    def nearest(self, x: Array, offset: Array) -> Array:
        """The point of the region that is nearest to this offset from x."""

    def step(self, x: Array, gradient: Array, hessian: Array | None, radius: float) -> Array:
        """A point of the region that nearly minimises g·d + ½ d·Hd over offsets ‖d‖ ≤ radius.

        This is the paper's trust-region subproblem. `hessian` may be indefinite; `None` is zero.
        """

    def solve(self, x: Array, program: Program, radius: float) -> Solution | None:
        """Solve a program over the region's offsets ‖d‖ ≤ radius; `None` if none meets its rows."""

    def stationarity(self, x: Array, gradient: Array) -> float:
        """The paper's measure π = ‖P(x − g) − x‖, with the projection in these coordinates."""

    def along(self, axes: Array) -> "ScaledCoordinates":
        """The coordinates whose unit vectors are these offsets, a row each."""


def units_of(coordinates: ScaledCoordinates) -> Array:
    """How far each entry of x can move within one unit."""
    units: Array = np.linalg.norm(coordinates.moves, axis=0)
    return units
