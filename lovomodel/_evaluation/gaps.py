"""Telling gaps in the data from calls that failed."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


class Gaps(NamedTuple):
    """A row of `Residuals` that is never finite is a gap in the data, and no failure.

    Attributes:
        rows: Which rows have not been finite in any call so far.
        calls: How many calls lacked just those rows, and so have not counted as failed.
    """

    rows: NDArray[np.bool_]
    calls: int = 0

    def after(self, is_missing: NDArray[np.bool_]) -> tuple["Gaps", int]:
        """The gaps after a call that gave some rows, and how many calls it shows to have failed."""
        rows = self.rows & is_missing
        has_failed = bool((is_missing & ~rows).any())
        # A row that turns up was no gap, so the earlier calls without it did fail.
        earlier = self.calls if (self.rows & ~is_missing).any() else 0
        calls = self.calls - earlier + bool(rows.any() and not has_failed)
        return Gaps(rows, calls), earlier + has_failed
