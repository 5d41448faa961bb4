"""The x of a fit, which the model gets in the form that it was given, less its rows with gaps."""

import copy
import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lovomodel._arrays import Array
from lovomodel._errors import UsageError
from lovomodel._fitting.data.columns import number_as_text, stray_cell
from lovomodel._fitting.data.frames import columns_of, has_index, is_frame, names_of
from lovomodel._fitting.data.predictor import Predictor, read_predictor
from lovomodel._fitting.data.units import Unit, unit_of

_NO_INTEGERS = -1
# The largest integer whose fourth power fits in 64 bits.
_SMALL = math.isqrt(math.isqrt(2**63))


class Predictors:
    """A lone array or frame, or a tuple or mapping of them.

    Attributes:
        is_whole: For each row, whether no predictor has a gap there.
    """

    def __init__(self, x: Any, shape: tuple[int, ...]) -> None:
        if (names := names_of(x)) and not is_frame(x):
            x = dict(zip(names, columns_of(x), strict=True))
        self._x, count = x, shape[0]
        self._keys: list[Any] | None = None
        if isinstance(x, Mapping):
            self._keys = list(x)
        elif _is_several(x, count):
            self._keys = list(range(len(x)))
        given = [("x", x)] if self._keys is None else [(f"x[{k!r}]", x[k]) for k in self._keys]
        self._hold([read_predictor(name, value, shape) for name, value in given], count)
        # Among several predictors, integers may be indices.
        is_lone = self._keys is None and not is_frame(x)
        self._integers = [] if is_lone else _largest_integers(self._parts)

    def _hold(self, parts: list[Predictor], count: int) -> None:
        self._parts, self.is_whole = parts, np.ones(count, dtype=bool)
        for part in parts:
            self.is_whole &= ~part.is_gap

    @property
    def given(self) -> list[tuple[str, Any]]:
        """Each part with its name, for messages."""
        return [(part.name, part.value) for part in self._parts]

    @property
    def units(self) -> dict[str, Unit]:
        return {part.name: part.unit for part in self._parts if part.unit}

    @property
    def has_labels(self) -> bool:
        """Whether the model gets a pandas index."""
        return any(has_index(part.value) and is_frame(part.value) for part in self._parts)

    def at(self, x: Any) -> "Predictors":
        """Other rows of the same predictors. A number in place of a column holds in every row."""
        try:
            values = [x] if self._keys is None else [x[key] for key in self._keys]
            pairs = list(zip(self._parts, values, strict=True))
            count = max(part.count_of(new) for part, new in pairs if part.columns)
        except UsageError:
            raise
        except (LookupError, TypeError, ValueError):
            forms = ", ".join(f"{name} of shape {np.shape(value)}" for name, value in self.given)
            raise UsageError(
                f"x must have one or more rows, in the form that fit was given: {forms:.300}"
            ) from None
        other = copy.copy(self)
        other._hold([part.at(new, count) for part, new in pairs], count)
        return other

    def forms(self, with_units: bool) -> list[Any]:
        """What to give the model, best first: integers overflow, but only they serve as indices."""
        return [self._form(largest, with_units) for largest in (_NO_INTEGERS, *self._integers)]

    def by_row(self) -> list[NDArray[Any]]:
        """The values of each predictor that has one for each row, in the rows without a gap."""
        arrays = (column.values for part in self._parts for column in part.columns)
        return [values[self.is_whole] for values in arrays if values.ndim == 1]

    def is_grid(self, shape: tuple[int, ...]) -> bool:
        """Whether every predictor has a value for each value of a y with several axes."""
        shapes = {column.values.shape for part in self._parts for column in part.columns}
        is_grid = {own[-len(shape) :] for own in shapes} == {shape} and min(shape) > 1
        return is_grid and len(shape) > 1 and (self._keys is not None or shapes != {shape})

    def suspects(self) -> Iterator[str]:
        """Why the model may have failed. Text is not refused, as it may name a category."""
        for name, value in self.given:
            if cell := stray_cell(value):
                yield f"Among its numbers, {name} holds {cell}."
            elif cell := number_as_text(value):
                yield f"{name} holds numbers as text, such as {cell}. Convert them first."

    def lone(self) -> tuple[str, Array | None]:
        """The name and values of the predictor, if there is just one and it is a real number."""
        columns = [(i, column) for i, part in enumerate(self._parts) for column in part.columns]
        if len(columns) != 1:
            return "x", None
        index, (values, gaps, _) = columns[0]
        if values.size != len(self.is_whole) or values.dtype.kind not in "iuf":
            return "x", None
        given = self._parts[index].value
        name = (names_of(given) or [getattr(given, "name", None)])[0]
        if isinstance(self._x, Mapping):
            name = list(self._x)[index]
        return "x" if name is None else str(name), np.where(gaps, np.nan, values).ravel()

    def _form(self, largest_integer: float, with_units: bool) -> Any:
        parts = [part.rows(self.is_whole, largest_integer, with_units) for part in self._parts]
        if self._keys is None:
            return parts[0]
        if isinstance(self._x, Mapping):
            return dict(zip(self._keys, parts, strict=True))
        return self._x._make(parts) if hasattr(self._x, "_make") else tuple(parts)


def fresh(x: Any) -> Any:
    """A copy for one call, as a model may change its argument in place."""
    if isinstance(x, dict):
        return {key: fresh(part) for key, part in x.items()}
    if isinstance(x, tuple):
        return x._make(map(fresh, x)) if hasattr(x, "_make") else tuple(map(fresh, x))
    if has_index(x):
        return x.copy()
    return copy.copy(x) if isinstance(x, np.ndarray) or hasattr(x, "magnitude") else x


def _largest_integers(parts: list[Predictor]) -> list[float]:
    """First the small columns stay integers, and then all. A step that adds none is left out."""
    sizes = [
        np.abs(values[~gaps].astype(float)).max(initial=0)
        for part in parts
        for values, gaps, _ in part.columns
        # A gap may have made floats of a frame's integers.
        if values.dtype.kind in "iu"
        or (values.dtype.kind == "f" and gaps.any() and is_frame(part.value))
    ]
    return sorted({_SMALL if size <= _SMALL else math.inf for size in sizes})


def _is_several(x: Any, count: int) -> bool:
    """A tuple holds predictors unless it is one of plain numbers. A list does if they are rich."""
    if not isinstance(x, tuple | list):
        return False
    if isinstance(x, list):
        return len(x) != count and any(map(_is_rich, x))
    columns = [part for part in x if hasattr(part, "__len__") and not isinstance(part, str)]
    has_columns = any(getattr(part, "ndim", 1) for part in columns)
    return has_columns and (len(x) != count or all(np.shape(part)[:1] == (count,) for part in x))


def _is_rich(part: Any) -> bool:
    """Whether it is a column with labels, a mask or a unit."""
    has_more = hasattr(part, "mask") or hasattr(part, "indexes") or unit_of(part) is not None
    return has_more and np.ndim(part) > 0
