"""The engine's view of the feasible region."""

from typing import Protocol

from lovomodel._arrays import Array


class ScaledCoordinates(Protocol):
    """Scaled coordinates for the directions in which a component can change inside the region.

    Fixed entries, directions that leave the affine hull, and variables that the component
    ignores have no coordinate. Points stay in the user's coordinates; gradients, Hessians,
    radii and offsets are in the chart's.
    """

    @property
    def dimension(self) -> int:
        """The number of coordinates. Zero if nothing can move."""

    def offset(self, difference: Array) -> Array:
        """The linear map from differences of points (one, or one per row) to coordinates."""

    def step(self, x: Array, gradient: Array, hessian: Array | None, radius: float) -> Array:
        """A point of the region that nearly minimises g·d + ½ d·Hd over offsets ‖d‖ ≤ radius.

        This is the paper's trust-region subproblem. `hessian` may be indefinite; `None` is zero.
        """

    def stationarity(self, x: Array, gradient: Array) -> float:
        """The paper's measure π = ‖P(x − g) − x‖, with the projection taken in the chart."""
