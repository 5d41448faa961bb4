"""Telling gaps in the data from calls that failed."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


class Gaps(NamedTuple):
    """The rows of one `Residuals` that were never finite, and the calls that lacked no other."""

    rows: NDArray[np.bool_]
    calls: int = 0

    def after(self, is_lost: NDArray[np.bool_]) -> tuple["Gaps", int]:
        """The gaps after a call that gave some rows, and how many calls it shows to have failed."""
        rows = self.rows & is_lost
        has_failed = bool((is_lost & ~rows).any())
        # A row that turns up was no gap, so the earlier calls without it did fail.
        earlier = self.calls if (self.rows & ~is_lost).any() else 0
        calls = self.calls - earlier + bool(rows.any() and not has_failed)
        return Gaps(rows, calls), earlier + has_failed
