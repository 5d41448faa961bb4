"""The records in the lists `Result.history` and `Result.components`."""

from pydantic import Field

from lovomodel._solving.records import Record, Value
from lovomodel._solving.solver import ComponentState


class Improvement(Record):
    """The best value known after `nfev` calls."""

    nfev: int
    fun: float


class ComponentReport(Record):
    """What a run learnt of one component.

    Attributes:
        name: The black box's name, with `[i]` for an entry of a vector.
        best: The lowest value seen, at any point; the highest if the problem is maximised.
        calls: The calls of its black box.
        state: How its own descent ended; `None` if the solver does not minimise them one by one.
        variables: Where it had `best`, by name; empty if it never gave a finite value.
        function: The name of its function, if `name` is only a default such as `f0`.
    """

    name: str
    best: float
    calls: int
    state: ComponentState | None
    variables: dict[str, Value] = Field(default_factory=dict)
    function: str | None = None
