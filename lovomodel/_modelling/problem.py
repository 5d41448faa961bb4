"""The declaration of a whole problem."""

import os
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import closing
from typing import TYPE_CHECKING, Annotated, Any, Literal, Protocol, Self

import numpy as np
from pydantic import (
    BeforeValidator,
    SerializerFunctionWrapHandler,
    model_serializer,
    model_validator,
)

from lovomodel._arrays import Array, Indices
from lovomodel._declaration import Declaration, Items
from lovomodel._errors import EmptySetError, UsageError
from lovomodel._evaluation.evaluator import Evaluator
from lovomodel._evaluation.rules import Rules
from lovomodel._evaluation.settings import Journals, Settings
from lovomodel._modelling import likely_mistakes
from lovomodel._modelling.coarse_formats import coarse_formats
from lovomodel._modelling.compiled import Compiled
from lovomodel._modelling.component_list import Components, read_component
from lovomodel._modelling.components import BaseComponent
from lovomodel._modelling.display import ProblemDisplay, problem_tables, problem_title
from lovomodel._modelling.keep import Keep
from lovomodel._modelling.limit import Limit
from lovomodel._modelling.own_bounds import OwnBounds, narrowed, own_bounds
from lovomodel._modelling.points import Point, read_point
from lovomodel._modelling.variable import Entries, Variable, check_unknowns
from lovomodel._problem.black_box import BlackBox
from lovomodel._problem.flat_problem import FlatProblem, Slot
from lovomodel._problem.transform import SMALLEST
from lovomodel._sets import Box
from lovomodel._sets.base import AnySet, ConvexSet, Part
from lovomodel._sets.block import Member
from lovomodel._sets.region import Region, build_region, place_sets
from lovomodel._solving.misplaced import advising_on_options
from lovomodel._solving.result import Result, Snapshot
from lovomodel._solving.run import run
from lovomodel._solving.settings import describing_settings
from lovomodel._solving.solver import Solver

# `evaluate` accepts a point that rounding has left outside the set by this share of its norm.
_ROUNDING = 1e-8


def check_problem(problem: object, taker: str) -> None:
    if not isinstance(problem, Problem):
        raise UsageError(f"{taker} needs a Problem first, got {problem!r:.80}")


class _DaskClient(Protocol):
    def get_executor(self) -> Any: ...


def _is_variable(value: Any) -> Any:
    if not isinstance(value, Variable | dict):
        raise ValueError(f'expected Variable(name="x", start=...), got {value!r:.60}')
    return value


def _is_no_limit(value: Any) -> Any:
    is_scipys = "fun" in value if isinstance(value, dict) else hasattr(value, "fun")
    if isinstance(value, Limit) or is_scipys:
        raise ValueError(
            f"expected a convex set, got {value!r:.60}. To limit an output, return it in a mapping "
            'and declare Component(objective="cost", limits={"stress": Limit(upper=...)})'
        )
    return value


class Problem(Declaration):
    """Minimise the sum, or the worst, of the `keep` smallest components over a closed convex set.

    No call leaves that set, or a component's own bounds. A call may break a component's `limits` on
    its outputs, but the answer may not: with `keep=1` only the winner's count, and with `"all"`
    every component's do. Declaring a problem never calls a black box. It prints as a table.

    Attributes:
        variables: The unknowns. The flat vector x is all of them, in C order, in this order.
        components: The black boxes. A bare function stands for `Component(function=...)`. In a
            mapping, the keys are their names.
        constraints: Convex sets, which are intersected with each other and with the bounds.
        keep: How many of the smallest components count, or `"all"`.
        name: A label for tables and plots.
        maximize: Maximise the sum of the `keep` largest components instead. Targets and results
            keep the sign of your functions.
        combine: `"worst"` takes the largest of the `keep` smallest components in place of their
            sum: their maximum with `keep="all"`, and a quantile with fewer. `maximize` mirrors it.
    """

    # Slots keep the compiled forms out of copies, pickles and comparisons.
    __slots__ = ("_compiled_form", "_flat_form", "_placed_sets")

    variables: Items[Annotated[Variable, BeforeValidator(_is_variable)]]
    components: Components
    constraints: Items[Annotated[AnySet, BeforeValidator(_is_no_limit)]] = ()
    keep: Keep = 1
    name: str | None = None
    maximize: bool = False
    combine: Literal["sum", "worst"] = "sum"

    if TYPE_CHECKING:
        # `components` may be given as a mapping, and is always read as a sequence.
        def __init__(
            self,
            *,
            variables: Sequence[Variable],
            components: Sequence[object] | Mapping[str, object],
            constraints: Sequence[ConvexSet] = (),
            keep: int | Literal["all"] = 1,
            name: str | None = None,
            maximize: bool = False,
            combine: Literal["sum", "worst"] = "sum",
        ) -> None: ...

    @model_serializer(mode="wrap")
    def _dump(self, handler: SerializerFunctionWrapHandler):  # type: ignore[no-untyped-def]
        """A sum leaves `combine` out, so that a release without it reads the dump."""
        dump = handler(self)  # a return type would replace the schema
        if self.combine == "sum":
            dump.pop("combine", None)
        return dump

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_unknowns(self.variables, len(self.components))
        _check_names("variable", [variable.name for variable in self.variables])
        black_boxes = self._black_boxes()
        _check_names("component", [black_box.name for black_box in black_boxes])
        count = self._count()
        if self.keep != "all" and self.keep > count:
            raise ValueError(f"keep={self.keep} is above the number of components, {count}")
        fits = [black_box.name for black_box in black_boxes if black_box.kind == "residuals"]
        if self.maximize and fits:
            raise ValueError(
                f"maximize=True does not go with Residuals, whose squares are errors to minimise; "
                f"declare {fits[0]!r} as a ComponentVector, or leave maximize out"
            )
        self._check_alternatives(black_boxes)
        self._members()
        _check_log([variable.name for variable in self.variables if variable.log], self._parts())
        self._warn_of_mistakes(black_boxes)
        return self

    def _check_alternatives(self, black_boxes: Sequence[BlackBox]) -> None:
        for component, box in zip(self._components(), black_boxes, strict=True):
            is_special = box.has_limits or component._has_own_bounds
            if is_special and self._kept() > 1 and not self._always_counts(box.size):
                raise ValueError(
                    f"component {box.name!r} has limits or bounds of its own, which need keep=1 or "
                    f'keep="all": with keep={self.keep} it may or may not be among those kept'
                )
        self._entries()
        self._own_bounds(always_counts=False)

    def _warn_of_mistakes(self, black_boxes: Sequence[BlackBox]) -> None:
        components = self._components()
        found = list(
            likely_mistakes.misnamed_parameters(tuple(self._slots()), components, self._parts())
        )
        found += likely_mistakes.never_given(self.variables, black_boxes)
        found += coarse_formats(self.variables, black_boxes)
        if "keep" not in self.model_fields_set:
            found += likely_mistakes.omitted_keep(components, self.combine == "worst")
        for message in found:
            likely_mistakes.warn(message)

    @advising_on_options
    @describing_settings
    def solve(
        self,
        solver: str | Solver = "lowder",
        *,
        start: Point | None = None,
        budget: int | None = None,
        seed: int = 0,
        time_limit: float | None = None,
        target: float | None = None,
        callback: Callable[[Snapshot], object] | None = None,
        on_error: Literal["raise", "skip"] = "raise",
        progress: bool = False,
        workers: int | None = None,
        executor: Executor | _DaskClient | None = None,
        asynchronous: bool = False,
        journal: str | os.PathLike[str] | None = None,
        known: Journals | None = None,
    ) -> Result:
        """Optimise, and return the best point found however the run ends.

        The arguments from `budget` on are the settings of a run.

        Args:
            solver: A name from `solvers()`, or an options object such as `Lowder(explore=False)`.
            start: Replaces the declared start: a flat vector, or a mapping by name such as
                `result.variables`. Variables that a mapping leaves out keep theirs.

        Raises:
            BlackBoxError: A black box raised, or returned the wrong type or shape.
            EmptySetError: No point satisfies the constraints.
            JournalError: A journal is another problem's, damaged, too new, or in use.
            SolverUnavailableError: The solver is unknown, not installed, or unfit for the problem.
            UsageError: An argument cannot be used, or a component has no function.
        """
        settings = Settings.among(locals())
        self._check_functions()
        return run(self._flat_from(start), solver, settings)

    def project(self, x: Point) -> Array:
        """The nearest feasible point to x, as a flat vector. x is one too, or a mapping by name."""
        return self._compiled().region.project(read_point(x, self._slots(), "x"))

    def projection_method(self) -> str:
        """The method that projects onto the bounds and all the sets together, in words.

        Raises:
            EmptySetError: No point satisfies the constraints.
        """
        return self._compiled().region.method

    def evaluate(self, x: Point) -> float:
        """The objective at a feasible x, flat or by name. This calls every black box once.

        An alternative is left out if x lies outside its own bounds, or if it breaks a limit there
        and another breaks less.

        Raises:
            UsageError: x lies outside the set, where the black boxes may be undefined.
        """
        self._check_functions()
        compiled, point = self._compiled(), read_point(x, self._slots(), "x")
        move = compiled.region.project(point) - point
        distance, log = float(np.linalg.norm(move)), compiled.log
        is_far = distance > _ROUNDING * max(1.0, float(np.linalg.norm(point)))
        if is_far or (np.abs(move[log]) > _ROUNDING * point[log]).any():
            raise UsageError(
                f"x lies {distance:.3g} outside the feasible set, where no black box is called. "
                "Evaluate problem.project(x) instead."
            )
        flat = compiled.flat(point, is_given=True)
        with closing(Evaluator(flat, Rules(budget=2 * len(flat.black_boxes)))) as evaluator:
            evaluator.values(flat.start)
            return flat.transform.signed(flat.objective.value(evaluator.ranked_values(flat.start)))

    def __copy__(self) -> Self:
        return self._with_own_sets(super().__copy__())

    def __deepcopy__(self, memo: dict[int, Any] | None = None) -> Self:
        return self._with_own_sets(super().__deepcopy__(memo))

    def _with_own_sets(self, copy: Self) -> Self:
        """A copy keeps the values that this problem read from cvxpy's parameters."""
        object.__setattr__(copy, "_placed_sets", self._members())
        return copy

    def __str__(self) -> str:
        return self._display().as_text()

    def __repr__(self) -> str:
        return self._display().as_text()

    def _repr_html_(self) -> str:
        return self._display().as_html()

    def _display(self) -> ProblemDisplay:
        is_worst = self.combine == "worst"
        return ProblemDisplay(
            problem_title(self.name, self.maximize, self._kept(), self._count(), is_worst),
            problem_tables(self.variables, self._components(), self._parts()),
        )

    def _start(self, given: Point) -> Array:
        slots = self._slots()
        start = read_point(given, slots, "start", default=self._entries().start)
        for variable in self.variables:
            if variable.log and (start[slots[variable.name].entries] <= 0).any():
                raise UsageError(f"start: {variable.name!r} has log=True, so it must be positive")
        return start

    def _count(self) -> int:
        """The number of components, of which one black box may give many."""
        return sum(component._size for component in self._components())

    def _kept(self) -> int:
        return self._count() if self.keep == "all" else self.keep

    def _slots(self) -> dict[str, Slot]:
        slots, first = {}, 0
        for variable in self.variables:
            slots[variable.name] = Slot(slice(first, first + variable._size), variable._shape)
            first += variable._size
        return slots

    def _layout(self) -> dict[str, Indices]:
        """The indices of each variable in x, in its declared shape."""
        return {name: np.r_[s.entries].reshape(s.shape) for name, s in self._slots().items()}

    def _entries(self) -> Entries:
        return narrowed(self.variables, dict(self._own_bounds(always_counts=True).values()))

    def _always_counts(self, size: int) -> bool:
        """Whether a black box of this size has a kept component at every point."""
        return size > self._count() - self._kept()

    def _own_bounds(self, always_counts: bool) -> dict[int, tuple[str, OwnBounds]]:
        """Those that bound the whole problem, or else those of alternatives, with their names."""
        found = {}
        for index, component in enumerate(self._components()):
            if component._has_own_bounds and self._always_counts(component._size) == always_counts:
                name = component._names(index)[0]
                found[index] = name, own_bounds(name, component, self.variables)
        return found

    def _components(self) -> list[BaseComponent]:
        return [read_component(component) for component in self.components]

    def _parts(self) -> list[Part]:
        names = tuple(variable.name for variable in self.variables)
        return [
            part
            for position, declared in enumerate(self.constraints)
            for part in declared._parts(names, f"constraints[{position}]")
        ]

    def _black_boxes(self) -> tuple[BlackBox, ...]:
        slots, black_boxes, first = self._slots(), [], 0
        for position, component in enumerate(self._components()):
            black_boxes.append(component._compile(position, first, slots))
            first += black_boxes[-1].size
        return tuple(black_boxes)

    def _members(self) -> list[Member]:
        """The sets as they were at the declaration."""
        members: list[Member] | None = getattr(self, "_placed_sets", None)
        if members is None:
            members = place_sets(self.constraints, self._layout())
            object.__setattr__(self, "_placed_sets", members)
        return members

    def _check_functions(self) -> None:
        for position, component in enumerate(self._components()):
            if component.function is None:
                raise UsageError(
                    f"component {component._names(position)[0]!r} has no function to call. "
                    "Give it one, or ask for its calls with Study(problem)."
                )

    def _flat(self) -> FlatProblem:
        """The plain minimisation from the declared start, for a run that calls the functions."""
        self._check_functions()
        return self._flat_from(None)

    def _flat_from(self, start: Point | None) -> FlatProblem:
        compiled = self._compiled()
        if start is not None:
            point, layout = self._start(start), self._layout()
            names = start if isinstance(start, Mapping) else layout
            entries = np.array([i for name in names for i in layout[name].flat], dtype=np.intp)
            return compiled.flat(point, is_given=True, replaces=entries)
        flat: FlatProblem | None = getattr(self, "_flat_form", None)
        if flat is None:
            is_given = any(variable.start is not None for variable in self.variables)
            flat = compiled.flat(self._entries().start, is_given)
            object.__setattr__(self, "_flat_form", flat)
        return flat

    def _compiled(self) -> Compiled:
        compiled: Compiled | None = getattr(self, "_compiled_form", None)
        if compiled is None or compiled.is_outdated():
            compiled = self._compile()
            object.__setattr__(self, "_flat_form", None)
            object.__setattr__(self, "_compiled_form", compiled)
        return compiled

    def _compile(self) -> Compiled:
        lower, upper, _, scale = self._entries()
        is_log = np.concatenate([np.full(v._size, v.log) for v in self.variables])
        lower[is_log] = np.maximum(lower[is_log], SMALLEST)
        return Compiled(
            name=self.name,
            slots=self._slots(),
            black_boxes=self._black_boxes(),
            keep=self._kept(),
            maximize=self.maximize,
            is_worst=self.combine == "worst" and self._kept() > 1,
            region=build_region(self._members(), self._layout(), lower, upper),
            scale=scale,
            log=np.flatnonzero(is_log),
            own={
                index: self._own_region(name, own, lower, upper)
                for index, (name, own) in self._own_bounds(always_counts=False).items()
            },
        )

    def _own_region(
        self, name: str, own: OwnBounds, lower: Array, upper: Array
    ) -> tuple[Region, Array]:
        """An alternative's region within these bounds, and its start."""
        lower, upper = np.maximum(own.lower, lower), np.minimum(own.upper, upper)
        try:
            if (lower > upper).any():
                raise EmptySetError("they exclude those of a component that is always kept")
            region = build_region(self._members(), self._layout(), lower, upper)
        except EmptySetError as error:
            raise EmptySetError(f"within the bounds of component {name!r}, {error}") from None
        return region, narrowed(self.variables, {name: own}).start


def _check_log(names: Sequence[str], parts: Sequence[Part]) -> None:
    for declared, seen, label in parts:
        for name in names:
            if name in seen and not isinstance(declared, Box):
                raise ValueError(
                    f"{label} sees {name!r}, which has log=True, and only bounds are sure to stay "
                    f"convex in logarithms. Leave {name!r} out of the set with on=[...], or "
                    "declare it without log"
                )


def _check_names(kind: str, names: Iterable[str]) -> None:
    counts = Counter(names)
    if not counts:
        raise ValueError(f"no {kind}s: a problem needs at least one")
    for name, count in counts.items():
        if count > 1:
            raise ValueError(f"duplicate {kind} name {name!r}: give each {kind} its own name")
