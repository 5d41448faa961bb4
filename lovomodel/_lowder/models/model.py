"""What a run asks of a model. A model is told of calls, and never makes one."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import ClassVar, NamedTuple

import numpy as np

from lovomodel._arrays import Array
from lovomodel._lowder.geometry.coordinates import ScaledCoordinates
from lovomodel._lowder.measure.expansion import Expansion
from lovomodel._lowder.measure.measurement import Measurement
from lovomodel._lowder.measure.optimality import Precision
from lovomodel._lowder.parameters import Parameters
from lovomodel._problem.objective.base import Objective, Piece, Sample

# A step of this share of the radius has reached it, as far as an inexact subproblem can tell.
AT_RADIUS = 0.9


class Trial(NamedTuple):
    """A solution of the trust-region subproblem.

    Attributes:
        length: ‖d‖, in units.
        decrease: m(x) − m(x + d).
        stationarity: π as a length in units, so that it can be compared with δ.
        radius: The Δ that it was allowed.
        is_held_back: Whether a small decrease may only mean that Δ has yet to grow.
    """

    x: Array
    length: float
    decrease: float
    stationarity: float
    radius: float
    is_held_back: bool = False


class Model(ABC):
    """A local model of the outputs that `objective` reads, around the iterate `x`.

    Attributes:
        fun: The objective at x.
        noise: The standard deviation of a response that it allows for.
        relative_error: How far the outputs of its latest step missed it, over their predicted
            change; 1 if that is not known.
        first_differences: How its first samples changed f, if they were taken in guessed units.
    """

    objective: Objective
    coordinates: ScaledCoordinates
    x: Array
    fun: float
    noise: float = 0.0
    relative_error: float = 1.0
    first_differences: Array = np.zeros(0)

    @property
    @abstractmethod
    def piece(self) -> Piece:
        """The smooth branch of the objective that it follows at x."""

    @property
    @abstractmethod
    def size(self) -> int:
        """The paper's |Y| − 1: how many geometry steps renew the sample set."""

    @property
    def height(self) -> float:
        """The size of f, of which a goal's `share` is one."""
        return self.fun

    def rate(self, sample: Sample) -> float:
        """What `fun` would be there."""
        return self.objective.value(sample.values)

    @abstractmethod
    def expansion(self) -> Expansion:
        """Its quadratic of the piece at x."""

    @abstractmethod
    def update(self, samples: Sequence[Sample], trial: Trial | None = None) -> list[float]:
        """Take in samples, of which one may be that of the latest step. Returns their values."""

    @abstractmethod
    def geometry(self, radius: float, count: int) -> list[Array]:
        """Up to `count` points that improve the sample set; none if it is well poised."""

    def speculative_points(self, trial: Trial) -> Iterator[Array]:
        """Those worth calling beside a step, the most useful first."""
        return iter(())

    @property
    def latest_error(self) -> float:
        """The most by which its latest predictions are known to have been off."""
        return 0.0

    def is_accurate(self, error: float) -> bool:
        """Whether its latest predictions are known to be off by no more than this."""
        return False


class ExactModel(Model):
    """One that passes through its samples, so that its iterate is the lowest of them.

    Attributes:
        closest: Known samples that are fewer units from x than this tell it nothing.
        balances_units: Whether its first samples settle the units, until a test finds others.
    """

    closest: ClassVar[float] = 0.0
    balances_units: ClassVar[bool] = False

    @property
    @abstractmethod
    def is_sampled(self) -> bool:
        """Whether it has its first samples."""

    @property
    @abstractmethod
    def memory(self) -> int:
        """How many known samples it can learn from."""

    @abstractmethod
    def recall(self, samples: Sequence[Sample], parameters: Parameters) -> bool:
        """Take in known samples, nearest first. Returns whether they serve as its first ones."""

    @abstractmethod
    def offsets(self) -> Array:
        """Those of its samples from x, a row each."""

    @abstractmethod
    def spacing(self, radius: float) -> Array:
        """How far along each axis its first samples lie, given the first δ."""

    def first_points(self, radius: float) -> Iterator[list[Array]]:
        """Its first samples, in batches. None if it must begin with a measurement of units."""
        return iter(())

    @abstractmethod
    def rescale(self, measurement: Measurement, is_early: bool) -> bool:
        """Adopt the units of a measurement for scaling. Returns whether it has begun anew.

        Args:
            is_early: Whether the run has only just begun.
        """

    @abstractmethod
    def revise(self, measurement: Measurement, precision: Precision) -> None:
        """Adopt the units and the noise that a failed optimality test has found."""

    def allow_for_noise(self, precision: Precision) -> None:
        """Space later samples for the noise, once it has those of a measurement."""

    def begin_descent(self, precision: Precision) -> None:
        """Forget what held for the last descent alone."""

    def renewal(self) -> list[Array] | None:
        """Points to call before the end of a rough descent is believed; `None` if it can be."""
        return None

    def note_slow_progress(self) -> None:
        """A descent near the end has used all its calls."""

    def has_idle_variable(self) -> bool:
        """Whether some variables have no effect at x, though others have."""
        return False
