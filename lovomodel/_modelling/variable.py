"""A named block of unknowns."""

import math
from collections.abc import Iterator, Sequence
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import (
    Field,
    PlainValidator,
    ValidationInfo,
    ValidatorFunctionWrapHandler,
    WithJsonSchema,
    field_validator,
    model_validator,
)

from lovomodel._arrays import Array
from lovomodel._caps import MOST_AXES, MOST_UNKNOWNS, MOST_UNKNOWNS_TIMES_CALLS, check_count
from lovomodel._declaration import Declaration, LowerLimits, Numbers, UpperLimits, to_array
from lovomodel._modelling.named import validate_by_name

# Bounds of this half-width or more count as none for the default start: users write 1e20 for inf.
_WIDEST = 1e19


def _read_shape(value: Any) -> tuple[int, ...]:
    if isinstance(value, int):
        check_count(value, MOST_UNKNOWNS, "entries")  # NumPy holds no integer beyond 64 bits
    sizes = np.atleast_1d(value)
    if sizes.size and (sizes.ndim > 1 or sizes.dtype.kind not in "iu" or (sizes < 1).any()):
        raise ValueError(f"expected a positive integer or a list of them, got {value!r:.80}")
    check_count(sizes.size, MOST_AXES, "axes")
    check_count(math.prod(sizes.tolist()), MOST_UNKNOWNS, "entries")
    return tuple(sizes.tolist())


_Shape = Annotated[
    int | Sequence[int] | NDArray[np.integer[Any]],
    PlainValidator(_read_shape),
    WithJsonSchema(
        {"type": ["integer", "array"], "minimum": 1, "items": {"type": "integer", "minimum": 1}}
    ),
]


class Entries(NamedTuple):
    """A variable's fields, flattened. NaN in `scale` means that none was given."""

    lower: Array
    upper: Array
    start: Array
    scale: Array


class Variable(Declaration):
    """A scalar, vector or matrix of unknowns. Scalars in its fields broadcast.

    Attributes:
        name: How components, sets and results refer to it.
        shape: By default the shape of the other fields; a scalar if they all are.
        lower: Lower bounds. `None` and `-inf` mean none.
        upper: Upper bounds. An entry with `lower == upper` is fixed.
        start: By default the middle of the bounds, else the nearest point to zero.
        scale: The size of a large but reasonable change. The default solver measures it if
            it is left out, and other solvers guess it from the bounds and start.
        log: Search its logarithm, so that steps are ratios. This suits a positive quantity that
            may span decades. The other fields and all points stay in your units. The default start
            is then the geometric mean of the bounds, and `scale` is an increase from the start.
    """

    name: str = Field(min_length=1)
    shape: _Shape | None = None
    lower: LowerLimits = -math.inf
    upper: UpperLimits = math.inf
    start: Numbers | None = None
    scale: Numbers | None = None
    log: bool = False

    @field_validator("shape", "lower", "upper", "start", "scale", "log", mode="wrap")
    @classmethod
    def _named(cls, value: Any, handler: ValidatorFunctionWrapHandler, info: ValidationInfo) -> Any:
        return validate_by_name("variable", value, handler, info)

    @model_validator(mode="after")
    def _check(self) -> Self:
        object.__setattr__(self, "shape", self._common_shape())
        lower, upper, start, scale = self._entries()
        has_scale = self.scale is not None
        for is_wrong, fault in (
            (np.isnan(lower), "lower is NaN; use None for no bound"),
            (np.isnan(upper), "upper is NaN; use None for no bound"),
            (lower == np.inf, "lower is +inf, which no value satisfies"),
            (upper == -np.inf, "upper is -inf, which no value satisfies"),
            (lower > upper, "lower is above upper"),
            *(self._faults_of_log(lower, upper, start) if self.log else ()),
            (~np.isfinite(start), "start must be finite, not NaN, None or inf"),
            (has_scale & ~(np.isfinite(scale) & (scale > 0)), "scale must be positive and finite"),
        ):
            if is_wrong.any():
                entry = [int(i) for i in np.unravel_index(is_wrong.argmax(), self._shape)]
                place = f" at entry {entry}" if entry else ""
                raise ValueError(f"variable {self.name!r}{place}: {fault}")
        return self

    def _faults_of_log(
        self, lower: Array, upper: Array, start: Array
    ) -> Iterator[tuple[NDArray[np.bool_], str]]:
        yield np.isfinite(lower) & (lower < 0), "log=True cannot reach a negative lower bound"
        yield upper <= 0, "log=True needs a positive upper bound"
        if self.start is None:
            yield lower <= 0, "log=True needs a positive lower bound, or a positive start"
        yield start <= 0, "log=True needs a positive start"

    @property
    def _shape(self) -> tuple[int, ...]:
        return self.shape if isinstance(self.shape, tuple) else _read_shape(self.shape)

    @property
    def _size(self) -> int:
        return math.prod(self._shape)

    def _common_shape(self) -> tuple[int, ...]:
        shapes = {field: to_array(getattr(self, field)).shape for field in Entries._fields}
        given = {field: shape for field, shape in shapes.items() if shape}
        common = max(given.values(), key=len, default=()) if self.shape is None else self._shape
        # A row may broadcast over a matrix, but a list of one is more likely a mistake.
        if 0 in common or any(shape != common[-len(shape) :] for shape in given.values()):
            listed = [f"{field} has shape {shape}" for field, shape in given.items()]
            listed += [] if self.shape is None else [f"shape is {common}"]
            fault = "it has no entries" if 0 in common else "the shapes disagree"
            raise ValueError(f"variable {self.name!r}: {fault}: {', '.join(listed)}")
        check_count(math.prod(common), MOST_UNKNOWNS, f"entries of variable {self.name!r}")
        return common

    def _entries(self) -> Entries:
        def flat(value: object, missing: float = np.nan) -> Array:
            return np.full(self._shape, to_array(value, missing)).ravel()

        lower, upper = flat(self.lower, -np.inf), flat(self.upper, np.inf)
        if self.start is None and self.log:
            start = np.ones(self._size)
            bounded = (lower > 0) & (lower <= upper) & np.isfinite(upper)
            start[bounded] = np.sqrt(lower[bounded]) * np.sqrt(upper[bounded])
            start = np.minimum(np.maximum(start, lower), upper)
        elif self.start is None:
            start = np.minimum(np.maximum(0.0, lower), upper)
            with np.errstate(invalid="ignore"):  # two equal infinities, which `_check` refuses
                bounded = upper / 2 - lower / 2 < _WIDEST
            start[bounded] = lower[bounded] / 2 + upper[bounded] / 2
        else:
            start = flat(self.start)
        return Entries(lower, upper, start, flat(self.scale))


def check_unknowns(variables: Sequence[Variable], black_boxes: int) -> None:
    count = sum(variable._size for variable in variables)
    check_count(count, MOST_UNKNOWNS, "unknowns")
    check_count(count * black_boxes, MOST_UNKNOWNS_TIMES_CALLS, "unknowns times black boxes")
