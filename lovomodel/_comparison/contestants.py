"""The solvers of a comparison or benchmark, each under a label of its own."""

import importlib
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import TypeAlias

from lovomodel._errors import UsageError
from lovomodel._problem.flat_problem import FlatProblem
from lovomodel._solving.registry import resolve
from lovomodel._solving.solver import Solver

Choice: TypeAlias = str | Solver
Choices: TypeAlias = Choice | Iterable[Choice] | Mapping[str, Choice]


def label_solvers(solvers: Choices, *, brief: bool) -> dict[str, Choice]:
    """A mapping keeps its labels. `brief` leaves options out of a label that is unique anyway."""
    if isinstance(solvers, str | Solver) or not isinstance(solvers, Iterable):
        solvers = [solvers]
    choices = list(solvers.values() if isinstance(solvers, Mapping) else solvers)
    if not choices:
        raise UsageError('solvers is empty; name at least one, such as ["lowder"]')
    for choice in choices:
        if not isinstance(choice, str | Solver):
            raise UsageError(
                f"a solver is a name or an options object such as Lowder(), got {choice!r:.80}"
            )
    if isinstance(solvers, Mapping):
        labels = [str(label) for label in solvers]
    else:
        names = [choice if isinstance(choice, str) else choice.label for choice in choices]
        labels = [
            name if brief and names.count(name) == 1 else describe(choice)
            for name, choice in zip(names, choices, strict=True)
        ]
    label, count = Counter(labels).most_common(1)[0]
    if count > 1:
        raise UsageError(f"solver {label!r} is listed twice; list it once, or label each in a dict")
    return dict(zip(labels, choices, strict=True))


def describe(solver: Choice) -> str:
    """The name, and the options that are not at their defaults: `lowder(explore=False)`."""
    if isinstance(solver, str):
        return solver
    _, _, variant = solver.label.partition(":")
    implied = solver.from_variant(variant).model_dump(exclude_defaults=True) if variant else {}
    options = [
        f"{name}={getattr(solver, name)!r}"
        for name, value in solver.model_dump(exclude_defaults=True).items()
        if name not in implied or implied[name] != value
    ]
    return f"{solver.label}({', '.join(options)})" if options else solver.label


def load(solver: Choice, problem: FlatProblem) -> Solver:
    """The solver with its package imported, so that the import is not timed with its run."""
    options = resolve(solver, problem)
    if options.capabilities.module is not None:
        importlib.import_module(options.capabilities.module)
    return options
