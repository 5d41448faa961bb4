"""The feasible region of a problem: its bounds and all its sets, as plain arrays."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import permutations
from typing import Protocol

import numpy as np

from lovomodel._arrays import Array, Indices, norm
from lovomodel._caps import MOST_DECLARED, check_count
from lovomodel._errors import EmptySetError, ProjectionError
from lovomodel._sets.block import MOST_APART, Block, Member, natural_units
from lovomodel._sets.polyhedra import Polyhedron
from lovomodel._sets.program import Infeasible, intersect
from lovomodel._sets.shapes import BoxShape

# A conflict is traced among at most this many constraints of a `Convex`. Each takes a compilation
# of the others, so the time grows with the square of their number.
_MOST_FILTERED = 30


class Declared(Protocol):
    """What a region needs of a `ConvexSet`."""

    def _extent(self) -> tuple[int, int]: ...

    def _members(
        self, layout: Mapping[str, Indices], scope: Indices, path: str
    ) -> list[Member]: ...


class Region:
    """A non-empty closed convex set in the coordinates of x.

    Attributes:
        lower: The lower bounds, with those that sets state outright. They hold exactly.
        upper: The upper bounds.
        blocks: The other constraints, in groups that share no variable.
        is_box: Whether the bounds are all there is.
    """

    def __init__(self, lower: Array, upper: Array, blocks: Sequence[Block] = ()) -> None:
        self.lower, self.upper, self.blocks = lower, upper, tuple(blocks)
        self.is_box = not blocks

    @property
    def method(self) -> str:
        """How points are projected, in words for the user."""
        return " and ".join(dict.fromkeys(block.method for block in self.blocks)) or "box"

    def project(self, y: Array) -> Array:
        """The nearest point, as a new array. A point inside comes back unchanged."""
        return self._by_blocks(Block.project, y)

    def repair(self, y: Array) -> Array:
        """Like `project`, but near in the units of each variable, however small those are."""
        return self._by_blocks(Block.repair, y)

    def _by_blocks(self, project: Callable[[Block, Array], Array], y: Array) -> Array:
        x = np.minimum(np.maximum(y, self.lower), self.upper)
        for block in self.blocks:
            if not np.abs(part := y[block.indices]).max() < 1e150:
                raise ProjectionError("a point with NaN or entries beyond 1e150 has no projection")
            x[block.indices] = project(block, part)
        return x

    def contains(self, x: Array) -> bool:
        """Whether a black box may be called at x. True of whatever `project` returns."""
        if not ((self.lower <= x) & (x <= self.upper)).all():
            return False
        return self.is_box or (
            bool(np.abs(x).max() < 1e150) and all(b.holds(x[b.indices]) for b in self.blocks)
        )

    def distance(self, x: Array) -> float:
        """The Euclidean distance from x to the region."""
        return 0.0 if self.contains(x) else norm(self.project(x) - x)


def place_sets(sets: Sequence[Declared], layout: Mapping[str, Indices]) -> list[Member]:
    """The sets as they are now. Raises `ValueError` for one that does not fit the variables."""
    check_set_count(sum(declared._extent()[0] for declared in sets))
    scope = np.arange(sum(indices.size for indices in layout.values()))
    members = [
        member
        for position, declared in enumerate(sets)
        for member in declared._members(layout, scope, f"constraints[{position}]")
    ]
    check_unshared(members)
    return members


def check_set_count(count: int) -> None:
    check_count(count, MOST_DECLARED, "sets", "write many rows as one Linear")


def check_unshared(members: Sequence[Member]) -> None:
    """Each set is compiled alone, so a cvxpy variable of two would take a value in each."""
    written = [(member, member.reading) for member in members if member.reading]
    for (one, own), (other, theirs) in permutations(written, 2):
        is_repeat = own is theirs and np.array_equal(one.indices, other.indices)
        if (shared := own.borrowed.intersection(theirs.variables)) and not is_repeat:
            raise ValueError(
                f"{one.label} and {other.label} share the cvxpy variable "
                f"{own.variables[min(shared)]}; put their constraints in one Convex, "
                "or make the variable inside each function"
            )


def build_region(
    members: Sequence[Member], layout: Mapping[str, Indices], lower: Array, upper: Array
) -> Region:
    """Intersect the bounds and sets, or raise `EmptySetError`."""
    if not members:
        return Region(lower, upper)
    bounds = [
        Member(BoxShape(i.size, lower[i], upper[i]), i, f"the bounds of {name!r}")
        for name, i in zip(layout, map(np.ravel, layout.values()), strict=True)
    ]
    return intersect_members([*bounds, *members], lower.size)


def intersect_members(members: Sequence[Member], size: int) -> Region:
    """The region of vectors of this size, or an `EmptySetError` that names a conflict."""
    try:
        return _assemble(members, size)
    except Infeasible:
        conflict = _conflict(_without_rounding(members, size), size)
    labels = [member.label for member in conflict]
    items = "".join(_items_at_fault(conflict, size))
    if len(labels) == 1:
        raise EmptySetError(f"no point satisfies {labels[0]}; loosen it{items}")
    raise EmptySetError(
        f"no point satisfies {', '.join(labels[:-1])} and {labels[-1]} together; "
        f"loosen or remove one of them{items}"
    )


def _assemble(members: Sequence[Member], size: int) -> Region:
    lower, upper = np.full(size, -np.inf), np.full(size, np.inf)
    for member in members:
        low, high = member.shape.bounds()
        lower[member.indices] = np.maximum(lower[member.indices], low)
        upper[member.indices] = np.minimum(upper[member.indices], high)
    if (lower > upper).any():
        raise Infeasible
    blocks = []
    for indices, group in _groups([m for m in members if not isinstance(m.shape, BoxShape)], size):
        box = BoxShape(indices.size, lower[indices], upper[indices])
        blocks.append(Block(indices, box, _with_rows_stacked(_within(indices, group))))
        blocks[-1].find_point()
    return Region(lower, upper, blocks)


def _within(indices: Indices, group: Sequence[Member]) -> list[Member]:
    return [replace(m, indices=np.searchsorted(indices, m.indices)) for m in group]


def _groups(members: Sequence[Member], size: int) -> list[tuple[Indices, list[Member]]]:
    """The members that share variables, with those variables, in the order of their first."""
    labels = np.arange(size)
    entries: dict[int, list[Indices]] = {}
    for member in members:
        touched = {
            label: entries.pop(label, [np.array([label])])
            for label in np.unique(labels[member.indices]).tolist()
        }
        # The smaller groups join the largest, so an entry is seldom labelled again.
        largest = max(touched, key=lambda label: len(touched[label]))
        entries[largest] = touched.pop(largest)
        if joining := [part for parts in touched.values() for part in parts]:
            labels[np.concatenate(joining)] = largest
            entries[largest] += joining
    groups: dict[int, list[Member]] = {}
    for member in members:
        groups.setdefault(int(labels[member.indices[0]]), []).append(member)
    return [(np.sort(np.concatenate(entries[label])), group) for label, group in groups.items()]


def _with_rows_stacked(members: list[Member]) -> list[Member]:
    """Many polyhedra as one, in which a point is tested by a single product."""
    flat = [member for member in members if isinstance(member.shape, Polyhedron)]
    if len(flat) <= MOST_APART:
        return members
    indices = np.unique(np.concatenate([member.indices for member in flat]))
    parts = [(m.shape.program(), np.searchsorted(indices, m.indices)) for m in flat]
    label = f"{flat[0].label} with {len(flat) - 1} more linear sets"
    stacked = Member(Polyhedron(indices.size, intersect(indices.size, parts)), indices, label)
    return [*(member for member in members if not isinstance(member.shape, Polyhedron)), stacked]


def _without_rounding(members: Sequence[Member], size: int) -> list[Member]:
    """Among a few of the rows, a coefficient such as sin(π) would pass for a sign of huge units."""
    sizes = np.full(size, np.nan)
    for indices, group in _groups([m for m in members if not isinstance(m.shape, BoxShape)], size):
        far = np.full(indices.size, np.inf)
        with suppress(ProjectionError):  # Too large to tell, so nothing is dropped.
            box = BoxShape(indices.size, -far, far)
            sizes[indices] = natural_units(box, _within(indices, group)).sizes
    return [
        replace(m, shape=m.shape.without_rounding(sizes[m.indices]))
        if isinstance(m.shape, Polyhedron)
        else m
        for m in members
    ]


def _conflict(members: Sequence[Member], size: int) -> list[Member]:
    """Drop members while the rest still conflict: Chinneck's deletion filter.

    Of many, whole runs are dropped first, so that a conflict of a few takes few tests.
    """
    needed, run = list(members), len(members)
    while run > 1:
        run = run // 2 if len(needed) > MOST_APART else 1
        for first in range(0, len(listed := needed), run):
            dropped = set(map(id, listed[first : first + run]))
            rest = [member for member in needed if id(member) not in dropped]
            try:
                _assemble(rest, size)
            except Infeasible:
                needed = rest
            except ProjectionError:
                continue  # Undecided, so they stay on the list.
    return needed


def _items_at_fault(conflict: Sequence[Member], size: int) -> Iterator[str]:
    """The same filter on the constraints within each `Convex`, as a sentence for each."""
    members = list(conflict)
    for place, member in enumerate(conflict):
        reading = member.reading
        if reading is None or not 1 < reading.count <= _MOST_FILTERED:
            continue
        needed = list(range(reading.count))
        try:
            if reading.shape() is not member.shape:  # its parameters have changed since
                continue
            for position in range(reading.count):
                rest = [other for other in needed if other != position]
                fewer = replace(member, shape=reading.part(rest))
                try:
                    _assemble([*members[:place], fewer, *members[place + 1 :]], size)
                except Infeasible:
                    needed, members[place] = rest, fewer
        except (ValueError, ProjectionError):
            continue  # Undecided, so the set is named as a whole.
        noun = "item" if len(needed) == 1 else "items"
        yield f". The conflict lies in {noun} {needed} of the list of {member.label}"
