"""The sets that a user can declare."""

import math
from collections.abc import Callable, Mapping
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import AfterValidator, BeforeValidator, Field, PlainSerializer, model_validator

from lovomodel._arrays import Array, Indices
from lovomodel._caps import MOST_NUMBERS, check_count
from lovomodel._declaration import LowerLimits, Names, Numbers, UpperLimits, to_array
from lovomodel._dumping import Function, dump_object, read_object
from lovomodel._sets import shapes
from lovomodel._sets.base import PlacedSet, SingleSet
from lovomodel._sets.block import Member
from lovomodel._sets.factor import square_root
from lovomodel._sets.oracle import OracleShape
from lovomodel._sets.polyhedra import Polyhedron
from lovomodel._sets.shapes import Shape


def _finite(value: ArrayLike) -> ArrayLike:
    array = to_array(value)
    if not array.size or not np.isfinite(array).all():
        raise ValueError("expected one or more finite numbers")
    return value


def _dense(matrix: Any) -> Any:
    if not hasattr(matrix, "toarray"):
        return matrix
    advice = "a sparse matrix is made dense here, and stays sparse in Convex"
    check_count(math.prod(matrix.shape), MOST_NUMBERS, "entries", advice)
    return matrix.toarray()


_Finite = Annotated[Numbers, AfterValidator(_finite)]
_Matrix = Annotated[_Finite, BeforeValidator(_dense)]
_Size = Annotated[float, Field(ge=0, allow_inf_nan=False)]


def _vector(name: str, value: Any, size: int, of: str = "variables") -> Array:
    """Flatten an array, or repeat a scalar."""
    array = to_array(value)
    if array.ndim and array.size != size:
        raise ValueError(f"`{name}` has {array.size} entries, but there are {size} {of}")
    return array.ravel() if array.ndim else np.full(size, array)


def _limits(lower: Any, upper: Any, size: int, of: str = "variables") -> tuple[Array, Array]:
    low, high = _vector("lower", lower, size, of), _vector("upper", upper, size, of)
    wrong = ~((low <= high) & (low < np.inf) & (high > -np.inf))
    if wrong.any():
        i = int(wrong.argmax())
        raise ValueError(f"no number lies between lower {low[i]} and upper {high[i]}, at entry {i}")
    return low, high


class Box(SingleSet):
    """lower ≤ x ≤ upper, entry by entry.

    Attributes:
        lower: A number or one for each entry. `None` and `-inf` mean unbounded.
        upper: Likewise.
    """

    lower: LowerLimits = -math.inf
    upper: UpperLimits = math.inf

    @model_validator(mode="after")
    def _check(self) -> Self:
        size = max(to_array(self.lower).size, to_array(self.upper).size)
        _limits(self.lower, self.upper, size, "in the other bound")
        return self

    def _shape(self, size: int) -> Shape:
        return shapes.BoxShape(size, *_limits(self.lower, self.upper, size))


class _NormBall(SingleSet):
    center: _Finite = 0.0
    radius: _Size = 1.0

    _kind: ClassVar[type[shapes.RoundShape]]

    def _shape(self, size: int) -> Shape:
        center = _vector("center", self.center, size)
        if self.radius == 0:
            return shapes.BoxShape(size, center, center)
        return self._kind(size, center, self.radius)


class Ball(_NormBall):
    """‖x − center‖₂ ≤ radius.

    Attributes:
        center: A number or one for each entry; 0 by default.
        radius: Zero or more; 1 by default.
    """

    _kind = shapes.BallShape


class L1Ball(_NormBall):
    """‖x − center‖₁ ≤ radius.

    Attributes:
        center: A number or one for each entry; 0 by default.
        radius: Zero or more; 1 by default.
    """

    _kind = shapes.L1BallShape


class Halfspace(SingleSet):
    """normal·x ≤ offset.

    Attributes:
        normal: A number or one for each entry, not all zero.
        offset: A number.
    """

    normal: _Finite
    offset: Annotated[float, Field(allow_inf_nan=False)]

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not to_array(self.normal).any():
            raise ValueError("`normal` is zero; give it a non-zero entry")
        return self

    def _shape(self, size: int) -> Shape:
        normal = _vector("normal", self.normal, size)
        return Polyhedron.between(normal[None], np.array([-np.inf]), np.array([self.offset]))


class Linear(SingleSet):
    """lower ≤ matrix·x ≤ upper. A row whose limits are equal is an equality.

    Attributes:
        matrix: One row for each constraint. A vector is one row. A sparse matrix is made dense.
        lower: A number or one for each row. `None` and `-inf` mean unbounded.
        upper: Likewise.
    """

    matrix: _Matrix
    lower: LowerLimits = -math.inf
    upper: UpperLimits = math.inf

    @model_validator(mode="after")
    def _check(self) -> Self:
        if to_array(self.matrix).ndim not in (1, 2):
            raise ValueError("`matrix` must be a list of rows, or one row")
        self._arrays()
        return self

    def _arrays(self) -> tuple[Array, Array, Array]:
        matrix = np.atleast_2d(to_array(self.matrix))
        return matrix, *_limits(self.lower, self.upper, len(matrix), "rows in `matrix`")

    def _shape(self, size: int) -> Shape:
        matrix, lower, upper = self._arrays()
        if matrix.shape[1] != size:
            raise ValueError(
                f"`matrix` has {matrix.shape[1]} columns, but there are {size} variables"
            )
        return Polyhedron.between(matrix, lower, upper)


class Simplex(SingleSet):
    """x ≥ 0 with entries that sum to `total`. No entry is ever negative, even by rounding.

    Attributes:
        total: Zero or more.
    """

    total: _Size = 1.0

    def _shape(self, size: int) -> Shape:
        return shapes.SimplexShape(size, self.total)


class Ellipsoid(SingleSet):
    """(x − center)ᵀ·matrix·(x − center) ≤ 1.

    Attributes:
        center: A number or one for each entry.
        matrix: Symmetric and positive semidefinite. The set is unbounded along its null space.
    """

    center: _Finite = 0.0
    matrix: _Matrix

    @model_validator(mode="after")
    def _check(self) -> Self:
        _vector("center", self.center, self._factor().shape[1], "rows in `matrix`")
        return self

    def _factor(self) -> Array:
        matrix = to_array(self.matrix)
        if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
            raise ValueError(f"`matrix` must be square, but its shape is {matrix.shape}")
        return square_root(matrix)

    def _shape(self, size: int) -> Shape:
        factor = self._factor()
        if factor.shape[1] != size:
            raise ValueError(f"`matrix` has {factor.shape[1]} rows, but there are {size} variables")
        if not factor.size:
            return shapes.BoxShape(size, *_limits(-np.inf, np.inf, size))
        return shapes.EllipsoidShape(size, _vector("center", self.center, size), 1.0, factor)


class SecondOrderCone(SingleSet):
    """‖x[1:]‖₂ ≤ x[0]."""

    def _shape(self, size: int) -> Shape:
        return shapes.SecondOrderShape(size)


class PSDCone(SingleSet):
    """The symmetric positive semidefinite k×k matrices, as all k² entries row by row."""

    def _shape(self, size: int) -> Shape:
        if math.isqrt(size) ** 2 != size:
            raise ValueError(f"{size} entries do not make a square matrix; check `on`")
        return shapes.SemidefiniteShape(size)


class Convex(PlacedSet):
    """Any set that cvxpy can express.

    Attributes:
        constraints: Takes a flat `cvxpy.Variable` and returns a list of convex constraints. They
            may use further cvxpy variables that are tied to it and to no other set. It is called
            once for each dimension. Each new `Problem` reads the values of its `Parameter`s.
        inputs: Variable names. `constraints` then gets those as keywords, each a cvxpy expression
            in its declared shape. It implies `on`.
    """

    constraints: Function
    inputs: Names | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.inputs is not None:
            inputs = tuple(self.inputs)
            if not inputs or len(set(inputs)) < len(inputs):
                raise ValueError("name one or more variables, each once, or leave `inputs` out")
            if self.on is not None and set(self.on) != set(inputs):
                raise ValueError("`on` and `inputs` name different variables; leave `on` out")
            object.__setattr__(self, "on", inputs)
        return self

    def _member(self, layout: Mapping[str, Indices], indices: Indices, label: str) -> Member:
        from lovomodel._sets.written.reading import Reading

        names = [] if self.inputs is None else [str(name) for name in self.inputs]
        if not layout and len(names) > 1:
            raise ValueError("several inputs take their shapes from a problem; use Problem.project")
        # Used alone, the one input has the shape of the point.
        inputs = {name: (layout[name] if layout else indices).shape for name in names}
        key = indices.size, *inputs.values()
        reading = self._once(
            "reading", key, lambda: Reading(self.constraints, indices.size, inputs)
        )
        return Member(reading.shape(), indices.ravel(), label, reading)


class Projection(SingleSet):
    """The closed convex set onto which a function projects.

    Attributes:
        function: Takes a flat array and returns the nearest point of the set, in the Euclidean
            norm. It may be called many times for each call of a black box.
    """

    function: Annotated[
        Callable[[Array], ArrayLike], BeforeValidator(read_object), PlainSerializer(dump_object)
    ]

    def _shape(self, size: int) -> Shape:
        return OracleShape(size, self.function)
