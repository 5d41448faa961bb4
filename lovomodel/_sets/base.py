"""What every declared set has in common, and the intersection of sets."""

import weakref
from abc import abstractmethod
from collections.abc import Callable, Hashable, Iterator, Mapping
from typing import Annotated, Any, NamedTuple, Self, TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from pydantic import PlainValidator, WrapSerializer, field_validator, model_validator

from lovomodel._arrays import Array, Indices, norm
from lovomodel._caps import DEEPEST_NESTING, MOST_DECLARED, MOST_UNKNOWNS, check_count
from lovomodel._declaration import Declaration, Items, Names, to_array
from lovomodel._dumping import dump_typed, read_typed
from lovomodel._errors import UsageError
from lovomodel._sets.block import Member
from lovomodel._sets.region import Region, check_set_count, check_unshared, intersect_members
from lovomodel._sets.shapes import Shape
from lovomodel._tables import printable

T = TypeVar("T")

_FLATTEN = "list the sets in one, each with its own `on`"

# What has been compiled for each living set. Kept here, it is not copied, compared or pickled.
_COMPILED: dict[int, dict[tuple[str, Hashable], Any]] = {}


class _Extent(NamedTuple):
    """The single sets within a set, and the levels of intersections around the deepest."""

    sets: int
    depth: int


class ConvexSet(Declaration):
    """A closed convex set. `a & b` is the intersection of two, and `y in a` is `a.contains(y)`.

    Attributes:
        on: The variables that the set sees, as one flat vector in this order. The default is all
            of x. When the set is used alone, y is that vector.
    """

    on: Names | None = None

    @field_validator("on")
    @classmethod
    def _check_on(cls, on: tuple[str, ...] | None) -> tuple[str, ...] | None:
        if on is not None and (not on or len(set(on)) < len(on)):
            raise ValueError("name one or more variables, each once, or leave `on` out")
        return on

    def project(self, y: ArrayLike) -> Array:
        """The point of the set nearest to y, in the shape of y. A point inside is unchanged.

        Raises:
            UsageError: If y is not finite or does not fit the set.
            EmptySetError: If the set is empty.
            ProjectionError: If no point inside could be computed.
        """
        point = _point(y)
        if not np.isfinite(point).all():
            raise UsageError("y holds NaN or an infinity, so it has no nearest point")
        return self._region(point.shape).project(point.ravel()).reshape(point.shape)

    def contains(self, y: ArrayLike, tolerance: float = 1e-9) -> bool:
        """Whether y is within a distance of `tolerance`·max(1, ‖y‖) of the set."""
        if not tolerance >= 0:
            raise UsageError(f"tolerance must be zero or more, got {tolerance}")
        shaped = _point(y)
        point, region = shaped.ravel(), self._region(shaped.shape)
        if not np.abs(point).max() < 1e150:
            return bool(np.isfinite(point).all()) and region.contains(point)
        return region.distance(point) <= tolerance * max(1.0, norm(point))

    def method(self, size: int) -> str:
        """The method that projects vectors of this size onto the set, in words."""
        if not 1 <= size <= MOST_UNKNOWNS:
            raise UsageError(f"size must be 1 or more, and at most {MOST_UNKNOWNS:,}; got {size}")
        return self._region(size).method

    def __contains__(self, y: ArrayLike) -> bool:
        # Pydantic's own would search the fields, and answer False for every point.
        return self.contains(y)

    def __and__(self, other: "ConvexSet") -> "Intersection":
        if not isinstance(other, ConvexSet):
            return NotImplemented
        (first, left), (second, right) = self._operands(), other._operands()
        extent = _Extent(left.sets + right.sets, max(left.depth, right.depth))
        if extent.sets > MOST_DECLARED or extent.depth > DEEPEST_NESTING:
            return Intersection(sets=first + second)
        # Each was checked when it was made. To check all again would make a long chain quadratic.
        both = Intersection.model_construct(sets=first + second)
        object.__setattr__(both, "_known_extent", extent)
        return both

    @abstractmethod
    def _members(self, layout: Mapping[str, Indices], scope: Indices, path: str) -> list[Member]:
        """Place the set on `on`, or else on the entries `scope`. `path` locates it in messages."""

    def _extent(self) -> _Extent:
        return _Extent(sets=1, depth=0)

    def _operands(self) -> tuple[tuple["ConvexSet", ...], _Extent]:
        """What this set adds to an `&`, and the extent of an intersection of those."""
        sets, depth = self._extent()
        return (self,), _Extent(sets, depth + 1)

    def _parts(self, seen: tuple[str, ...], path: str) -> Iterator["Part"]:
        """Each single set within, placed on `on`, or else on the variables `seen`."""
        yield Part(self, seen if self.on is None else tuple(self.on), self._label(path))

    def _views(self) -> set[tuple[str, ...]]:
        """Every distinct `on` within the set."""
        return set() if self.on is None else {tuple(self.on)}

    def _label(self, path: str) -> str:
        name = type(self).__name__
        name += "" if self.on is None else f" on {printable(', '.join(self.on))}"
        return f"{path} ({name})" if path else name

    def _indices(self, layout: Mapping[str, Indices], scope: Indices, path: str) -> Indices:
        if self.on is None or not layout:
            return scope
        for name in self.on:
            if name not in layout:
                raise ValueError(
                    f"{self._label(path)}: there is no variable {name!r}; choose from {[*layout]}"
                )
            if not np.isin(layout[name], scope).all():
                raise ValueError(f"{self._label(path)}: add {name!r} to its Intersection's `on`")
        return np.concatenate([np.ravel(layout[name]) for name in self.on])

    def _region(self, shape: int | tuple[int, ...]) -> Region:
        scope = np.arange(np.prod(shape, dtype=int)).reshape(shape)

        def build() -> tuple[list[Member], Region]:
            if len(self._views()) > 1:
                raise UsageError("these sets are on different variables; use `Problem.project`")
            members = self._members({}, scope, "")
            check_unshared(members)
            return members, intersect_members(members, scope.size)

        try:
            members, region = self._once("region", scope.shape, build)
            if any(m.reading and m.reading.shape() is not m.shape for m in members):
                members, region = _COMPILED[id(self)]["region", scope.shape] = build()
        except ValueError as error:
            raise UsageError(str(error)) from error.__cause__
        return region

    def _once(self, what: str, size: Hashable, build: Callable[[], T]) -> T:
        if id(self) not in _COMPILED:
            weakref.finalize(self, _COMPILED.pop, id(self), None)
        compiled = _COMPILED.setdefault(id(self), {})
        if (what, size) not in compiled:
            compiled[what, size] = build()
        result: T = compiled[what, size]
        return result


class Part(NamedTuple):
    """A single set of a problem, the names of the variables that it sees, and what to call it."""

    declared: ConvexSet
    seen: tuple[str, ...]
    label: str


def check_nesting(table: Mapping[str, Any]) -> None:
    """Refuse the dump or table of a set if reading it would take too deep a recursion."""
    level, depth = [table], 0
    while level := [
        inner
        for outer in level
        if isinstance(outer.get("sets"), list | tuple)
        for inner in outer["sets"]
        if isinstance(inner, dict)
    ]:
        check_count(depth := depth + 1, DEEPEST_NESTING, "levels of Intersection", _FLATTEN)
        check_count(len(level), MOST_DECLARED, "sets")


def _read_set(value: Any) -> ConvexSet:
    # SciPy's constraints are dicts with a type too.
    if isinstance(value, dict) and "type" in value and "fun" not in value:
        check_nesting(value)
        return read_typed(value, ConvexSet)  # type: ignore[type-abstract]
    if not isinstance(value, ConvexSet):
        advice = "write other convex constraints in cvxpy, as Convex(constraints=lambda x: [...])"
        if isinstance(value, dict) and "fun" not in value:
            advice = 'a dict must name its set, as in {"type": "Ball", "radius": 2}'
        raise ValueError(
            f"expected a convex set such as Linear, Ball or Simplex, got {value!r:.60}; {advice}"
        )
    return value


AnySet: TypeAlias = Annotated[ConvexSet, PlainValidator(_read_set), WrapSerializer(dump_typed)]


class PlacedSet(ConvexSet):
    """A set that is one member of a region."""

    @abstractmethod
    def _member(self, layout: Mapping[str, Indices], indices: Indices, label: str) -> Member:
        """The set on these entries. Raises `ValueError` if it does not fit."""

    def _members(self, layout: Mapping[str, Indices], scope: Indices, path: str) -> list[Member]:
        indices, label = self._indices(layout, scope, path), self._label(path)
        try:
            return [self._member(layout, indices, label)]
        except ValueError as error:
            raise ValueError(f"{label}: {error}") from error.__cause__


class SingleSet(PlacedSet):
    """A set whose shape depends on its dimension alone."""

    @abstractmethod
    def _shape(self, size: int) -> Shape:
        """The set in this dimension. Raises `ValueError` if it does not fit."""

    def _member(self, layout: Mapping[str, Indices], indices: Indices, label: str) -> Member:
        shape = self._once("shape", indices.size, lambda: self._shape(indices.size))
        return Member(shape, indices.ravel(), label)


class Intersection(ConvexSet):
    """The points that lie in all of some sets; `a & b` makes one.

    Attributes:
        sets: One or more sets. Those without an `on` see the variables of the intersection.
    """

    # A slot keeps it out of copies, pickles and comparisons.
    __slots__ = ("_known_extent",)

    sets: Items[AnySet]

    @field_validator("sets")
    @classmethod
    def _check_sets(cls, sets: tuple[ConvexSet, ...]) -> tuple[ConvexSet, ...]:
        if not sets:
            raise ValueError("give at least one set")
        return sets

    @model_validator(mode="after")
    def _check_extent(self) -> Self:
        check_set_count(self._extent().sets)
        if self._extent().depth > DEEPEST_NESTING:
            # A loop that wraps its last intersection in a new one means a flat list.
            count, (sets, depth) = self._extent().sets, self._flattened(self.on)
            object.__setattr__(self, "sets", sets)
            object.__setattr__(self, "_known_extent", _Extent(count, depth))
        check_count(self._extent().depth, DEEPEST_NESTING, "levels of Intersection", _FLATTEN)
        return self

    def _flattened(self, on: object) -> tuple[tuple[ConvexSet, ...], int]:
        """Its sets, with each intersection on the same variables opened, and the depth left."""
        if self._extent().depth == 1:
            return tuple(self.sets), 1
        flat: list[ConvexSet] = []
        deepest = 1
        for part in self.sets:
            if not isinstance(part, Intersection):
                flat.append(part)
                continue
            is_same = part.on in (None, on)
            sets, depth = part._flattened(on if is_same else part.on)
            flat += sets if is_same else [Intersection(sets=sets, on=part.on)]
            deepest = max(deepest, depth if is_same else depth + 1)
        return tuple(flat), deepest

    def _extent(self) -> _Extent:
        extent: _Extent | None = getattr(self, "_known_extent", None)
        if extent is None:
            counts, depths = zip(*(part._extent() for part in self.sets), strict=True)
            extent = _Extent(sum(counts), max(depths) + 1)
            object.__setattr__(self, "_known_extent", extent)
        return extent

    def _members(self, layout: Mapping[str, Indices], scope: Indices, path: str) -> list[Member]:
        scope = self._indices(layout, scope, path)
        return [
            member
            for position, part in enumerate(self.sets)
            for member in part._members(layout, scope, f"{path}.sets[{position}]".lstrip("."))
        ]

    def _parts(self, seen: tuple[str, ...], path: str) -> Iterator[Part]:
        seen = seen if self.on is None else tuple(self.on)
        for position, part in enumerate(self.sets):
            yield from part._parts(seen, f"{path}.sets[{position}]")

    def _operands(self) -> tuple[tuple[ConvexSet, ...], _Extent]:
        return (tuple(self.sets), self._extent()) if self.on is None else super()._operands()

    def _views(self) -> set[tuple[str, ...]]:
        return super()._views().union(*(part._views() for part in self.sets))


def _point(y: ArrayLike) -> Array:
    try:
        point = to_array(y)
    except ValueError as error:
        raise UsageError(f"y: {error}") from None
    if point.size > MOST_UNKNOWNS:
        raise UsageError(f"y has {point.size:,} entries, above the limit of {MOST_UNKNOWNS:,}")
    if not point.size:
        raise UsageError("y is empty; give one number or more")
    return point
