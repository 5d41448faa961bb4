"""Finding solvers by name."""

import difflib
import inspect
from importlib.metadata import EntryPoint, entry_points

from lovomodel._caps import MOST_REPORTED
from lovomodel._errors import SolverUnavailableError, UsageError
from lovomodel._problem.flat_problem import FlatProblem
from lovomodel._solving.catalogue import SolverInfo, SolverList
from lovomodel._solving.solver import Capabilities, Solver

_GROUP = "lovomodel.solvers"
_NATIVE = {
    "lowder": EntryPoint("lowder", "lovomodel._lowder:Lowder", _GROUP),
    "lowder-linear": EntryPoint("lowder-linear", "lovomodel._lowder:LowderLinear", _GROUP),
}


def solvers() -> list[SolverInfo]:
    """Every registered solver, installed or not. This imports none of their packages.

    The list prints as a table.
    """
    return SolverList(_describe(entry) for entry in _entries().values())


def resolve(solver: str | Solver, problem: FlatProblem, asynchronous: bool = False) -> Solver:
    """The options that `solver` stands for, checked against the problem."""
    solver = find(solver)
    solver._check_available()
    if asynchronous and solver._needs_whole_batches():
        raise SolverUnavailableError(
            f"{solver.label!r} cannot run asynchronously: it waits for all the calls that it asks "
            "for. Leave asynchronous out, or use the solver lowder."
        )
    if problem.keep == 1 and problem.r > MOST_REPORTED:
        raise UsageError(
            f"With keep=1 the result reports on each of the {problem.r:,} components, above the "
            f"limit of {MOST_REPORTED:,}. Raise keep, or return fewer values."
        )
    if refusal := solver._refusal(problem):
        raise SolverUnavailableError(
            f"{solver.label!r} cannot take this problem: {refusal}. "
            f"These can: {', '.join(_solvers_for(problem))}."
        )
    return solver


def find(solver: str | Solver) -> Solver:
    """The options that a name such as `"nomad"` or `"split:bobyqa"` stands for."""
    if isinstance(solver, Solver):
        return solver
    if not isinstance(solver, str):
        is_class = isinstance(solver, type) and issubclass(solver, Solver)
        hint = f"; write {solver.__name__}()" if is_class else ""
        if isinstance(solver, int):
            hint = f"; for a number of calls, write budget={solver}"
        raise UsageError(f"solver must be a name or an options object, got {solver!r:.80}{hint}")
    name, colon, variant = solver.partition(":")
    # Reading the entry points takes milliseconds, which a native solve need not pay.
    known = _NATIVE if name in _NATIVE else _entries()
    if name not in known:
        nearest = difflib.get_close_matches(name.lower(), known, n=1, cutoff=0)[0]
        raise SolverUnavailableError(
            f"No solver {name!r}. Did you mean {nearest + colon + variant!r}? "
            f"The solvers are {', '.join(known)}."
        )
    options = _load(known[name])
    return options.from_variant(variant) if colon else options()


def _entries() -> dict[str, EntryPoint]:
    """The native solvers, which no package can shadow, then the rest by name."""
    found = sorted(entry_points(group=_GROUP), key=lambda entry: entry.name)
    return _NATIVE | {entry.name: entry for entry in found if entry.name not in _NATIVE}


def _load(entry: EntryPoint) -> type[Solver]:
    try:
        options = entry.load()
    except Exception as error:
        cause = f"{type(error).__name__}: {error}"
        raise SolverUnavailableError(
            f"{entry.name!r} is registered as {entry.value}, which does not load ({cause})"
        ) from error
    if not (
        isinstance(options, type)
        and issubclass(options, Solver)
        and not inspect.isabstract(options)
        and hasattr(options, "name")
        and hasattr(options, "capabilities")
    ):
        raise SolverUnavailableError(
            f"{entry.name!r} is registered as {entry.value}, which must be a subclass of "
            "lovomodel.adapter.Adapter with name, capabilities and minimize"
        )
    return options


def _describe(entry: EntryPoint) -> SolverInfo:
    try:
        options = _load(entry)
    except SolverUnavailableError as error:
        # One broken plug-in must not hide the other solvers.
        return SolverInfo(entry.name, False, None, Capabilities(summary=str(error)), None)
    record = options.capabilities
    return SolverInfo(entry.name, record._is_installed(), record._install_advice(), record, options)


def _solvers_for(problem: FlatProblem) -> list[str]:
    return [
        info.name + ("" if info.installed else " (not installed)")
        for info in solvers()
        # Built unchecked, since a plug-in may have an option without a default.
        if info.options and not info.options.model_construct()._refusal(problem)
    ]
