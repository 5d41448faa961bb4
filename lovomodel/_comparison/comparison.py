"""The outcome of `compare`, and its forms: text, HTML, CSV, JSON, pandas and a plot."""

import math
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
from lovomodel._solving.limit_sides import faults, standing
from lovomodel._solving.plotting import draw_runs, literal, new_figure, run_label
from lovomodel._solving.result import Result
from lovomodel._tables import as_html, as_text, printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FORMAT_VERSION = 3

_COLUMNS = (
    "solver", "seed", "value", "active", "calls", "calls_to_best", "time", "status", "message"
)  # fmt: skip
_OF_LIMITS = ("feasible", "violation")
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
        feasible: Whether its point meets the limits; `None` if there are none, or it never ran.
        violation: The most by which it breaks one, over the limit's size unless that is zero.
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
    feasible: bool | None = None
    violation: float | None = None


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
        """By label, each solver's best result over its seeds, feasibility first, if it has any."""
        best: dict[str, Result] = {}
        for row in self.rows:
            if row.result:
                best[row.solver] = min(best.get(row.solver, row.result), row.result, key=_standing)
        return best

    def to_csv(self, path: str | os.PathLike[str] | None = None) -> str:
        """The rows as CSV, also written to `path` if there is one.

        Text that a spreadsheet would run as a formula gets a leading apostrophe.
        """
        return save(as_csv(self._columns(), self._records()), path)

    def to_json(self, path: str | os.PathLike[str] | None = None) -> str:
        """Everything as JSON, whole results included, also written to `path` if there is one."""
        return save(self.model_dump_json(), path)

    def to_pandas(self) -> Any:
        """The rows as a `pandas.DataFrame`. Needs the extra `pandas`."""
        frame = require("pandas", "pandas").DataFrame(self._records(), columns=self._columns())
        kinds = {"feasible": "boolean", "violation": float} if self._has_limits() else {}
        return frame.astype({"value": float, "calls_to_best": "Int64", **kinds})

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw each run's best value against its calls. Needs the extra `plot`.

        Args:
            ax: The axes to draw on. By default, those of a new pyplot figure.
        """
        axes = ax or new_figure().subplots()
        labels = list(dict.fromkeys(row.solver for row in self.rows))
        results = self.results
        drawn = [
            (row.solver, row.result)
            for row in self.rows
            if row.result and (row.result.history or row.result.approach)
        ]
        runs = [(result, line_style(labels.index(solver))) for solver, result in drawn]
        found = draw_runs(axes, runs, any(result.maximize for result in results.values()))
        names = (run_label(solver, results[solver]) for solver, _ in drawn)
        lines = dict(zip(names, found, strict=True))
        axes.set_title(literal(self.problem or ""))
        add_legend(axes, lines)
        return axes

    def __str__(self) -> str:
        table = as_text(*self._cells(), left={"solver", "active", "limits", "status"})
        return "\n".join([table, *map(printable, self._failures())])

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return as_html(*self._cells(), self._failures())

    def _has_limits(self) -> bool:
        return any(row.feasible is not None for row in self.rows)

    def _columns(self) -> list[str]:
        return [*_COLUMNS, *(_OF_LIMITS if self._has_limits() else ())]

    def _records(self) -> list[list[Any]]:
        dumps = [{**dict(row), "status": row.status.value} for row in self.rows]
        return [[dump[column] for column in self._columns()] for dump in dumps]

    def _cells(self) -> tuple[list[str], list[list[str]]]:
        rows = self.rows
        if self._has_limits():
            rows = sorted(rows, key=lambda row: _standing(row.result))
        columns = {
            "solver": [row.solver for row in rows],
            "seed": [str(row.seed) for row in rows],
            "value": ["-" if row.value is None else f"{row.value:.8g}" for row in rows],
            "limits": [_limits(row) for row in rows],
            "active": [_active(row) for row in rows],
            "calls": [str(row.calls) for row in rows],
            "calls to best": [str(row.calls_to_best or "-") for row in rows],
            "time": [f"{row.time:.2f} s" for row in rows],
            "status": [row.status.value for row in rows],
        }
        if len(set(columns["seed"])) < 2:
            del columns["seed"]
        if not self._has_limits():
            del columns["limits"]
        return list(columns), [list(line) for line in zip(*columns.values(), strict=True)]

    def _failures(self) -> list[str]:
        notes = (f"{r.solver} failed: {r.message}" for r in self.rows if r.status is Status.FAILED)
        return list(dict.fromkeys(notes))


def _standing(result: Result | None) -> tuple[float, ...]:
    return standing(result.fun, result.limits, result.maximize) if result else (math.inf, math.inf)


def _limits(row: Row) -> str:
    broken = faults(row.result.limits) if row.result else []
    return (
        f"{broken[0].name} broken by {broken[0].gap}" if broken else "met" if row.feasible else "-"
    )


def _active(row: Row) -> str:
    if not (row.active and row.result and row.result.components):
        return row.active or "-"
    return labelled(row.active, row.result.components[row.result.active[0]].function)
