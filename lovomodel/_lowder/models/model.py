"""What the descent asks of a model."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

from lovomodel._arrays import Array
from lovomodel._lowder.piece import Calls
from lovomodel._problem.status import Status


class Trial(NamedTuple):
    """A solution of the trust-region subproblem.

    Attributes:
        length: ‖d‖, in the chart.
        decrease: m(x) − m(x + d).
        stationarity: π, as a length in the chart, so that it can be compared with δ.
        companions: Points worth evaluating beside it, on workers that would be idle.
    """

    x: Array
    length: float
    decrease: float
    stationarity: float
    companions: Sequence[Array] = ()


class Verdict(NamedTuple):
    """How a descent ended.

    Attributes:
        stationarity: The measure that the optimality test used, relative to the problem's scale.
        noise: How much the values jitter or are rounded, if that is what stalled it.
    """

    status: Status
    stationarity: float | None = None
    message: str = ""
    noise: float = 0.0


class Model(Protocol):
    """A local model around the iterate `x`, which is the lowest point that it has seen."""

    @property
    def x(self) -> Array: ...

    @property
    def fun(self) -> float: ...

    @property
    def size(self) -> int:
        """The paper's |Y| − 1: how many geometry steps renew the sample set."""

    def sample(self, radius: float) -> Calls[None]:
        """Build the first sample set."""

    def learn(self, points: Sequence[Array]) -> Calls[list[float]]:
        """Evaluate the points, take them into the sample set, and return their values."""

    def propose(self, radius: float) -> Trial:
        """Solve the trust-region subproblem."""

    def geometry(self, radius: float, count: int) -> list[Array]:
        """Up to `count` points that improve the sample set; none if it is well poised."""

    def smallest_radius(self, wanted: float) -> float:
        """δmin, adjusted to what floating point can resolve at x."""

    def verdict(self, radius: float, is_smallest: bool) -> Verdict | None:
        """The stopping test, once no step at this δ helps. `None` says that δ should shrink."""
