"""The outcome of `compare`, and its forms: text, HTML, CSV, JSON, pandas and a plot."""

import os
from typing import TYPE_CHECKING, Any

from pydantic import BaseModel, ConfigDict, model_validator

from lovomodel._comparison.plotting import add_legend, line_style
from lovomodel._comparison.saving import save
from lovomodel._comparison.spreadsheet import as_csv
from lovomodel._declaration import Stored, upgrade
from lovomodel._optional import require
from lovomodel._problem.status import Status
from lovomodel._solving.display import labelled
from lovomodel._solving.plotting import draw_history, finish_history, literal, new_figure
from lovomodel._solving.result import Result
from lovomodel._tables import as_html, as_text, printable

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

FORMAT_VERSION = 3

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
        active: The name of the best component there, or for `keep > 1` how many were kept.
        calls: The black-box calls made.
        calls_to_best: The calls until it was within the tolerance of the best value in the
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


class Comparison(Stored):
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
        return upgrade(data, FORMAT_VERSION, "comparison")

    @property
    def results(self) -> dict[str, Result]:
        """Each solver's result by label: the best over its seeds. One that never ran has none."""
        best: dict[str, Result] = {}
        for row in self.rows:
            if row.result:
                choose = max if row.result.maximize else min
                rivals = best.get(row.solver, row.result), row.result
                best[row.solver] = choose(rivals, key=lambda result: result.fun)
        return best

    def to_csv(self, path: str | os.PathLike[str] | None = None) -> str:
        """The rows as CSV, also written to `path` if there is one.

        Text that a spreadsheet would run as a formula gets a leading apostrophe.
        """
        return save(as_csv(_COLUMNS, self._records()), path)

    def to_json(self, path: str | os.PathLike[str] | None = None) -> str:
        """Everything as JSON, whole results included, also written to `path` if there is one."""
        return save(self.model_dump_json(), path)

    def to_pandas(self) -> Any:
        """The rows as a `pandas.DataFrame`. Needs the extra `pandas`."""
        frame = require("pandas", "pandas").DataFrame(self._records(), columns=list(_COLUMNS))
        return frame.astype({"value": float, "calls_to_best": "Int64"})

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw each run's best value against its calls. Needs the extra `plot`.

        Args:
            ax: The axes to draw on. By default, those of a new pyplot figure.
        """
        axes = ax or new_figure().subplots()
        labels = list(dict.fromkeys(row.solver for row in self.rows))
        lines: dict[str, Artist] = {}
        for row in self.rows:
            if row.result and row.result.history:
                style = line_style(labels.index(row.solver))
                lines[row.solver] = draw_history(axes, row.result, **style)
        finish_history(axes, any(result.maximize for result in self.results.values()))
        axes.set_title(literal(self.problem or ""))
        add_legend(axes, lines)
        return axes

    def __str__(self) -> str:
        table = as_text(*self._cells(), left={"solver", "active", "status"})
        return "\n".join([table, *map(printable, self._failures())])

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return as_html(*self._cells(), self._failures())

    def _records(self) -> list[list[Any]]:
        dumps = [{**dict(row), "status": row.status.value} for row in self.rows]
        return [[dump[column] for column in _COLUMNS] for dump in dumps]

    def _cells(self) -> tuple[list[str], list[list[str]]]:
        columns = {
            "solver": [row.solver for row in self.rows],
            "seed": [str(row.seed) for row in self.rows],
            "value": ["-" if row.value is None else f"{row.value:.8g}" for row in self.rows],
            "active": [_active(row) for row in self.rows],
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


def _active(row: Row) -> str:
    if not (row.active and row.result and row.result.components):
        return row.active or "-"
    return labelled(row.active, row.result.components[row.result.active[0]].function)
