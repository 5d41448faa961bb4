"""The records in `Result.history`, `Result.limits`, `Result.starts` and `Result.components`."""

import math
from typing import Any

from pydantic import Field

from lovomodel._solving.records import Output, Record, Value
from lovomodel._solving.solver import ComponentState


class Improvement(Record):
    """The best value known after `nfev` calls."""

    nfev: int
    fun: float


class StartsReport(Record):
    """What the starts of `Lowder(starts=k)` led to.

    Attributes:
        tried: How many were followed until they ended or could not win, yours included. It is
            less than k if the run was cut short, or if calls fail nearly everywhere.
        reached_best: How many of them led to the best value, at `x` or at a point that ties. It is
            0 if the run ended during the descent that found `x`.
        distinct: How many different minima they led to. It is an estimate, as a poor start counts
            where it was set aside. A start that ended infeasible does not count.
    """

    tried: int
    reached_best: int
    distinct: int


class LimitReport(Record):
    """A limited output at one point. `value`, `violation` and `price` have the output's shape.

    Attributes:
        value: The output.
        lower: Its limit as declared, or -inf.
        upper: The same above.
        keep: How many entries must meet it; `None` for all.
        violation: How far it lies beyond the limit, in its own units; 0 where it does not, and for
            the entries that `keep` leaves out.
        is_met: Whether that is within the tolerance everywhere.
        price: The change in `fun` for a unit rise of the limit. It is 0 where the limit does not
            bind, and NaN where it may but the point has not passed the optimality test.
    """

    value: Value
    lower: Value
    upper: Value
    keep: int | None = None
    violation: Value
    is_met: bool
    price: Value


class ComponentReport(Record):
    """What a run learnt of one component.

    Attributes:
        name: The black box's name, with `[i]` for an entry of a vector.
        best: The lowest value seen, at any point; the highest if the problem is maximised. With
            limits only feasible points count, and if there is none it is the value at the closest.
        calls: The calls of its black box.
        state: How its own descent ended; `None` if the solver does not minimise them one by one.
        variables: Where it had `best`, by name; empty if it never gave a finite value.
        function: The name of its function, if `name` is only a default such as `f0`.
        inputs: The variables that it reads; `None` for all.
        outputs: Its named outputs there.
        limits: Its limited outputs there.
    """

    name: str
    best: float
    calls: int
    state: ComponentState | None
    variables: dict[str, Value] = Field(default_factory=dict)
    function: str | None = None
    inputs: list[str] | None = None
    outputs: dict[str, Output] = Field(default_factory=dict)
    limits: dict[str, LimitReport] = Field(default_factory=dict)

    @property
    def _is_feasible(self) -> bool:
        return math.isfinite(self.best) and all(limit.is_met for limit in self.limits.values())

    @property
    def _own_variables(self) -> dict[str, Any]:
        names = self.variables if self.inputs is None or not self.variables else self.inputs
        return {name: self.variables[name] for name in names}
