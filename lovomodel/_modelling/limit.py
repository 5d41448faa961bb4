"""A limit on an output of a black box."""

import math
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from lovomodel._declaration import Declaration, LowerLimits, Numbers, UpperLimits, to_array
from lovomodel._problem.specification import OutputLimit


class Limit(Declaration):
    """Bounds on an output. A call may break them, but the answer may not.

    For an array output each entry is bounded, and each field is a number or an array.

    Attributes:
        lower: The least value allowed. `None` and `-inf` mean none.
        upper: The greatest. Equal sides make an equality.
        tolerance: By how much the answer may miss it, in the output's units. By default 1e-6 of
            the limit's size, or of the output's own variation for a limit of zero.
        keep: How many entries of an array output must meet it. By default all.
    """

    lower: LowerLimits = -math.inf
    upper: UpperLimits = math.inf
    tolerance: Numbers | None = None
    keep: int | None = Field(default=None, ge=1)

    def _compile(self, name: str) -> OutputLimit:
        """Raises `ValueError` for a limit that no output could meet, or that says nothing."""
        lower, upper = to_array(self.lower, -np.inf), to_array(self.upper, np.inf)
        tolerance = None if self.tolerance is None else to_array(self.tolerance)
        given = np.zeros(()) if tolerance is None else tolerance
        try:
            low, high, given = np.broadcast_arrays(lower, upper, given)
        except ValueError:
            shapes = f"lower has shape {lower.shape}, upper {upper.shape}, tolerance {given.shape}"
            raise ValueError(f"the limit on {name!r}: the shapes disagree: {shapes}") from None
        for is_wrong, fault in (
            (np.isnan(low) | np.isnan(high), "a side is NaN; use None for no limit"),
            ((low == np.inf) | (high == -np.inf), "a side is an infinity that no value meets"),
            (low > high, "lower is above upper"),
            (~(np.isfinite(given) & (given >= 0)), "tolerance must be finite and not negative"),
        ):
            if is_wrong.any():
                entry = [int(i) for i in np.unravel_index(is_wrong.argmax(), is_wrong.shape)]
                place = f" at entry {entry}" if entry else ""
                raise ValueError(f"the limit on {name!r}{place}: {fault}")
        return OutputLimit(name, lower, upper, tolerance, self.keep)

    @model_validator(mode="after")
    def _has_a_side(self) -> Self:
        if not self.model_fields_set & {"lower", "upper"}:
            raise ValueError("a limit needs lower, upper or both")
        return self
