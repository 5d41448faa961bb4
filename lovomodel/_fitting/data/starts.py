"""A parameter's start: numbers, a quantity, or an object that also says how it may vary."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from lovomodel._declaration import to_array
from lovomodel._errors import UsageError
from lovomodel._fitting.data.columns import read_column
from lovomodel._fitting.data.units import Unit, UnitError


@dataclass(frozen=True, eq=False)
class Start:
    """The value and its own bounds, as numbers in `unit`. `None` is no bound."""

    value: Any
    unit: Unit | None = None
    lower: Any = None
    upper: Any = None
    is_fixed: bool = False

    def bounds(self, lower: Any, upper: Any) -> dict[str, Any]:
        """Its own bounds together with these, as fields of a `Variable`. Raises `ValueError`."""
        sides = {
            "lower": (self.lower, self._in_unit(lower, -np.inf), np.maximum, -np.inf),
            "upper": (self.upper, self._in_unit(upper, np.inf), np.minimum, np.inf),
        }
        return {
            side: given if own is None else tighter(to_array(own, none), to_array(given, none))
            for side, (own, given, tighter, none) in sides.items()
        }

    def _in_unit(self, bound: Any, none: float) -> Any:
        column = read_column(bound)
        if column.unit is None:
            return none if bound is None else bound
        if self.unit is None:
            raise ValueError(f"it is in the unit {column.unit}, but the start has none")
        try:
            return np.where(column.gaps, none, column.numbers(self.unit))
        except UnitError as error:
            raise ValueError(f"it {error}") from None


def read_starts(given: Mapping[str, Any], is_taken: Callable[[str], bool]) -> dict[str, Start]:
    """One that is computed from others is left out, unless the model takes it."""
    starts = {}
    for name, value in given.items():
        if not _is_parameter(value):
            starts[name] = Start(*_numbers(value))
        elif not (rule := getattr(value, "expr", None) or getattr(value, "tied", None)):
            starts[name] = _of_parameter(value)
        elif is_taken(name):
            raise UsageError(
                f"start: {name!r} is tied to other parameters by the expression {rule!r:.80}, "
                "which fit does not evaluate. Compute it in the model, and leave it out of start; "
                "result.fit.derived then gives its error."
            )
    return starts


def _is_parameter(value: Any) -> bool:
    return hasattr(value, "value") and (hasattr(value, "vary") or hasattr(value, "fixed"))


def _of_parameter(parameter: Any) -> Start:
    quantity = getattr(parameter, "quantity", None)
    return Start(
        *_numbers(parameter.value if quantity is None else quantity),
        lower=getattr(parameter, "min", None),
        upper=getattr(parameter, "max", None),
        is_fixed=bool(getattr(parameter, "fixed", False) or not getattr(parameter, "vary", True)),
    )


def _numbers(value: Any) -> tuple[Any, Unit | None]:
    """What cannot be read is handed on, for `Variable` to say why."""
    try:
        column = read_column(value)
        is_quantity = column.unit is not None and column.unit.example is not None
        return column.numbers(column.unit), column.unit if is_quantity else None
    except (TypeError, ValueError, OverflowError):
        return value, None
