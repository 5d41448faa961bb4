"""What `choose_keep` returns."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from pydantic import model_validator

from lovomodel._declaration import upgrade
from lovomodel._fitting.choosing.cautions import CAUTION
from lovomodel._fitting.choosing.uneven import UNEVEN
from lovomodel._optional import require
from lovomodel._solving.plotting import new_figure
from lovomodel._solving.records import Record
from lovomodel._solving.result import Result
from lovomodel._tables import as_html, as_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from pandas import DataFrame

FORMAT_VERSION = 3

_HEADER = ("keep", "dropped", "fun", "scale", "gap", "log evidence", "")
_ABOVE: dict[str, Any] = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "ncols": 2}


class KeepRow(Record):
    """The best fit that was found for one value of `keep`.

    Attributes:
        keep: The number of rows kept.
        fun: The sum of their squares.
        scale: The estimated standard deviation of one kept residual.
        gap: The smallest dropped residual over `scale`; NaN if no finite one is dropped.
        log_evidence: The natural logarithm of its evidence over that of the chosen value.
    """

    keep: int
    fun: float
    scale: float
    gap: float
    log_evidence: float


class KeepChoice(Record):
    """The chosen `keep`, its fit, and the evidence. It prints as a table.

    Attributes:
        keep: How many rows to trust.
        result: The fit with that `keep`. Its `dropped` are the outliers, and its `nfev` counts the
            calls for all values. If its status is `budget`, the choice is provisional.
        rows: One for each value that was fitted, in ascending order.
        format_version: The version of this schema.
    """

    format_version: int = FORMAT_VERSION
    keep: int
    result: Result
    rows: list[KeepRow]

    @property
    def nfev(self) -> int:
        """The black-box calls made, for all values of `keep` together."""
        return self.result.nfev

    def to_pandas(self) -> "DataFrame":
        """The rows, indexed by `keep`. Needs the extra `pandas`."""
        records = [row.model_dump() for row in self.rows]
        table = require("pandas", "pandas").DataFrame(records, columns=list(KeepRow.model_fields))
        return table.set_index("keep")

    def plot(self) -> "Figure":
        """Draw the evidence for each `keep`, and the residuals. Needs the extra `plot`."""
        figure = new_figure(figsize=(9, 3.6))
        left, right = figure.subplots(1, 2)
        self._draw_evidence(left)
        self._draw_residuals(right)
        return figure

    def _draw_evidence(self, axes: "Axes") -> None:
        axes.plot([row.keep for row in self.rows], [row.log_evidence for row in self.rows], ".-")
        axes.axvline(self.keep, color="0.5", linestyle=":", label=f"keep = {self.keep}")
        axes.set_yscale("symlog")
        axes.set(xlabel="Rows kept", ylabel="Log odds (0 for the chosen value)")
        axes.locator_params("x", integer=True)
        axes.legend(**_ABOVE)

    def _draw_residuals(self, axes: "Axes") -> None:
        sizes = np.sqrt(np.abs(self.result.values))
        groups = ("kept", self.result.active, "."), ("dropped", self.result.dropped, "x")
        for label, rows, marker in groups:
            axes.plot(rows, sizes[rows], marker, label=f"{len(rows)} {label}")
        # Linear up to the noise, so that exact zeros show too.
        noise = next((row.scale for row in self.rows if row.keep == self.keep), 1.0)
        largest = float(sizes[np.isfinite(sizes)].max(initial=0.0)) or 1.0
        decade = math.floor(math.log10(max(noise, 1e-8 * largest)))
        axes.set_yscale("symlog", linthresh=10.0**decade)
        axes.set(xlabel="Row", ylabel="Size of the residual", ylim=(0, 2 * largest))
        axes.locator_params("x", integer=True)
        axes.legend(**_ABOVE)

    @model_validator(mode="before")
    @classmethod
    def _is_readable(cls, data: Any) -> Any:
        return upgrade(data, FORMAT_VERSION, "choice")

    def _cells(self) -> list[list[str]]:
        return [
            [
                str(row.keep),
                str(len(self.result.values) - row.keep),
                f"{row.fun:.4g}",
                f"{row.scale:.3g}",
                "" if math.isnan(row.gap) else f"{row.gap:.3g}",
                f"{row.log_evidence:.1f}",
                "chosen" if row.keep == self.keep else "",
            ]
            for row in self.rows
        ]

    def _summary(self) -> str:
        result = self.result
        text = f"Keep {self.keep} of {len(result.values)} ({result.status}, {result.nfev} calls)."
        if not result.success:
            return f"{text} {result.message}"
        uneven = [UNEVEN] if UNEVEN in result.message else []
        cautions = (f"{CAUTION} {part.strip()}" for part in result.message.split(CAUTION)[1:])
        return " ".join([text, *uneven, *cautions])

    def __str__(self) -> str:
        return f"{as_text(_HEADER, self._cells(), left=())}\n{self._summary()}"

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return as_html(_HEADER, self._cells(), [self._summary()])
