"""The columns of y, and reading sigma or a model's values in their order and units."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from lovomodel._errors import UsageError
from lovomodel._fitting.data.alignment import column_order
from lovomodel._fitting.data.columns import number_as_text, read_column, stray_cell
from lovomodel._fitting.data.frames import columns_of, names_of
from lovomodel._fitting.data.units import Unit, UnitError, unit_of


@dataclass(frozen=True)
class Responses:
    """What y says of its columns.

    Attributes:
        names: `None` unless y is a table.
        units: One for each of those, or else one for all of y.
    """

    names: list[Any] | None
    units: list[Unit | None]

    @classmethod
    def of(cls, y: Any) -> Self:
        names = names_of(y) or None
        try:
            return cls(
                names, [read_column(part).unit for part in (columns_of(y) if names else [y])]
            )
        except (TypeError, ValueError) as error:
            raise _refusal(y, "y", error) from None

    def read(self, value: Any, name: str, is_difference: bool = False) -> NDArray[Any]:
        """A new real or complex array, with NaN for whatever marks a gap. Raises `UsageError`."""
        names = names_of(value)
        order = column_order(names, self.names, name) if names else []
        try:
            if names:
                columns = columns_of(value)
                return np.stack(self._each([columns[i] for i in order], is_difference), axis=-1)
            if len(self.units) > 1 and self._lists_quantities(value):
                return np.stack(self._each(list(value), is_difference))
            column = read_column(value)
            if column.unit and len(set(map(str, self.units))) > 1:
                raise UnitError(
                    f"is in the unit {column.unit}, but the columns of y differ in theirs"
                )
            return column.numbers(self.units[0], is_difference)
        except (TypeError, ValueError, OverflowError) as error:
            raise _refusal(value, name, error) from None

    def _lists_quantities(self, value: Any) -> bool:
        is_listed = isinstance(value, list | tuple) and len(value) == len(self.units)
        return is_listed and any(map(unit_of, value))

    def _each(self, parts: list[Any], is_difference: bool) -> list[NDArray[Any]]:
        """Each in the unit of its response. A number holds in every row."""
        units = self.units if len(self.units) == len(parts) else self.units[:1] * len(parts)
        pairs = zip(map(read_column, parts), units, strict=True)
        arrays = [column.numbers(unit, is_difference) for column, unit in pairs]
        shape = max((array.shape for array in arrays), key=len)
        return [array if array.ndim else np.full(shape, array) for array in arrays]


def _refusal(value: Any, name: str, error: Exception) -> UsageError:
    if isinstance(error, UnitError):
        return UsageError(f"{name} {error}")
    if cell := stray_cell(value):
        return UsageError(
            f"{name} must be numbers, but holds {cell}. Mend it, or put NaN there for a gap"
        )
    if cell := number_as_text(value):
        return UsageError(f"{name} holds numbers as text, such as {cell}. Convert them first")
    return UsageError(f"{name} must be numbers, in rows of equal length: {error}")
