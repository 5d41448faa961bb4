"""The index of a pandas table as plain values, which need no pandas until they are used."""

import datetime
from collections.abc import Sequence
from typing import Any, Self

from pydantic import PrivateAttr

from lovomodel._optional import require
from lovomodel._solving.records import Record

_Plain = bool | int | float | str | None
# The types whose values are written as text and read back by pandas.
_AS_TEXT = ("datetime64", "timedelta64", "period", "date")


class Level(Record):
    """One level of an index. A value of a type that JSON lacks is held as its text."""

    name: _Plain
    dtype: str
    values: list[_Plain]

    @classmethod
    def of(cls, index: Any) -> Self:
        if str(index.dtype) == "category":
            index = index.astype(object if index.hasnans else index.categories.dtype)
        dtype = str(index.dtype)
        if dtype == "object" and all(type(value) is datetime.date for value in index):
            dtype = "date"
        values = (index.astype(str) if dtype.startswith(_AS_TEXT) else index).tolist()
        pairs = zip(values, index.isna().tolist(), strict=True)
        plain = [None if is_gap else _plain(value) for value, is_gap in pairs]
        return cls(name=_plain(index.name), dtype=dtype, values=plain)

    def take(self, positions: Sequence[int]) -> list[Any]:
        values = [self.values[position] for position in positions]
        return list(self._index(values)) if self.dtype.startswith(_AS_TEXT) else values

    def to_pandas(self) -> Any:
        return self._index(self.values).rename(self.name)

    def _index(self, values: Sequence[_Plain]) -> Any:
        pandas = require("pandas", "pandas")
        try:
            if self.dtype == "date":
                return pandas.Index(pandas.to_datetime(values).date)
            return pandas.Index(values, dtype=self.dtype)
        except (TypeError, ValueError):  # such as intervals, which pandas does not read from text
            return pandas.Index(values, dtype=object)


class Labels(Record):
    """A label for each row."""

    levels: list[Level]
    # The index itself, for labels that only its own types can tell apart. JSON leaves it behind.
    _index: Any = PrivateAttr(default=None)

    @classmethod
    def of(cls, index: Any) -> Self:
        labels = cls(levels=[Level.of(index.get_level_values(i)) for i in range(index.nlevels)])
        labels._index = index.copy()
        return labels

    def take(self, positions: Sequence[int]) -> list[Any]:
        """The labels of these rows, as `DataFrame.drop` takes them."""
        if self._index is not None:
            return list(self._index[list(positions)].tolist())
        columns = [level.take(positions) for level in self.levels]
        return columns[0] if len(columns) == 1 else list(zip(*columns, strict=True))

    def text(self, position: int) -> str:
        parts = [str(level.values[position]) for level in self.levels]
        return parts[0] if len(parts) == 1 else f"({', '.join(parts)})"

    def to_pandas(self) -> Any:
        if self._index is not None:
            return self._index.copy()
        levels = [level.to_pandas() for level in self.levels]
        several = require("pandas", "pandas").MultiIndex.from_arrays
        return levels[0] if len(levels) == 1 else several(levels)


def _plain(value: Any) -> _Plain:
    is_finite = not isinstance(value, float) or abs(value) < float("inf")
    return value if type(value) in (bool, int, float, str, type(None)) and is_finite else str(value)
