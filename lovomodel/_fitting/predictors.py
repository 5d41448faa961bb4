"""The x of a fit, which the model gets in the form that it was given, less its rows with gaps."""

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np

from lovomodel._arrays import Array
from lovomodel._errors import UsageError
from lovomodel._fitting.columns import gaps_of, has_index, names_of, stray_cell


class Predictors:
    """A lone array or frame, or a tuple or mapping of them.

    Attributes:
        given: Each part with its name, for messages.
        is_whole: For each row, whether no predictor has a gap there.
    """

    def __init__(self, x: Any, shape: tuple[int, ...]) -> None:
        self._x, count = x, shape[0]
        self._keys: list[Any] | None = None
        if isinstance(x, Mapping):
            self._keys = list(x)
        elif _is_several(x, count):
            self._keys = list(range(len(x)))
        given = [("x", x)] if self._keys is None else [(f"x[{k!r}]", x[k]) for k in self._keys]
        self._read(given, shape)

    def _read(self, given: list[tuple[str, Any]], shape: tuple[int, ...]) -> None:
        self.given = given
        self._parts = [_Predictor(name, value, shape, self._keys is None) for name, value in given]
        self.is_whole = np.ones(shape[0], dtype=bool)
        for part in self._parts:
            self.is_whole &= ~part.is_gap

    def at(self, x: Any) -> "Predictors":
        """Other rows of the same predictors. A number in place of a column holds in every row."""
        try:
            values = [x] if self._keys is None else [x[key] for key in self._keys]
            triples = list(zip(self.given, self._parts, values, strict=True))
            count = max(part.count_of(new) for _, part, new in triples if part.axis is not None)
        except (LookupError, TypeError, ValueError):
            forms = ", ".join(f"{name} of shape {np.shape(value)}" for name, value in self.given)
            raise UsageError(
                f"x must have one or more rows, in the form that fit was given: {forms:.300}"
            ) from None
        other = copy.copy(self)
        other._read([(name, part.like(new, count)) for (name, _), part, new in triples], (count,))
        return other

    def for_model(self) -> Any:
        parts = [part.rows(self.is_whole) for part in self._parts]
        if self._keys is None:
            return parts[0]
        if isinstance(self._x, Mapping):
            return dict(zip(self._keys, parts, strict=True))
        return self._x._make(parts) if hasattr(self._x, "_make") else tuple(parts)

    def suspects(self) -> list[str]:
        """Why the model may have failed. Text is not refused, as it may name a category."""
        cells = ((name, stray_cell(value)) for name, value in self.given)
        return [f"Among its numbers, {name} holds {cell}." for name, cell in cells if cell]

    def lone(self) -> tuple[str, Array | None]:
        """The name and values of the predictor, if there is just one and it is a real number."""
        columns = [(i, part) for i, part in enumerate(self._parts) if part.axis is not None]
        if len(columns) != 1:
            return "x", None
        index, part = columns[0]
        array, given = np.asarray(part.value), self.given[index][1]
        if array.size != len(self.is_whole) or array.dtype.kind not in "iuf":
            return "x", None
        name = getattr(given, "name", None) if array.ndim == 1 else (names_of(given) or [None])[0]
        if isinstance(self._x, Mapping):
            name = list(self._x)[index]
        return "x" if name is None else str(name), np.where(part.is_gap, np.nan, array.ravel())


def fresh(x: Any) -> Any:
    """A copy for one call, as a model may change its argument in place."""
    if isinstance(x, dict):
        return {key: fresh(part) for key, part in x.items()}
    if isinstance(x, tuple):
        return x._make(map(fresh, x)) if hasattr(x, "_make") else tuple(map(fresh, x))
    return copy.copy(x) if isinstance(x, np.ndarray) else x.copy() if has_index(x) else x


class _Predictor:
    """One array or frame, or a constant that is passed on as it is.

    Attributes:
        axis: The axis along which its rows lie; `None` for a constant.
    """

    def __init__(self, name: str, value: Any, shape: tuple[int, ...], is_lone: bool) -> None:
        count = shape[0]
        self.value, self.axis, self.is_gap = value, None, np.zeros(count, dtype=bool)
        try:
            gaps = gaps_of(value)
        except ValueError:
            raise UsageError(f"{name} has parts of different lengths") from None
        if not gaps.ndim:
            return
        is_frame = hasattr(value, "columns")
        # SciPy's curve_fit takes several predictors as the rows of one array.
        self.axis = 0 if len(gaps) == count or is_frame else 1 if gaps.ndim > 1 else 0
        if gaps.shape[self.axis] != count:
            advice = " Give y a column for each response." if len(gaps) in shape[1:] else ""
            size = f"shape {gaps.shape}" if gaps.ndim > 1 and not is_frame else f"{len(gaps)} rows"
            raise UsageError(
                f"{name} has {size} and y has {count} rows, but their lengths must match.{advice}"
            )
        self.is_gap = np.moveaxis(gaps, self.axis, 0).reshape(count, -1).sum(axis=1) > 0
        if not is_frame:
            self.value = _plain(value, gaps, is_lone)

    def count_of(self, new: Any) -> int:
        """The rows of another value of this predictor. Raises `ValueError` if its form differs."""
        assert self.axis is not None
        shape, own = list(np.shape(new) or (1,)), list(np.shape(self.value))
        count, _ = shape.pop(self.axis), own.pop(self.axis)
        names = names_of(self.value)
        is_alike = set(names) <= set(names_of(new) or ()) if names else shape == own
        if not count or not is_alike:
            raise ValueError
        return count

    def like(self, new: Any, count: int) -> Any:
        """That value with a frame's columns in their first order, or a number as a column."""
        if names := names_of(self.value):
            return new if names == names_of(new) else new[names]
        return new if self.axis is None or np.ndim(new) else np.full(count, new)

    def rows(self, chosen: Any) -> Any:
        if self.axis is None:
            return self.value
        if isinstance(self.value, np.ndarray):
            return self.value.compress(chosen, axis=self.axis)
        return self.value.iloc[chosen] if has_index(self.value) else self.value[chosen.nonzero()[0]]


def _is_several(x: Any, count: int) -> bool:
    """A tuple holds predictors unless it is one of plain numbers. So does a list of Series."""
    if not isinstance(x, tuple | list):
        return False
    if isinstance(x, list):
        return any(has_index(part) or np.ma.isMaskedArray(part) for part in x) and len(x) != count
    has_columns = any(hasattr(part, "__len__") and not isinstance(part, str) for part in x)
    return has_columns and (len(x) != count or all(np.shape(part)[:1] == (count,) for part in x))


def _plain(value: Any, gaps: Any, is_lone: bool) -> Any:
    """An array. Integers stay such only among several predictors, where they may be indices."""
    array = np.asarray(value)
    if array.dtype.kind == "O":
        entries = array[~gaps].tolist()
        if entries and all(isinstance(entry, int | float | np.number) for entry in entries):
            array = np.array(np.where(gaps, entries[0], array).tolist())
    is_widened = array.dtype.kind == "f" or (is_lone and array.dtype.kind in "iu")
    return array.astype(float) if is_widened else array
