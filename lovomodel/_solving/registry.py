"""Finding solvers by name."""

import difflib
from importlib.metadata import EntryPoint, entry_points

from lovomodel._errors import SolverUnavailableError
from lovomodel._evaluation.flat_problem import FlatProblem
from lovomodel._solving.solver import Solver

_GROUP = "lovomodel.solvers"
_NATIVE = {
    "lowder": EntryPoint("lowder", "lovomodel._lowder:Lowder", _GROUP),
    "lowder-linear": EntryPoint("lowder-linear", "lovomodel._lowder:LowderLinear", _GROUP),
}


def resolve(solver: str | Solver, problem: FlatProblem) -> Solver:
    """The options that `solver` stands for, checked against the problem."""
    if isinstance(solver, str):
        name, _, variant = solver.partition(":")
        known = _NATIVE if name in _NATIVE else {e.name: e for e in entry_points(group=_GROUP)}
        if name not in known:
            nearest = difflib.get_close_matches(name, [*_NATIVE, *known], n=1, cutoff=0)
            raise SolverUnavailableError(f"No solver {name!r}. Did you mean {nearest[0]!r}?")
        options: type[Solver] = known[name].load()
        solver = options.from_variant(variant) if variant else options()
    if refusal := solver._refusal(problem):
        raise SolverUnavailableError(f"{solver.label!r} cannot take this problem: {refusal}.")
    return solver
