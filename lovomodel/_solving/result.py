"""The one result schema of every solver."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from pydantic import Field, model_validator

from lovomodel._arrays import Array
from lovomodel._declaration import upgrade
from lovomodel._problem.status import Status
from lovomodel._solving import display
from lovomodel._solving.choice_display import choice_table, margin_fields, output_fields
from lovomodel._solving.fit.display import listed_rows, row_fields
from lovomodel._solving.fit.report import FitReport
from lovomodel._solving.frame import component_frame, component_names
from lovomodel._solving.limit_display import limit_table
from lovomodel._solving.plotting import plot_history
from lovomodel._solving.records import Output, Record, Value, Vector
from lovomodel._solving.result_parts import ComponentReport, Improvement, LimitReport, StartsReport
from lovomodel._solving.solver import Criticality

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FORMAT_VERSION = 3


class Result(Record):
    """The outcome of a run, in the user's units and sign. It prints as a table.

    Attributes:
        x: The best point, as one flat vector.
        variables: The same point by variable name, in the declared shapes.
        fun: The objective at `x`; only a bound on it if `complete` is false.
        fun_error: If the run allowed for noise and found some, `fun`, `values` and `components` are
            estimates of the true values, and this is the standard error of `fun`. Else `None`.
        complete: Whether every black box was called at `x`, as far as its own bounds allow.
        values: Every component at `x`: inf if it failed (-inf if maximised), NaN if not called.
        active: The indices of the kept components.
        dropped: The indices of the others. `fit` leaves out those of missing rows.
        binding: With `combine="worst"`, the indices of those that tie with `fun`; else empty.
        status: Why the run ended.
        success: Whether `x` passed the solver's optimality test or reached the target.
        message: What happened, and what to do next.
        nfev: The black-box calls made, those replayed from a journal included.
        calls: The same, by black box's name.
        sizes: The number of components of each black box that is not a single `Component`.
        failures: How many calls failed. A row of `Residuals` that is never finite fails none.
        nit: The solver's iterations, or 0 if it does not say.
        stationarity: An estimate of the distance from `x` to a stationary point, in the solver's
            scaled variables; `None` if the solver has none.
        criticality: `"strong"` if `x` is stationary for every lowest component, `"weak"` if
            that is known for one of several that tie, else `None`.
        violation: The distance from `x` to the feasible set.
        start_projected: Whether the start lay outside the set and was moved onto it.
        components: A report on each component, in the order declared; empty when `keep > 1`.
        history: The calls made and the best value, at each improvement.
        solver: The solver's name.
        seed: The seed of its random choices.
        elapsed: Wall-clock seconds.
        busy: The share of their time that the workers spent in calls, from 0 to 1. `None` if no
            worker made a call, and in a `Study`.
        maximize: Whether the problem was maximised, so that higher values are better.
        fit: The errors and residuals, if every black box is `Residuals`; else `None`.
        outputs: The named outputs of the kept components at `x`. A name that several of them use
            is written as `"component.name"`.
        limits: Their limited outputs, named alike, each with `value`, `violation` and `price`.
        approach: Until a call meets the limits, the calls made and, as `fun`, the least violation
            over its limit's size, at each improvement. `history` has feasible points only.
        starts: With `Lowder(starts=k)`, how many were `tried`, how many `reached_best`, and how
            many `distinct` answers they led to; else `None`.
        format_version: The version of this schema.
    """

    format_version: int = FORMAT_VERSION
    x: Vector
    variables: dict[str, Value]
    fun: float
    fun_error: float | None = None
    complete: bool
    values: Vector
    active: list[int]
    dropped: list[int]
    binding: list[int] = Field(default_factory=list)
    status: Status
    success: bool
    message: str
    nfev: int
    calls: dict[str, int]
    sizes: dict[str, int] = Field(default_factory=dict)
    failures: int
    nit: int
    stationarity: float | None
    criticality: Criticality | None
    violation: float
    start_projected: bool
    components: list[ComponentReport]
    history: list[Improvement]
    solver: str
    seed: int
    elapsed: float
    busy: float | None = None
    maximize: bool = False
    fit: FitReport | None = None
    outputs: dict[str, Output] = Field(default_factory=dict)
    limits: dict[str, LimitReport] = Field(default_factory=dict)
    approach: list[Improvement] = Field(default_factory=list)
    starts: StartsReport | None = None

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the best value against calls, and the violation until the limits are met.

        Needs the extra `plot`.

        Args:
            ax: Matplotlib axes to draw on. By default those of a new figure.
        """
        return plot_history(self, self.solver, self.maximize, ax)

    def to_pandas(self) -> Any:
        """A row for each component, indexed by name, the best feasible one first.

        The columns are `state`, `value`, `calls`, with limits `feasible`, and then the variables
        and the outputs. Needs the extra `pandas`.
        """
        return component_frame(self)

    @model_validator(mode="before")
    @classmethod
    def _is_readable(cls, data: Any) -> Any:
        return upgrade(data, FORMAT_VERSION, "result")

    def __str__(self) -> str:
        return display.as_text(self._fields(), self._tables())

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return display.as_html(self._fields(), self._tables())

    @property
    def _is_design(self) -> bool:
        """Whether the black boxes give named outputs."""
        return bool(self.outputs) or any(report.outputs for report in self.components)

    def _tables(self) -> list[display.Table]:
        if not self._is_design:
            return [display.ranking(self.components, self.maximize, self.active[0])]
        choice = choice_table(self.components, self.maximize, self.solver, self.active[0])
        return [limit_table(self.limits, self.maximize), choice]

    def _fields(self) -> list[Sequence[str]]:
        """The lines of the summary. The time is left out, so that equal runs print the same."""
        label, fun = display.fun_field(self.fun, self.fun_error, self.complete, self.maximize)
        if not all(limit.is_met for limit in self.limits.values()):
            fun = f"{self.fun:.8g} (infeasible)"
        return [
            display.status_field(self.status, self.solver, self.nfev, self.failures),
            (label, fun),
            *self._point_fields(),
            *display.starts_fields(self.starts),
            ("message", self.message),
        ]

    def _point_fields(self) -> list[Sequence[str]]:
        """What is kept, and the variables; in a fit, with their errors or the reason for none."""
        variables = display.variable_fields(self.variables)
        if math.isinf(self.fun):
            return [("active", "none"), *variables]
        if self._is_design:
            return self._design_fields()
        if self.components or self.fit is None:
            return [*self._active_fields(), *variables]
        if self.fit.rows.band is None:
            binding = [("binding", listed_rows(self.fit.rows, self.binding))] * bool(self.binding)
            return [*row_fields(self.fit.rows), *binding, *variables, ("errors", self.fit.note)]
        return self.fit._fields()

    def _active_fields(self) -> list[Sequence[str]]:
        active = display.active_field(self.components, self.active, self.dropped)
        if not self.binding:
            return [active]
        # The entries of a lone vector go by their indices, as those that are dropped do.
        names = component_names(self.calls, self.sizes) if len(self.calls) > 1 else None
        binding = [names[index] if names else str(index) for index in self.binding]
        return [active, ("binding", display.listed(binding))]

    def _design_fields(self) -> list[Sequence[str]]:
        """Variables that the winner does not read are left out, and limits have their own table."""
        inputs = self.components[self.active[0]].inputs if self.components else None
        variables = {name: self.variables[name] for name in inputs or self.variables}
        return [
            *self._active_fields(),
            *margin_fields(self.components, self.maximize, self.active[0]),
            *display.variable_fields(variables, display.MOST_EXPLAINED),
            *output_fields({k: v for k, v in self.outputs.items() if k not in self.limits}),
        ]


@dataclass(frozen=True, eq=False)
class Snapshot:
    """The best point so far, as a `callback` sees it after each call, or `read_journal` finds it.

    Attributes:
        x: The point, as one flat vector.
        variables: The same by variable name.
        fun: The best known bound on the objective; inf (-inf if maximised) until there is one.
        nfev: The calls made so far.
    """

    x: Array
    variables: dict[str, Any]
    fun: float
    nfev: int
