"""Taking the result of a fit back from the rows that were fitted to those of the user's table."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from lovomodel._fitting.data.table import Table
from lovomodel._fitting.parameters import Parameters
from lovomodel._fitting.remarks import remarks_on_data
from lovomodel._solving.fit.rows import Rows
from lovomodel._solving.result import Result
from lovomodel._solving.result_parts import ComponentReport


def in_terms_of(table: Table, parameters: Parameters, result: Result) -> Result:
    fit, count = result.fit, len(table.y)
    assert fit is not None
    dropped = table.rows[result.dropped].tolist()
    rows = Rows(
        outliers=dropped,
        missing=np.setdiff1d(np.arange(count), table.rows).tolist(),
        band=None if fit.rows.band is None else like_y(table, fit.rows.band),
        sizes=dict.fromkeys(fit.rows.sizes, count),
        labels=table.labels(),
        observations=table.observations(),
    )
    values = np.full(count, np.nan)
    values[table.rows] = result.values
    changes = {
        "fit": fit.model_copy(update={"rows": rows, "residuals": like_y(table, fit.residuals)}),
        "values": values,
        "active": table.rows[result.active].tolist(),
        "dropped": dropped,
        "components": _components(table, result),
        "message": " ".join([result.message, *remarks_on_data(table, parameters, result)]),
    }
    return result.model_copy(update=changes)


def _components(table: Table, result: Result) -> list[ComponentReport]:
    """With `keep=1`, a report for every row of the table, which `active` is an index into."""
    if not result.components:
        return []
    ((name, calls),) = result.calls.items()
    fitted = dict(zip(table.rows.tolist(), result.components, strict=True))
    missing = ComponentReport(name=name, best=np.inf, calls=calls, state=None)
    return [
        fitted.get(row, missing).model_copy(update={"name": f"{name}[{row}]"})
        for row in range(len(table.y))
    ]


def like_y(table: Table, columns: NDArray[Any]) -> NDArray[Any]:
    """In the shape and type of y, with NaN in the missing rows."""
    gap = complex(np.nan, np.nan) if np.iscomplexobj(table.y) else np.nan
    full = np.full_like(table.y, gap)
    # A call that failed gave one column, whatever y has.
    if columns.size == table.y[table.rows].view(float).size:
        flat = np.ascontiguousarray(columns).ravel().view(table.y.dtype)
        full[table.rows] = flat.reshape(-1, *table.y.shape[1:])
    return full
