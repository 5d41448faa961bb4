"""Numbers that carry a unit.

A quantity has a `unit` or `units`, and a method `to` that converts it. Without that method the unit
is only a label, which can be compared.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray


class UnitError(ValueError):
    """Its message goes on from the name of the value, as in "sigma is in mV, ..."."""


@dataclass(frozen=True, eq=False)
class Unit:
    """A unit as its own package knows it.

    Attributes:
        example: A quantity in this unit, which shows how to make others; `None` for a label.
    """

    symbol: Any
    example: Any = None

    def __str__(self) -> str:
        return repr(str(self.symbol))

    def attach(self, numbers: Any) -> Any:
        return numbers if self.example is None else type(self.example)(numbers, self.symbol)


def unit_of(value: Any) -> Unit | None:
    symbol = _symbol(value)
    if symbol is None:
        return None
    if callable(getattr(value, "to", None)):
        quantity = value.to(symbol)  # a table's column gives a plain quantity
        return Unit(symbol, getattr(quantity, "unmasked", quantity))
    return Unit(str(symbol)) if np.asarray(value).dtype.kind in "iufc" else None  # not a date's


def without_unit(value: Any) -> Any:
    """What `np.asarray` takes without a complaint."""
    return value if _symbol(value) is None else getattr(value, "magnitude", value)


def convert(
    numbers: NDArray[Any], unit: Unit | None, target: Unit | None, is_difference: bool = False
) -> NDArray[Any]:
    """Numbers in `unit` as numbers in `target`. Those without a unit are taken to be in it already.

    Args:
        is_difference: Whether a shift of the zero drops out, as from kelvin to Celsius.
    """
    if unit is None or (target is not None and str(unit) == str(target)):
        return numbers
    ratio = _as_ratio(unit)
    if target is None:
        if ratio in (None, 1):
            return numbers
        raise UnitError(
            f"is in the unit {unit}, a ratio of {ratio:g}, and what it goes with has none"
        )
    try:
        quantity, symbol = unit.attach(numbers), target.symbol
        if is_difference and target.example is not None:
            quantity = quantity - unit.attach(np.zeros(numbers.shape))
            symbol = _symbol(target.attach(1.0) - target.attach(0.0))
        return np.asarray(without_unit(quantity.to(symbol)))
    except Exception:  # each package has errors of its own
        if ratio == 1:
            return numbers
        raise UnitError(f"is in the unit {unit}, which does not convert to {target}") from None


def _as_ratio(unit: Unit) -> float | None:
    """The size of a unit that has no dimension, such as km/m."""
    try:
        return float(np.asarray(without_unit(unit.attach(1.0).to(""))))
    except Exception:
        return None


def _symbol(value: Any) -> Any:
    if hasattr(value, "iloc"):
        return None  # pandas gives its columns and rows as attributes
    symbols = (getattr(value, name, None) for name in ("unit", "units"))
    return next((s for s in symbols if s is not None and not hasattr(s, "dims")), None)
