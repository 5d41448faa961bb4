"""The one result schema of every solver."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any, TypeAlias

import numpy as np
from pydantic import BaseModel, ConfigDict, PlainSerializer, PlainValidator, model_validator

from lovomodel._arrays import Array
from lovomodel._declaration import Stored, upgrade
from lovomodel._evaluation.journal.format import json_numbers
from lovomodel._problem.status import Status
from lovomodel._solving.display import result_as_html, result_as_text
from lovomodel._solving.plotting import plot_history
from lovomodel._solving.solver import ComponentState, Criticality

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FORMAT_VERSION = 2


def _read(value: Any) -> Array | float:
    try:
        array = np.array(value, dtype=float)  # also reads "Infinity" and "NaN"
    except TypeError as error:
        raise ValueError(str(error)) from None
    return array if array.ndim else float(array)


_AS_JSON = PlainSerializer(json_numbers, when_used="json")
_Vector: TypeAlias = Annotated[Array, PlainValidator(_read, list[float | str]), _AS_JSON]
# A float for a scalar variable, else an array. `Any` spares users a cast at each use.
_Value: TypeAlias = Annotated[Any, PlainValidator(_read), _AS_JSON]


class _Record(Stored, BaseModel):
    # Strings for inf and NaN keep the JSON valid for other languages' parsers.
    model_config = ConfigDict(frozen=True, extra="forbid", ser_json_inf_nan="strings")


class Improvement(_Record):
    """The best value known after `nfev` calls."""

    nfev: int
    fun: float


class ComponentReport(_Record):
    """What a run learnt of one component.

    Attributes:
        name: The black box's name, with `[i]` for an entry of a vector.
        best: The lowest value seen, at any point; the highest if the problem is maximised.
        calls: The calls of its black box.
        state: How its own descent ended, or `None` if the solver does not follow components.
        variables: Where it had `best`, by name; empty if it never gave a finite value.
        function: The name of its function, if `name` is only a default such as `f0`.
    """

    name: str
    best: float
    calls: int
    state: ComponentState | None
    variables: dict[str, _Value] = {}
    function: str | None = None

    def __eq__(self, other: object) -> bool:
        # Arrays defeat a comparison field by field.
        if not isinstance(other, ComponentReport):
            return False
        return self.model_dump_json() == other.model_dump_json()

    def __hash__(self) -> int:
        return hash((self.name, self.best, self.calls, self.state))


class Result(_Record):
    """The outcome of a run, in the user's units and sign. It prints as a table.

    Attributes:
        x: The best point, as one flat vector.
        variables: The same point by variable name, in the declared shapes.
        fun: The objective at `x`; only a bound on it if `complete` is false.
        fun_error: If the run allowed for noise and found some, `fun`, `values` and `components` are
            estimates of the true values, and this is the standard error of `fun`. Else `None`.
        complete: Whether every black box was called at `x`.
        values: Every component at `x`: inf if it failed (-inf if maximised), NaN if not called.
        active: The indices of the kept components.
        dropped: The indices of the others.
        status: Why the run ended.
        success: Whether `x` passed the solver's optimality test or reached the target.
        message: What happened, and what to do next.
        nfev: The black-box calls made, those replayed from a journal included.
        calls: The same, by black box's name.
        failures: How many of them failed.
        nit: The solver's iterations, or 0 if it does not say.
        stationarity: π, about the distance from `x` to a stationary point in measured units.
        criticality: `"strong"` if `x` is stationary for every lowest component, `"weak"` if
            that is known for one of several that tie, else `None`.
        violation: The distance from `x` to the feasible set.
        start_projected: Whether the start lay outside the set and was moved onto it.
        components: A report on each component, in the order declared; empty when `keep > 1`.
        history: The calls made and the best value, at each improvement.
        solver: The solver's name.
        seed: The seed of its random choices.
        elapsed: Wall-clock seconds.
        maximize: Whether the problem was maximised, so that higher values are better.
        format_version: The version of this schema.
    """

    format_version: int = FORMAT_VERSION
    x: _Vector
    variables: dict[str, _Value]
    fun: float
    fun_error: float | None = None
    complete: bool
    values: _Vector
    active: list[int]
    dropped: list[int]
    status: Status
    success: bool
    message: str
    nfev: int
    calls: dict[str, int]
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
    maximize: bool = False

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the best value against calls. Needs the extra `plot`.

        Args:
            ax: Matplotlib axes to draw on. By default those of a new figure.
        """
        return plot_history(self, ax)

    @model_validator(mode="before")
    @classmethod
    def _is_readable(cls, data: Any) -> Any:
        return upgrade(data, FORMAT_VERSION, "result")

    def __str__(self) -> str:
        return result_as_text(self)

    def __repr__(self) -> str:
        return result_as_text(self)

    def _repr_html_(self) -> str:
        return result_as_html(self)

    def __eq__(self, other: object) -> bool:
        # Arrays and NaN defeat a comparison field by field.
        return isinstance(other, Result) and self.model_dump_json() == other.model_dump_json()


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
