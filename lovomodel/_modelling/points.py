"""Reading a point that a user gives, as a flat vector or by name."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from lovomodel._arrays import Array
from lovomodel._declaration import choices, to_array
from lovomodel._errors import UsageError
from lovomodel._problem.flat_problem import Slot

# mypy infers a dict of numbers and lists as one of objects, hence `Any`.
Point: TypeAlias = ArrayLike | Mapping[str, Any]


def read_point(
    given: Point, slots: Mapping[str, Slot], argument: str, default: Array | None = None
) -> Array:
    """The flat vector. A mapping may leave variables out only if there is a `default` point."""
    size = max(slot.entries.stop for slot in slots.values())
    if not isinstance(given, Mapping):
        point = _array(given, argument).ravel()
        if point.size != size or not np.isfinite(point).all():
            raise UsageError(
                f"{argument} must be a flat vector of {size} finite numbers, or a mapping by "
                f"variable name; got {point}"
            )
        return point
    point = np.empty(size) if default is None else default.copy()
    for name, value in given.items():
        if name not in slots:
            raise UsageError(f"{argument}: there is no variable {name!r}; {choices(name, slots)}")
        point[slots[name].entries] = _entries(value, slots[name], f"{argument}[{name!r}]")
    if default is None and (missing := [name for name in slots if name not in given]):
        raise UsageError(f"{argument} has no value for {', '.join(map(repr, missing))}")
    return point


def _entries(value: object, slot: Slot, place: str) -> Array:
    """A scalar broadcasts, as in a declaration."""
    array = _array(value, place)
    if array.shape not in ((), slot.shape, (slot.entries.stop - slot.entries.start,)):
        raise UsageError(f"{place} has shape {array.shape}, but the variable has {slot.shape}")
    if not np.isfinite(array).all():
        raise UsageError(f"{place} must be finite, got {value!r:.80}")
    return array.ravel()


def _array(value: object, place: str) -> Array:
    try:
        return to_array(value)
    except ValueError as error:
        raise UsageError(f"{place}: {error}") from None
