"""What is read from the black boxes, the function of it that is minimised, and its branches."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import ClassVar, NamedTuple, Self

import numpy as np

from lovomodel._arrays import Array, Indices
from lovomodel._problem.black_box import BlackBox
from lovomodel._problem.specification import Specification


class Sample(NamedTuple):
    """Some components at one point.

    Attributes:
        rows: The outputs behind each component, a row each. One that failed is not finite.
        values: The components themselves; +inf where a call failed or broke a limit.
        limited: The entries of the limited outputs. Those of a call that failed are missing.
    """

    x: Array
    rows: Array
    values: Array
    limited: Array = np.zeros(0)


class Outputs(ABC):
    """Some components, and how the outputs of their black boxes are read.

    Args:
        black_boxes: All of the problem's.

    Attributes:
        components: In ascending order.
        owners: The index of each component's black box.
    """

    are_squares: ClassVar[bool] = False

    def __init__(
        self, black_boxes: Sequence[BlackBox], components: Indices, owners: Indices
    ) -> None:
        self._all, self.components, self.owners = black_boxes, components, owners

    @classmethod
    def of(cls, black_boxes: Sequence[BlackBox]) -> Self:
        """All their components."""
        owners = np.repeat(np.arange(len(black_boxes)), [box.size for box in black_boxes])
        return cls(black_boxes, np.arange(len(owners)), owners)

    def __len__(self) -> int:
        return len(self.components)

    @cached_property
    def black_boxes(self) -> list[int]:
        """The indices of those that give the components."""
        indices: list[int] = np.unique(self.owners).tolist()
        return indices

    @cached_property
    def support(self) -> Indices | None:
        """The entries of x that they depend on; `None` for all."""
        supports = [box.support for box in self._own if box.support is not None]
        return np.unique(np.concatenate(supports)) if len(supports) == len(self._own) else None

    @cached_property
    def has_limits(self) -> bool:
        return any(box.has_limits for box in self._own)

    def specifications(self) -> list[tuple[int, Specification, slice]]:
        """Each black box with limits, its specification, and its place among limited entries."""
        found, first = [], 0
        for index, box in zip(self.black_boxes, self._own, strict=True):
            if box.specification is not None and box.has_limits:
                count = len(box.specification.lower)
                found.append((index, box.specification, slice(first, first + count)))
                first += count
        return found

    def name(self, position: int) -> str:
        return self._all[int(self.owners[position])].component_name(int(self.components[position]))

    def only(self, positions: Indices) -> Self:
        return type(self)(self._all, self.components[positions], self.owners[positions])

    @abstractmethod
    def sample(self, x: Array, outputs: Sequence[Array]) -> Sample:
        """From the output of each of its black boxes."""

    @abstractmethod
    def values(self, rows: Array) -> Array:
        """The components that any such rows give, as those of a model."""

    @abstractmethod
    def piece(self, weights: Array, width: int = 1) -> "Piece":
        """The weighted sum of its components, whose rows are so wide."""

    @abstractmethod
    def untrimmed(self, values: Array) -> "Objective":
        """An objective in which every component counts, so that no choice of subset misleads it."""

    @cached_property
    def _own(self) -> list[BlackBox]:
        return [self._all[index] for index in self.black_boxes]

    @cached_property
    def _positions(self) -> Indices | slice:
        """Where its components lie among all those that its black boxes give."""
        sizes = np.array([box.size for box in self._own])
        if sizes.sum() == len(self):
            return slice(None)
        shifts = np.cumsum(sizes) - sizes - [box.first for box in self._own]
        positions: Indices = (
            self.components + shifts[np.searchsorted(self.black_boxes, self.owners)]
        )
        return positions


class Objective(ABC):
    """A known function of the components that it `reads`."""

    reads: Outputs
    # Whether it is the largest of the components that have a weight, and not their weighted sum.
    is_worst: ClassVar[bool] = False

    @abstractmethod
    def value(self, values: Array) -> float:
        """NaN marks a component that is not known, and makes this an upper bound."""

    @abstractmethod
    def weights(self, values: Array) -> Array:
        """Its derivative by each component. Lowering the sum with these weights must lower it."""

    def piece_at(self, sample: Sample) -> "Piece":
        """The smooth branch on which this point lies."""
        return self.reads.piece(self.weights(sample.values), sample.rows.shape[1])


class Piece(Objective):
    """A smooth function f = h(y) of some *responses* y, which are what differences are taken of.

    Attributes:
        components: Those that count in it.
        size: The number of responses.
        floor: A value that h never falls below.
        has_curvature: Whether h has. The slopes of y then show the curvature of f, as in the
            Gauss-Newton method, where otherwise it takes second differences.
        gap: How far the objective may fall though this cannot; inf if a limit is broken.
        is_violation: Whether it measures how far the limits are broken, and not the objective.
    """

    components: Indices
    size: int
    floor: ClassVar[float]
    has_curvature: ClassVar[bool]
    gap: float = 0.0
    is_violation: bool = False

    @abstractmethod
    def responses(self, sample: Sample) -> Array:
        """y, which is not finite if a call failed."""

    @abstractmethod
    def outer(self, responses: Array) -> float:
        """h."""

    @abstractmethod
    def difference(self, centre: Array, responses: Array) -> float:
        """h(responses) − h(centre), without cancellation."""

    @abstractmethod
    def along(self, centre: Array, slope: Array, bend: Array) -> tuple[float, float]:
        """For y = centre + t·slope + t²·bend: the slope of f, and its even part at t = 1."""

    @abstractmethod
    def combine(self, centre: Array, slopes: Array) -> tuple[Array, Array | float]:
        """The chain rule for the outputs of its components, which have a row of slopes per axis.

        Returns the derivative of f by each output, and the part of f's Hessian that is due to h.
        """

    @abstractmethod
    def noise(self, deviation: float, fun: float) -> float:
        """The standard deviation of f near the value `fun`, if each response has this one."""

    @abstractmethod
    def deviation(self, noise: float, fun: float) -> float:
        """The inverse of `noise`."""

    @abstractmethod
    def noise_from_outputs(self, deviation: float, observed: float) -> float:
        """The standard deviation of an observed f, if each output behind it has this one."""

    @abstractmethod
    def scatter(self, fun: float) -> float:
        """A change in f that the data behind it cannot tell from none."""
