"""The problem as solvers see it: plain arrays and black boxes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from lovomodel._arrays import Array, Indices
from lovomodel._problem.black_box import BlackBox
from lovomodel._problem.objective.lowest import LowestSum, LowestWorst
from lovomodel._problem.objective.values import Values
from lovomodel._problem.transform import IDENTITY, Transform
from lovomodel._problem.units import infer_scale
from lovomodel._sets.extent import fit_scale
from lovomodel._sets.region import Region
from lovomodel._tables import printable


@dataclass(frozen=True)
class Slot:
    """Where one variable lies in x."""

    entries: slice
    shape: tuple[int, ...]

    def take(self, x: Array) -> float | Array:
        """A copy of the variable in its declared shape."""
        part = x[self.entries]
        return part.reshape(self.shape).copy() if self.shape else float(part[0])


@dataclass(frozen=True, eq=False)
class FlatProblem:
    """Minimise the sum of the `keep` smallest components of `black_boxes` over `region`.

    Attributes:
        start: A point of the region.
        start_projected: Whether the user's start lay outside.
        declared_scale: The user's `scale` for each entry of x; NaN where there is none.
        transform: Takes points and values back to the user's units and sign.
        own: By black box, the region and start of each alternative that has its own.
        is_worst: Whether it minimises the largest of those components instead. Never with one.
    """

    name: str | None
    slots: Mapping[str, Slot]
    black_boxes: tuple[BlackBox, ...]
    keep: int
    region: Region
    start: Array
    start_projected: bool
    declared_scale: Array
    transform: Transform = IDENTITY
    own: Mapping[int, tuple[Region, Array]] = field(default_factory=dict)
    is_worst: bool = False

    @cached_property
    def has_limits(self) -> bool:
        return any(black_box.has_limits for black_box in self.black_boxes)

    @property
    def n(self) -> int:
        return len(self.start)

    @property
    def free_entries(self) -> int:
        """How many entries of x their bounds do not fix."""
        return int((self.region.lower < self.region.upper).sum())

    @property
    def moved(self) -> list[int]:
        """For each black box, how many entries a search of it alone moves."""
        if not self.region.is_box:  # a set may tie any variable to its inputs
            return [self.free_entries] * len(self.black_boxes)
        is_free = self.region.lower < self.region.upper
        supports = (slice(None) if b.support is None else b.support for b in self.black_boxes)
        return [int(is_free[support].sum()) for support in supports]

    @property
    def r(self) -> int:
        """The number of components."""
        return self.black_boxes[-1].first + self.black_boxes[-1].size

    @property
    def simplex_gradient(self) -> int:
        """The calls that n + 1 whole evaluations take."""
        return len(self.black_boxes) * (self.n + 1)

    @cached_property
    def scale(self) -> Array:
        """The size of a large but reasonable change in each entry of x."""
        inferred = fit_scale(self.region, self.start, infer_scale)
        return np.where(np.isnan(self.declared_scale), inferred, self.declared_scale)

    @property
    def owner(self) -> Indices:
        """For each component, the index of its black box."""
        return self.objective.reads.owners

    @cached_property
    def objective(self) -> LowestSum:
        """What points are ranked by, as a function of all components."""
        return (LowestWorst if self.is_worst else LowestSum)(Values.of(self.black_boxes), self.keep)

    @property
    def terms(self) -> int:
        """How many components are added up in the objective."""
        return 1 if self.is_worst else self.keep

    def alternative(self, black_box: int) -> "FlatProblem":
        """The problem as one black box sees it, with its own region and start."""
        if black_box not in self.own:
            return self
        region, start = self.own[black_box]
        return replace(self, region=region, start=start, own={})

    def for_one_run(self) -> "FlatProblem":
        """The same problem, with specifications that have seen no calls."""
        if not self.has_limits:
            return self
        black_boxes = tuple(
            replace(box, specification=box.specification and box.specification.blank())
            for box in self.black_boxes
        )
        return replace(self, black_boxes=black_boxes)

    def through(self, points: Sequence[Array]) -> "FlatProblem":
        """The same problem, in which a solver can ask for exactly these points of the user's."""
        if self.transform.log is None or not points:
            return self
        transform = replace(self.transform, log=self.transform.log.through(points))
        black_boxes = tuple(black_box.transformed(transform) for black_box in self.black_boxes)
        return replace(self, black_boxes=black_boxes, transform=transform)

    def starting_at(self, x: Array) -> "FlatProblem":
        """The same problem from another point of the region, with the same `scale`."""
        moved = replace(self, start=x)
        object.__setattr__(moved, "scale", self.scale)
        return moved

    def component_name(self, index: int) -> str:
        return self.black_boxes[int(self.owner[index])].component_name(index)

    def entry_name(self, entry: int) -> str:
        """What the user calls an entry of x, such as `feed[1]`, fit for a message."""
        name, slot = next((n, s) for n, s in self.slots.items() if entry < s.entries.stop)
        place = np.unravel_index(entry - slot.entries.start, slot.shape)
        return f"{printable(name)}{[int(index) for index in place] or ''}"

    def variables(self, x: Array) -> dict[str, float | Array]:
        """A searched point by name, in the user's units."""
        point = self.transform.user_point(x)
        return {name: slot.take(point) for name, slot in self.slots.items()}
