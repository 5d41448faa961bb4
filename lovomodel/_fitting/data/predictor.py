"""One part of the x of a fit: an array, a frame, or a constant."""

import math
from collections.abc import Mapping
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lovomodel._errors import UsageError
from lovomodel._fitting.data import frames
from lovomodel._fitting.data.alignment import is_default, is_range
from lovomodel._fitting.data.columns import Column, read_column
from lovomodel._fitting.data.times import times_like
from lovomodel._fitting.data.units import Unit, UnitError
from lovomodel._modelling.likely_mistakes import warn

# Integers beyond 2⁵³ stay such if floats would blur them by more than this share of their span.
_BLUR = 1e-6


class Predictor:
    """A constant, which the model gets in every call. Arrays and frames build on this.

    Attributes:
        is_gap: For each row, whether this predictor has a gap there.
        columns: Those of a frame, or the one array.
    """

    columns: list[Column]
    unit: Unit | None = None

    def __init__(self, name: str, value: Any, count: int) -> None:
        self.name, self.value = name, value
        self.is_gap, self.columns = np.zeros(count, dtype=bool), []

    def count_of(self, new: Any) -> int:
        """The rows of another value of this predictor. Raises `ValueError` if its form differs."""
        return 0

    def at(self, new: Any, count: int) -> "Predictor":
        """That value, which reaches the model in the types and units of this one."""
        return Predictor(self.name, new, count)

    def rows(self, chosen: NDArray[np.bool_], largest_integer: float, with_unit: bool) -> Any:
        """What the model gets. A column of integers above the largest is made one of floats."""
        if isinstance(self.value, np.generic) and self.value.dtype.kind in "iuf":
            return self.value.item()  # Python's integers do not overflow
        return float(self.value) if isinstance(self.value, Decimal | Fraction) else self.value


def read_predictor(name: str, value: Any, shape: tuple[int, ...]) -> Predictor:
    """A part of x, for a y of this shape."""
    if frames.is_frame(value):
        return _Frame(name, value, shape)
    column = _read(name, value)
    if not column.values.ndim:
        return Predictor(name, value, shape[0])
    # SciPy's curve_fit takes several predictors as the rows of one array.
    axis = 1 if column.values.ndim > 1 and len(column.values) != shape[0] else 0
    _check_length(name, column.values.shape, axis, shape)
    return _Array(name, value, column, axis)


class _Array(Predictor):
    def __init__(
        self, name: str, value: Any, column: Column, axis: int, fitted: Column | None = None
    ) -> None:
        super().__init__(name, value, column.values.shape[axis])
        self.columns, self.unit, self._axis, self._fitted = [column], column.unit, axis, fitted
        self.is_gap = _by_row(np.moveaxis(column.gaps, axis, 0))

    def count_of(self, new: Any) -> int:
        shape = list(_read(self.name, new).values.shape or (1,))
        own = list(self.columns[0].values.shape)
        count, _ = shape.pop(self._axis), own.pop(self._axis)
        if not count or shape != own or isinstance(new, Mapping):
            raise ValueError
        return int(count)

    def at(self, new: Any, count: int) -> Predictor:
        values, gaps, unit = column = _read(self.name, new)
        if unit and self.unit:
            try:
                values = column.numbers(self.unit)
            except UnitError as error:
                raise UsageError(f"{self.name} {error}") from None
        elif unit and unit.example is not None:
            warn(f"{self.name} is in the unit {unit}, which is ignored, as fit was given none.")
        if not values.ndim:
            values, gaps = np.repeat(values, count), np.repeat(gaps, count)
        _check_length(self.name, values.shape, self._axis, (count,))
        return _Array(self.name, new, Column(values, gaps, self.unit), self._axis, self.columns[0])

    def rows(self, chosen: NDArray[np.bool_], largest_integer: float, with_unit: bool) -> Any:
        values = self.columns[0].values.compress(chosen, axis=self._axis)
        values = _widened(_like(values, self._fitted, self.name), largest_integer)
        return self.unit.attach(values) if self.unit and with_unit else values


class _Frame(Predictor):
    def __init__(
        self, name: str, value: Any, shape: tuple[int, ...], fitted: "_Frame | None" = None
    ) -> None:
        _check_length(name, (len(value),), 0, shape)
        super().__init__(name, value, len(value))
        self.columns = [_read(name, column) for column in frames.columns_of(value)]
        self._names, self._fitted = frames.names_of(value) or [], fitted
        for column in self.columns:
            self.is_gap |= _by_row(column.gaps)

    def count_of(self, new: Any) -> int:
        new = self._as_frame(new)
        if not frames.is_frame(new) or not len(new):
            raise ValueError
        if not set(self._names) <= set(frames.names_of(new) or ()):
            raise ValueError
        return len(new)

    def at(self, new: Any, count: int) -> Predictor:
        new = self._as_frame(new)
        new = new if frames.names_of(new) == self._names else new[self._names]
        return _Frame(self.name, new, (count,), self)

    def rows(self, chosen: NDArray[np.bool_], largest_integer: float, with_unit: bool) -> Any:
        frame, changes = frames.take_rows(self.value, chosen), {}
        # Read again, as a column of integers passes for floats while it has a gap.
        for position, given in enumerate(frames.columns_of(frame)):
            values, _, unit = read_column(given)
            fitted = None if self._fitted is None else self._fitted.columns[position]
            label = f"{self.name}[{self._names[position]!r}]"
            if self._fitted and frames.is_categorical(own := self._fitted.column(position)):
                changes[position] = _in_categories(given, own, label)
            elif not (unit or frames.is_categorical(given)):
                new = _widened(_like(values, fitted, label), largest_integer)
                if new is not values and (new.dtype.kind in "if" or _differs(new, values)):
                    changes[position] = new
        frame = frames.with_columns(frame, changes)
        if frames.has_index(frame) and is_range(frame.index) and not is_default(frame.index):
            frame.index = frame.index.to_numpy()  # sorted, a range would pass for no labels at all
            frame.index.name = self.value.index.name
        return frame

    def column(self, position: int) -> Any:
        return frames.columns_of(self.value)[position]

    def _as_frame(self, new: Any) -> Any:
        """A mapping of columns or numbers as a frame like this one."""
        if not isinstance(new, Mapping) or isinstance(self.value, np.ndarray):
            return new
        count = max((len(part) for part in new.values() if np.ndim(part)), default=1)
        return type(self.value)({k: v if np.ndim(v) else [v] * count for k, v in new.items()})


def _read(name: str, value: Any) -> Column:
    try:
        return read_column(value)
    except UnitError as error:
        raise UsageError(f"part of {name} {error}") from None
    except ValueError:
        raise UsageError(f"{name} has parts of different lengths") from None


def _check_length(name: str, own: tuple[int, ...], axis: int, shape: tuple[int, ...]) -> None:
    if own[axis] != shape[0]:
        advice = " Give y a column for each response." if own[0] in shape[1:] else ""
        size = f"shape {own}" if len(own) > 1 else f"{own[0]} rows"
        raise UsageError(
            f"{name} has {size} and y has {shape[0]} rows, but their lengths must match.{advice}"
        )


def _by_row(gaps: NDArray[np.bool_]) -> NDArray[np.bool_]:
    return np.asarray(gaps.any(axis=tuple(range(1, gaps.ndim))))


def _like(values: NDArray[Any], fitted: Column | None, name: str) -> NDArray[Any]:
    return values if fitted is None else times_like(values, fitted.values[~fitted.gaps], name)


def _differs(one: NDArray[Any], other: NDArray[Any]) -> bool:
    return one.dtype != other.dtype or one.dtype.kind == "O"


def _in_categories(column: Any, fitted: Any, name: str) -> Any:
    """With the fit's categories, since a model may read their codes."""
    if len(unknown := column[~column.isin(fitted.cat.categories)]):
        raise UsageError(f"{name} holds {unknown.tolist()[0]!r:.40}, a category that fit never had")
    return column.astype(object).astype(fitted.dtype).array


def _widened(values: NDArray[Any], largest_integer: float) -> NDArray[Any]:
    """Numbers in 64 bits, as narrower ones round or overflow in a model's arithmetic."""
    if values.dtype.kind not in "iu" or not values.size:
        wide = {"f": float, "c": complex}.get(values.dtype.kind)
        return values if wide is None else values.astype(wide)
    low, high = int(values.min()), int(values.max())
    size = max(-low, high)
    is_blurred = size > 2**53 and math.ulp(size) > _BLUR * (high - low) > 0
    is_kept = (size <= largest_integer or is_blurred) and high < 2**63
    return values.astype(np.int64 if is_kept else float)
