"""What the descent and the measurements ask of a model."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

from lovomodel._arrays import Array
from lovomodel._lowder.calls import Calls
from lovomodel._lowder.geometry.coordinates import ScaledCoordinates
from lovomodel._lowder.measure.expansion import Expansion
from lovomodel._lowder.measure.stencil import Function


class Trial(NamedTuple):
    """A solution of the trust-region subproblem.

    Attributes:
        length: ‖d‖, in units.
        decrease: m(x) − m(x + d).
        stationarity: π as a length in units, so that it can be compared with δ.
    """

    x: Array
    length: float
    decrease: float
    stationarity: float


class Model(Protocol):
    """A local model around the iterate `x`, which is the lowest point that it has seen."""

    @property
    def x(self) -> Array: ...

    @property
    def fun(self) -> float: ...

    @property
    def coordinates(self) -> ScaledCoordinates: ...

    @property
    def function(self) -> Function:
        """The smooth function that it follows at x."""

    @property
    def size(self) -> int:
        """The paper's |Y| − 1: how many geometry steps renew the sample set."""

    def is_accurate(self, error: float) -> bool:
        """Whether its latest predictions were off by no more than this."""

    def expansion(self) -> Expansion:
        """Its quadratic at x."""

    def learn(self, points: Sequence[Array]) -> Calls[list[float]]:
        """Evaluate the points, take them into the sample set, and return their values."""

    def propose(self, radius: float) -> Trial:
        """Solve the trust-region subproblem."""

    def companions(self, trial: Trial, count: int) -> list[Array]:
        """Up to `count` points worth evaluating beside a step, on workers that would be idle."""

    def geometry(self, radius: float, count: int) -> list[Array]:
        """Up to `count` points that improve the sample set; none if it is well poised."""
