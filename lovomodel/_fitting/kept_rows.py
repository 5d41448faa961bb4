"""The `keep` of a fit, as a count of rows."""

import math
from numbers import Integral, Real
from typing import Any

from lovomodel._errors import UsageError
from lovomodel._fitting.data.table import Table
from lovomodel._modelling.likely_mistakes import warn
from lovomodel._solving.fit.rows import as_columns


def count_kept(keep: Any, table: Table, unknowns: int) -> int:
    """For `"auto"`, the most. Raises `UsageError` if they are too few for the unknowns."""
    whole, width = len(table.rows), as_columns(table.y[:1]).size
    count = _count(keep, table, is_one_enough=width >= unknowns)
    if count * width < unknowns:
        rows = f"keep={keep}" if count < whole else f"{count} in the data{_gaps(table)}"
        rows += f" gives {count}" if count < whole and count != keep else ""
        each = f", of {width} values each" if width > 1 else ""
        raise UsageError(
            f"there are fewer rows ({rows}{each}) than the {unknowns} parameters to fit. "
            "Fit more rows, or fix some parameters."
        )
    return count


def _count(keep: Any, table: Table, is_one_enough: bool) -> int:
    whole = len(table.rows)
    if isinstance(keep, str) and keep in ("all", "auto"):
        return whole
    is_number = isinstance(keep, Real) and not isinstance(keep, bool)
    if not (is_number and keep > 0 and (keep < 1 or float(keep).is_integer())):
        raise UsageError(
            'keep must be "all", "auto", a count of rows, or a share of them such as 0.9; '
            f"got {keep!r:.80}"
        )
    if keep == 1 < whole and not isinstance(keep, Integral):
        # Before shares were taken, 1.0 was a count. It stays one wherever that gave a fit.
        if not is_one_enough:
            return whole
        warn('keep=1.0 fits one row here. Write keep=1 for that, or keep="all" for every row.')
    if keep > whole:
        raise UsageError(f"keep={keep} is above the number of rows, {whole}{_gaps(table)}")
    return int(keep) if keep >= 1 else max(math.floor(keep * whole + 0.5), 1)


def _gaps(table: Table) -> str:
    missing = len(table.y) - len(table.rows)
    return f", not counting {missing} with missing values" if missing else ""
