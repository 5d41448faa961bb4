"""The declaration of a whole problem."""

import os
from collections import Counter
from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from contextlib import closing
from typing import Annotated, Any, Literal, Protocol, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BeforeValidator, Field, PlainValidator, field_validator, model_validator

from lovomodel._arrays import Array, Indices
from lovomodel._declaration import Items, to_array
from lovomodel._errors import UsageError
from lovomodel._evaluation.evaluator import Evaluator
from lovomodel._evaluation.rules import Rules
from lovomodel._modelling.components import BaseComponent, Component
from lovomodel._modelling.named import Checked
from lovomodel._modelling.variable import Entries, Variable
from lovomodel._problem.black_box import BlackBox
from lovomodel._problem.flat_problem import FlatProblem, Slot, trimmed_sum
from lovomodel._sets.base import ConvexSet
from lovomodel._sets.region import build_region, check_sets
from lovomodel._solving.result import Result, Snapshot
from lovomodel._solving.run import run
from lovomodel._solving.settings import Settings
from lovomodel._solving.solver import Solver


class _DaskClient(Protocol):
    def get_executor(self) -> Any: ...


def _read_component(value: Any) -> BaseComponent:
    if isinstance(value, BaseComponent):
        return value
    if isinstance(value, dict):
        return Component.model_validate(value)
    if callable(value):
        return Component(function=value)
    raise ValueError(
        f"expected a function, Component, ComponentVector or Residuals, got {value!r:.60}; "
        "pass the function itself, without calling it"
    )


def _is_variable(value: Any) -> Any:
    if not isinstance(value, Variable | dict):
        raise ValueError(f'expected Variable(name="x", start=...), got {value!r:.60}')
    return value


def _is_set(value: Any) -> Any:
    if not isinstance(value, ConvexSet):
        raise ValueError(
            f"expected a convex set such as Linear, Ball or Simplex, got {value!r:.60}; write "
            "other convex constraints in cvxpy, as Convex(constraints=lambda x: [...])"
        )
    return value


# Type checkers see a list that mixes functions and declarations as one of objects.
_AnyComponent = Annotated[object, PlainValidator(_read_component)]


class Problem(Checked):
    """Minimise the sum of the `keep` smallest components over a closed convex set.

    Declaring a problem never calls a black box.

    Attributes:
        variables: The unknowns. The flat vector x is all of them, in C order, in this order.
        components: The black boxes. A bare function stands for `Component(function=...)`.
        constraints: Convex sets, which are intersected with each other and with the bounds.
        keep: How many of the smallest components are summed.
        name: A label for tables and plots.
    """

    # A slot keeps the compiled form out of copies, pickles and comparisons.
    __slots__ = ("_compiled",)

    variables: Items[Annotated[Variable, BeforeValidator(_is_variable)]]
    components: Items[_AnyComponent]
    constraints: Items[Annotated[ConvexSet, BeforeValidator(_is_set)]] = ()
    keep: int = Field(default=1, ge=1)
    name: str | None = None

    @field_validator("keep", mode="before")
    @classmethod
    def _is_a_count(cls, keep: object) -> object:
        if keep is None or (isinstance(keep, float) and not keep.is_integer()):
            raise ValueError(
                "give a whole number of components, not a share; "
                "or leave keep out, and let choose_keep(problem) find it"
            )
        return keep

    @model_validator(mode="after")
    def _check(self) -> Self:
        _check_names("variable", [variable.name for variable in self.variables])
        black_boxes = self._black_boxes()
        _check_names("component", [black_box.name for black_box in black_boxes])
        count = black_boxes[-1].components.stop
        if self.keep > count:
            raise ValueError(f"keep={self.keep} is above the number of components, {count}")
        check_sets(self.constraints, self._layout())
        return self

    def solve(
        self,
        solver: str | Solver = "lowder",
        *,
        budget: int | None = None,
        seed: int = 0,
        time_limit: float | None = None,
        target: float | None = None,
        callback: Callable[[Snapshot], object] | None = None,
        on_error: Literal["raise", "skip"] = "raise",
        progress: bool = False,
        workers: int | None = None,
        executor: Executor | _DaskClient | None = None,
        journal: str | os.PathLike[str] | None = None,
    ) -> Result:
        """Minimise, and return the best point found however the run ends.

        Args:
            solver: A name from `solvers()`, or an options object such as `Lowder(explore=False)`.
            budget: The most black-box calls to make. By default 100 simplex gradients.
            seed: The same seed gives the same calls.
            time_limit: Seconds after which no call is started.
            target: Stop once the objective is this low.
            callback: Gets a `Snapshot` after each call. Returning `True` stops the run.
            on_error: Whether an exception in a black box is raised, or counts as a failed call.
            progress: Show a bar with the calls, best value and active component.
            workers: How many calls run at once: on local processes, or else on `executor`.
            executor: A `concurrent.futures` executor or a Dask `Client` to make the calls.
            journal: A file to which each call is saved. Calls already in it are not made again.

        Raises:
            BlackBoxError: A black box raised, or returned the wrong type or shape.
            EmptySetError: No point satisfies the constraints.
            JournalError: The journal is another problem's, damaged, too new, or in use.
            SolverUnavailableError: The solver is unknown, not installed, or unfit for the problem.
            UsageError: An argument cannot be used.
        """
        settings = Settings.check(
            budget=budget,
            seed=seed,
            time_limit=time_limit,
            target=target,
            callback=callback,
            on_error=on_error,
            progress=progress,
            workers=workers,
            executor=executor,
            journal=journal,
        )
        return run(self._flat(), solver, settings)

    def project(self, x: ArrayLike) -> Array:
        """The nearest feasible point to the flat vector x."""
        return self._flat().region.project(self._point(x))

    def projection_method(self) -> str:
        """The method that projects onto the bounds and all the sets together, in words.

        Raises:
            EmptySetError: No point satisfies the constraints.
        """
        return self._flat().region.method

    def evaluate(self, x: ArrayLike) -> float:
        """The objective at a feasible flat vector x. This calls every black box once.

        Raises:
            UsageError: x lies outside the set, where the black boxes may be undefined.
        """
        flat, point = self._flat(), self._point(x)
        distance = flat.region.distance(point)
        # The evaluator moves a point that is outside by rounding alone.
        if distance > 1e-8 * max(1.0, float(np.linalg.norm(point))):
            raise UsageError(
                f"x lies {distance:.3g} outside the feasible set, where no black box is called. "
                "Evaluate problem.project(x) instead."
            )
        with closing(Evaluator(flat, Rules(budget=2 * len(flat.black_boxes)))) as evaluator:
            return trimmed_sum(evaluator.values(point), self.keep)

    def _point(self, x: ArrayLike) -> Array:
        size = sum(variable._size for variable in self.variables)
        try:
            point = to_array(x).ravel()
        except ValueError as error:
            raise UsageError(f"x: {error}") from None
        if point.size != size or not np.isfinite(point).all():
            raise UsageError(f"x must be a flat vector of {size} finite numbers, got {point}")
        return point

    def _slots(self) -> dict[str, Slot]:
        slots, first = {}, 0
        for variable in self.variables:
            slots[variable.name] = Slot(slice(first, first + variable._size), variable._shape)
            first += variable._size
        return slots

    def _layout(self) -> dict[str, Indices]:
        return {name: np.r_[slot.entries] for name, slot in self._slots().items()}

    def _black_boxes(self) -> tuple[BlackBox, ...]:
        slots, black_boxes, first = self._slots(), [], 0
        for position, component in enumerate(self.components):
            black_boxes.append(_read_component(component)._compile(position, first, slots))
            first += black_boxes[-1].size
        return tuple(black_boxes)

    def _flat(self) -> FlatProblem:
        flat: FlatProblem | None = getattr(self, "_compiled", None)
        if flat is None:
            flat = self._compile()
            object.__setattr__(self, "_compiled", flat)
        return flat

    def _compile(self) -> FlatProblem:
        columns = zip(*(variable._entries() for variable in self.variables), strict=True)
        entries = Entries(*map(np.concatenate, columns))
        region = build_region(self.constraints, self._layout(), entries.lower, entries.upper)
        is_outside = not region.contains(entries.start)
        start = region.project(entries.start) if is_outside else entries.start
        start.flags.writeable = False
        return FlatProblem(
            name=self.name,
            slots=self._slots(),
            black_boxes=self._black_boxes(),
            keep=self.keep,
            region=region,
            start=start,
            start_projected=is_outside and any(v.start is not None for v in self.variables),
            declared_scale=entries.scale,
        )


def _check_names(kind: str, names: Iterable[str]) -> None:
    counts = Counter(names)
    if not counts:
        raise ValueError(f"no {kind}s: a problem needs at least one")
    for name, count in counts.items():
        if count > 1:
            raise ValueError(f"duplicate {kind} name {name!r}: give each {kind} its own name")
