"""Sets that share variables, with the best method for their intersection."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from lovomodel._arrays import Array, Indices, norm
from lovomodel._errors import ProjectionError
from lovomodel._sets.balance import Units, natural_sizes
from lovomodel._sets.compiled import CompiledShape
from lovomodel._sets.interruption import checkpoint
from lovomodel._sets.memo import Memo
from lovomodel._sets.oracle import OracleShape, dykstra
from lovomodel._sets.polyhedra import Polyhedron, nearest_with_ball
from lovomodel._sets.program import Infeasible, Program, intersect, known_to_be_feasible
from lovomodel._sets.shapes import BallShape, BoxShape, Shape, SimplexShape

if TYPE_CHECKING:
    from lovomodel._sets.written.reading import Reading

# Up to this many sets are tested one by one. More would take longer than one quadratic program.
MOST_APART = 16
# Up to this ratio of units, whose square is Newton's tolerance, curved sets give the nearest point.
_WIDEST_RATIO = 1e6


@dataclass(frozen=True)
class Member:
    """A shape on some entries of a vector, what the user calls it, and its cvxpy source if any."""

    shape: Shape
    indices: Indices
    label: str
    reading: "Reading | None" = None


class Block:
    """The intersection of a box with some members, on the entries `indices` of x.

    Its methods take vectors of those entries alone, and so the members' indices refer to them.

    Attributes:
        units: The sizes of the variables, by default as the linear members show them.
    """

    def __init__(
        self, indices: Indices, box: BoxShape, members: Sequence[Member], units: Units | None = None
    ) -> None:
        self.units = units or natural_units(box, members)
        if not (units or self.units.is_plain):
            members = [_with_units(member, self.units) for member in members]
        self.indices, self.box, self.members = indices, box, tuple(members)
        self.size = indices.size
        self.oracles = [(m.shape, m.indices) for m in members if isinstance(m.shape, OracleShape)]
        self.is_explicit = all(member.shape.is_explicit for member in members)
        self.hulls: Memo[Array] = Memo(8)
        self._verified: Memo[bool] = Memo()
        self._is_lone = len(members) == 1 and self._spans(members[0]) and self._box_is_implied()
        self.states_hull = self._is_lone and members[0].shape.states_hull
        # Whether testing a point costs more than remembering it.
        self._remembers = not self.is_explicit or any(
            isinstance(m.shape, CompiledShape) for m in members
        )

    @cached_property
    def program(self) -> Program:
        """The constraints of the box and of every member but the user's projectors."""
        return self._intersect(self.members)

    @cached_property
    def balanced(self) -> "tuple[Block, Array]":
        """The set of x/sizes, and the sizes. They are 1 unless linear members show mixed units."""
        ones, sizes = np.ones(self.size), self.units.sizes.copy()
        for _, indices in self.oracles * len(self.oracles):  # A projector needs its angles kept.
            sizes[indices] = sizes[indices].max()
        if sizes.min() == sizes.max():
            return self, ones
        units, program = Units(ones, self.units.floors / sizes), self.program.divided(sizes)
        shape = (
            CompiledShape(self.size, program.with_floors(units.floors))
            if len(self._curved) > len(self.oracles)
            else Polyhedron(self.size, program, units)
        )
        members = [Member(shape, np.arange(self.size), self._label)]
        members += [
            Member(oracle.divided(float(sizes[i[0]])), i, "its projector")
            for oracle, i in self.oracles
        ]
        box = BoxShape(self.size, self.box.lower / sizes, self.box.upper / sizes)
        return Block(self.indices, box, members, units), sizes

    @property
    def method(self) -> str:
        if not self.members:
            return "box"
        if self._is_lone:
            return self.members[0].shape.method
        if self.oracles:
            return "Dykstra's method"
        return "quadratic program with a ball" if self._ball else self._joint.method

    def holds(self, x: Array) -> bool:
        if not self.box.holds(x):
            return False
        if self._remembers and self._verified.get(x):
            return True
        if is_inside := self._members_hold(x):
            self._verify(x)
        return is_inside

    def project(self, y: Array) -> Array:
        """The nearest point, verified. It does not depend on what has been remembered."""
        with known_to_be_feasible():
            return self._reach(self.nearest, y)

    def repair(self, y: Array) -> Array:
        """Like `project`, but near in the units of each variable, however small those are."""
        with known_to_be_feasible():
            return self._reach(self._nearest_in_units, y)

    def _reach(self, nearest: Callable[[Array], Array], y: Array) -> Array:
        checkpoint()
        if self.box.holds(y) and self._members_hold(y):
            return self.vouch(y)
        x = y
        for _ in range(4):  # From far away, the first answer carries the rounding of y.
            x = self.tidy(nearest(x))
            if self._is_lone and not self.is_explicit:
                return self.vouch(x)
            if self._members_hold(x, explicit_only=not self.oracles):
                return self.vouch(x)
        raise ProjectionError(f"no point inside {self._label} was reached; rescale the variables")

    def _nearest_in_units(self, y: Array) -> Array:
        block, sizes = self.balanced
        x = sizes * block.nearest(y / sizes)
        for member in self._curved if block is not self else ():
            if not isinstance(member.shape, CompiledShape):  # Its own test may be the stricter.
                x = self._onto(member, x)
        return x

    def nearest(self, y: Array) -> Array:
        """The projection, before it is verified."""
        if self._is_lone:
            return self._onto(self.members[0], y)
        clipped = self.box.nearest(y)
        if self.is_explicit or not self.members:
            # The nearest point of one set is the answer if it lies in all the others.
            if self._members_hold(clipped):
                return clipped
            closed = [member for member in self.members if member.shape.method == "closed form"]
            if len(closed) > MOST_APART:  # Only the farthest set can give the answer.
                closed = [max(closed, key=lambda member: norm(self._onto(member, y) - y))]
            for member in closed:
                if self.holds(x := self._onto(member, y)):
                    return x
        if self._ball or not self._curved or self.balanced[0] is self:
            return self._nearest_jointly(y)
        if self.holds(x := self.tidy(self._flat.nearest(y))):
            return x
        if self.units.sizes.max() <= _WIDEST_RATIO * self.units.sizes.min():
            with suppress(Infeasible, ProjectionError):
                return self._nearest_jointly(y)
        return self._nearest_in_units(y)

    def _nearest_jointly(self, y: Array) -> Array:
        if self.oracles:
            for oracle, indices in self.oracles:
                oracle.nearest(y[indices])  # Tests idempotence, which the sweeps rely on.
            x = dykstra(self._without_oracles.nearest, self.oracles, y).copy()
            for (
                oracle,
                indices,
            ) in self.oracles:  # The gap that is left may be large for a few entries.
                if not oracle.holds(x[indices]):
                    x[indices] = oracle.call(x[indices])
            return x
        if self._ball:
            return nearest_with_ball(self._joint, self._ball, y)
        return self._joint.nearest(y)

    def tidy(self, x: Array) -> Array:
        """Make bounds and symmetry exact at a point that is inside up to rounding."""
        x = x.copy()
        for member in self.members:
            x[member.indices] = member.shape.tidy(x[member.indices])
        return self.box.nearest(x)

    def vouch(self, x: Array) -> Array:
        """Record that x is known to be inside, which saves `holds` a solve."""
        if self._remembers and not self._verified.get(x):
            self._verify(x)
            self._verified.put(x, True)
        return x

    def lift(self, x: Array) -> Array:
        """The values of the program's auxiliaries at a point inside."""
        return np.concatenate([np.empty(0), *(m.shape.lift(x[m.indices]) for m in self.members)])

    def touching(self, x: Array) -> list[float]:
        """The size, near x, of each curved cone that x is not inside by more than rounding.

        An empty list tells a small set from two that touch, between which rounding opens a gap of
        about its square root.
        """
        z = np.concatenate([x, self.lift(x)])
        return [
            norm(s) / (float(abs(cone.matrix).max()) or 1.0)
            for cone in self.program.cones
            if not cone.is_linear and cone.margin(s := cone.slack(z)) <= norm(cone.rounding(z))
        ]

    def find_point(self) -> Array:
        """A point inside. Raises `Infeasible` if there is none."""
        x = self.box.nearest(np.zeros(self.size))
        if not self.oracles or self._is_lone:
            return self._reach(self._nearest_in_units, x)
        if (balanced := self.balanced[0]) is not self:
            return self.balanced[1] * balanced.find_point()
        # Dykstra's method cannot prove a set empty. The halfspaces that projections reveal can.
        known = list(self._without_oracles.members)
        for _ in range(50):
            relaxed = Block(self.indices, self.box, known, self.units)
            x = relaxed._reach(relaxed.nearest, x)
            cuts = [cut for oracle in self.oracles if (cut := _cut(*oracle, x))]
            if not cuts:
                break
            known += cuts
        return self._reach(self.nearest, x)

    @property
    def _label(self) -> str:
        return " and ".join(member.label for member in self.members)

    def _verify(self, x: Array) -> None:
        for member in self.members:
            if violated := member.shape.violated(x[member.indices]):
                raise ProjectionError(
                    f"{member.label}: a point inside the form that cvxpy compiled violates "
                    f"{violated}. Write that constraint another way, or rescale its variables"
                )

    def _members_hold(self, x: Array, explicit_only: bool = False) -> bool:
        if not all(m.shape.holds(x[m.indices]) for m in self.members if m.shape.is_explicit):
            return False
        if explicit_only or self.is_explicit:
            return True
        if not self._is_lone and not self.oracles and self.program.is_sparse:
            return self._joint.holds(x)  # The projection will want this solve too.
        return all(m.shape.holds(x[m.indices]) for m in self.members if not m.shape.is_explicit)

    def _onto(self, member: Member, y: Array) -> Array:
        x = y.copy()
        x[member.indices] = member.shape.nearest(y[member.indices])
        return x

    def _spans(self, member: Member) -> bool:
        return member.indices.size == self.size

    def _box_is_implied(self) -> bool:
        lower, upper = self.members[0].shape.bounds()
        order = self.members[0].indices
        return bool(((self.box.lower[order] <= lower) & (upper <= self.box.upper[order])).all())

    def _intersect(self, members: Sequence[Member]) -> Program:
        parts = [(member.shape.program(), member.indices) for member in members]
        # A bound that a member states would be there twice, which makes its vertices degenerate.
        lower, upper = self.box.lower.copy(), self.box.upper.copy()
        for member in members:
            for own, stated, none in zip(
                (lower, upper), member.shape.bounds(), (-np.inf, np.inf), strict=True
            ):
                own[member.indices[own[member.indices] == stated]] = none
        is_fixed = self.box.lower == self.box.upper
        lower[is_fixed] = upper[is_fixed] = self.box.lower[is_fixed]
        box = BoxShape(self.size, lower, upper)
        whole = intersect(self.size, [(box.program(), np.arange(self.size)), *parts])
        return whole.with_floors(self.units.floors)

    @cached_property
    def _curved(self) -> list[Member]:
        return [m for m in self.members if not isinstance(m.shape, Polyhedron | SimplexShape)]

    @cached_property
    def _ball(self) -> BallShape | None:
        """The only curved member, if it is a ball on all the variables."""
        if len(self._curved) != 1 or not self._spans(member := self._curved[0]):
            return None
        if not isinstance(member.shape, BallShape):
            return None
        return replace(member.shape, center=member.shape.center[np.argsort(member.indices)])

    @cached_property
    def _joint(self) -> Shape:
        """All the constraints as one shape, apart from `_ball`."""
        if self._curved and not self._ball:
            return CompiledShape(self.size, self.program)
        return self._flat

    @cached_property
    def _flat(self) -> Shape:
        """The box and the polyhedra as one shape."""
        flat = [
            member for member in self.members if isinstance(member.shape, Polyhedron | SimplexShape)
        ]
        return Polyhedron(self.size, self._intersect(flat), self.units) if flat else self.box

    @cached_property
    def _without_oracles(self) -> "Block":
        members = [m for m in self.members if not isinstance(m.shape, OracleShape)]
        return Block(self.indices, self.box, members, self.units)


def natural_units(box: BoxShape, members: Sequence[Member]) -> Units:
    """The units that the linear members show."""
    parts = [(m.shape.program(), m.indices) for m in members if isinstance(m.shape, Polyhedron)]
    if not parts:
        return Units.of(np.ones(box.size))
    matrices, offsets = zip(
        *map(intersect(box.size, parts).rows, ("zero", "nonnegative")), strict=True
    )
    widths = box.upper / 2 - box.lower / 2
    sizes = natural_sizes(np.vstack(matrices), np.concatenate(offsets), widths)
    for member in members:  # The entries of a ball or a simplex are taken to share a unit.
        own = sizes[member.indices]
        if not isinstance(member.shape, Polyhedron) and not np.isnan(own).all():
            sizes[member.indices[np.isnan(own)]] = np.nanmax(own)
    return Units.of(np.nan_to_num(sizes, nan=1.0))


def _with_units(member: Member, units: Units) -> Member:
    own = Units(units.sizes[member.indices], units.floors[member.indices])
    if isinstance(member.shape, OracleShape):
        return replace(member, shape=replace(member.shape, floor=float(own.floors.max())))
    if isinstance(member.shape, Polyhedron):
        return replace(member, shape=replace(member.shape, units=own))
    return member


def _cut(oracle: OracleShape, indices: Indices, x: Array) -> Member | None:
    """A halfspace that holds the oracle's set and not x, if x is clearly outside."""
    nearest = oracle.nearest(x[indices])
    normal = x[indices] - nearest
    if norm(normal) <= 1e-6 * max(1.0, norm(nearest)):
        return None
    level = np.array([normal @ nearest + 1e-3 * (normal @ normal)])
    return Member(Polyhedron.between(normal[None], np.array([-np.inf]), level), indices, "a cut")
