"""The outcome of `compare`, and its forms: text, HTML, CSV, JSON, pandas and a plot."""

import math
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pydantic import BaseModel, ConfigDict, model_validator

from lovomodel._comparison import tables
from lovomodel._comparison.plotting import add_legend, line_style, literal
from lovomodel._declaration import refuse_newer
from lovomodel._errors import LovoError
from lovomodel._optional import require
from lovomodel._problem.status import Status
from lovomodel._solving.result import Result

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

FORMAT_VERSION = 1

_COLUMNS = (
    "solver", "seed", "value", "active", "calls", "calls_to_best", "time", "status", "message"
)  # fmt: skip
_CONFIG = ConfigDict(frozen=True, extra="forbid", ser_json_inf_nan="strings")


class Row(BaseModel):
    """One solver with one seed.

    Attributes:
        solver: The solver's label.
        seed: The seed.
        value: The objective at its best point; `None` if it never ran.
        active: The name of the lowest component there, or for `keep > 1` how many were kept.
        calls: The black-box calls made.
        calls_to_best: The calls until it was within the tolerance of the lowest value in the
            whole comparison; `None` if it never was.
        time: Wall-clock seconds.
        status: Why it ended.
        message: The result's message, or the error.
        result: The whole result; after an error, the result so far if there is one.
    """

    model_config = _CONFIG

    solver: str
    seed: int
    value: float | None = None
    active: str = ""
    calls: int = 0
    calls_to_best: int | None = None
    time: float = 0.0
    status: Status
    message: str
    result: Result | None = None


class Comparison(BaseModel):
    """Several solvers on one problem. It prints as a table, and notebooks render it.

    Attributes:
        problem: The problem's name.
        budget: The calls that each run was allowed.
        tolerance: The tolerance of each row's `calls_to_best`.
        rows: One for each solver and seed, in the order of the runs.
        format_version: The version of the JSON form, which `model_validate_json` reads.
    """

    model_config = _CONFIG

    format_version: int = FORMAT_VERSION
    problem: str | None
    budget: int
    tolerance: float
    rows: list[Row]

    @model_validator(mode="before")
    @classmethod
    def _is_readable(cls, data: Any) -> Any:
        return refuse_newer(data, FORMAT_VERSION, "comparison")

    @property
    def results(self) -> dict[str, Result]:
        """Each solver's result by label: the lowest over its seeds. One that never ran has none."""
        lowest: dict[str, Result] = {}
        for row in self.rows:
            if row.result and (row.solver not in lowest or row.result.fun < lowest[row.solver].fun):
                lowest[row.solver] = row.result
        return lowest

    def to_csv(self, path: str | os.PathLike[str] | None = None) -> str:
        """The rows as CSV, also written to `path` if there is one.

        Text that a spreadsheet would run as a formula gets a leading apostrophe.
        """
        return _save(tables.as_csv(_COLUMNS, self._records()), path)

    def to_json(self, path: str | os.PathLike[str] | None = None) -> str:
        """Everything as JSON, whole results included, also written to `path` if there is one."""
        return _save(self.model_dump_json(), path)

    def to_pandas(self) -> Any:
        """The rows as a `pandas.DataFrame`. Needs the extra `pandas`."""
        frame = require("pandas", "pandas").DataFrame(self._records(), columns=list(_COLUMNS))
        return frame.astype({"value": float, "calls_to_best": "Int64"})

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw each run's best value against its calls. Needs the extra `plot`.

        Args:
            ax: The axes to draw on. By default, those of a new pyplot figure.
        """
        axes: Axes = ax or require("matplotlib.pyplot", "plot").subplots(layout="constrained")[1]
        labels = list(dict.fromkeys(row.solver for row in self.rows))
        lines: dict[str, Artist] = {}
        drawn: list[float] = []
        for row in self.rows:
            steps = [s for s in row.result.history if math.isfinite(s.fun)] if row.result else []
            if steps:
                calls, values = [s.nfev for s in steps], [s.fun for s in steps]
                style = line_style(labels.index(row.solver))
                (lines[row.solver],) = axes.step(
                    [*calls, row.calls], [*values, values[-1]], where="post", **style
                )
                drawn += values
        _choose_scale(axes, drawn)
        axes.set(xlabel="Black-box calls", ylabel="Best value", title=literal(self.problem or ""))
        add_legend(axes, lines)
        return axes

    def __str__(self) -> str:
        table = tables.as_text(*self._cells(), left={"solver", "active", "status"})
        return "\n".join([table, *map(tables.printable, self._failures())])

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return tables.as_html(*self._cells(), self._failures())

    def _records(self) -> list[list[Any]]:
        dumps = [{**dict(row), "status": row.status.value} for row in self.rows]
        return [[dump[column] for column in _COLUMNS] for dump in dumps]

    def _cells(self) -> tuple[list[str], list[list[str]]]:
        columns = {
            "solver": [row.solver for row in self.rows],
            "seed": [str(row.seed) for row in self.rows],
            "value": ["-" if row.value is None else f"{row.value:.8g}" for row in self.rows],
            "active": [row.active or "-" for row in self.rows],
            "calls": [str(row.calls) for row in self.rows],
            "calls to best": [str(row.calls_to_best or "-") for row in self.rows],
            "time": [f"{row.time:.2f} s" for row in self.rows],
            "status": [row.status.value for row in self.rows],
        }
        if len(set(columns["seed"])) < 2:
            del columns["seed"]
        return list(columns), [list(line) for line in zip(*columns.values(), strict=True)]

    def _failures(self) -> list[str]:
        notes = (f"{r.solver} failed: {r.message}" for r in self.rows if r.status is Status.FAILED)
        return list(dict.fromkeys(notes))


def _choose_scale(axes: "Axes", values: list[float]) -> None:
    """Logarithmic where the values span orders of magnitude, linear near any zero."""
    sizes = [abs(value) for value in values if value]
    if not sizes or max(sizes) < 100 * min(sizes):
        return
    if min(values) > 0:
        axes.set_yscale("log")
    elif min(values) == 0:
        axes.set_yscale("symlog", linthresh=max(min(sizes), 1e-30 * max(sizes)))
        axes.set_ylim(top=3 * max(values))
    elif max(values) > -100 * min(values):
        axes.set_yscale("symlog", linthresh=-min(values))


def _save(text: str, path: str | os.PathLike[str] | None) -> str:
    if path is not None:
        try:
            Path(path).write_text(text, encoding="utf-8")
        except OSError as error:
            raise LovoError(f"cannot write {path}: {error}") from error
    return text
