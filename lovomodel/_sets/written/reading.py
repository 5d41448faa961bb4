"""From the user's function of a cvxpy variable to a shape."""

import inspect
import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import cvxpy as cp

from lovomodel._sets.compiled import CompiledShape
from lovomodel._sets.matrices import to_dense
from lovomodel._sets.polyhedra import Polyhedron
from lovomodel._sets.presolve import presolve
from lovomodel._sets.program import Program
from lovomodel._sets.shapes import Shape
from lovomodel._sets.written.atoms import exact, factored, nodes
from lovomodel._sets.written.conic_form import CVXPY_LOCK, conic_form
from lovomodel._sets.written.domain import domain_bounds
from lovomodel._sets.written.verification import Verifier


class Reading:
    """What one call of the user's function gave. Raises `ValueError` unless that is a set.

    Args:
        inputs: The shapes of the parts of x that the function takes by name; else it takes x.

    Attributes:
        count: How many constraints it returned.
        variables: The cvxpy variables in the constraints, by their ids.
        borrowed: The ids of those that existed before the call, which other sets may hold too.
    """

    def __init__(
        self, function: Callable[..., Any], size: int, inputs: Mapping[str, tuple[int, ...]]
    ) -> None:
        self._ndim = max(map(len, inputs.values()), default=1)
        with CVXPY_LOCK:
            self._x = cp.Variable(size, name="x")
            self._named = _by_name(self._x, inputs)
            self._constraints = _call(function, self._x, self._named)
        self.count = len(self._constraints)
        self.variables = {v.id: v.name() for c in self._constraints for v in c.variables()}
        self.borrowed = {number for number in self.variables if number < self._x.id}
        _check_tied(self._x, self._constraints, self._shown)
        self._parameters = [n for n in nodes(self._constraints) if isinstance(n, cp.Parameter)]
        self._compiled: tuple[list[bytes], Shape] | None = None

    def shape(self) -> Shape:
        """The set at the present values of its parameters: the same object until they change."""
        with CVXPY_LOCK:
            values = [
                b"" if p.value is None else to_dense(p.value).tobytes() for p in self._parameters
            ]
            if self._compiled is None or self._compiled[0] != values:
                self._compiled = values, self._compile(range(self.count))
            return self._compiled[1]

    def part(self, positions: Sequence[int]) -> Shape:
        """The set of only these constraints."""
        with CVXPY_LOCK:
            return self._compile(positions)

    def _shown(self, position: int) -> str:
        """A constraint in the names of the inputs, which cvxpy knows only as parts of x."""
        text = str(self._constraints[position])
        if names := {str(part): name for name, part in self._named.items()}:
            parts = "|".join(map(re.escape, names))
            text = re.sub(rf"\b(?:{parts})", lambda found: names[found[0]], text)
        return f"{text:.200}" + (f" (item [{position}] of its list)" if self.count > 1 else "")

    def _compile(self, positions: Sequence[int]) -> Shape:
        x = self._x
        if not positions:
            return Polyhedron(x.size, Program(x.size, ()))
        stated = [exact(self._constraints[position]) for position in positions]
        constraints = [factored(constraint) for constraint in stated]
        for position, constraint in zip(positions, constraints, strict=True):
            if not constraint.is_dcp():
                raise ValueError(
                    f"{self._shown(position)} is not convex by cvxpy's rules (DCP); "
                    "write it as convex <= concave, or affine == affine"
                )
        program = conic_form(x, constraints, self._ndim)
        program = program if program.is_sparse else presolve(program)
        if not program.auxiliaries and all(cone.is_linear for cone in program.cones):
            return Polyhedron(x.size, program)
        domain = domain_bounds(x, constraints, self._ndim)
        return CompiledShape(x.size, program, domain, Verifier(x, stated))


def _call(function: Callable[..., Any], x: Any, named: Mapping[str, Any]) -> list[Any]:
    try:
        given = function(**named) if named else function(x)
        constraints = list(given) if isinstance(given, list | tuple | Iterator) else [given]
    except Exception as error:
        raise ValueError(
            f"`constraints` failed on a cvxpy variable of {x.size} entries: "
            f"{type(error).__name__}: {error}{_advice_on_inputs(function, named)}"
        ) from error
    for constraint in constraints:
        if not isinstance(constraint, cp.Constraint):
            raise ValueError(f"`constraints` must return cvxpy constraints, not {constraint!r:.80}")
    return constraints


def _advice_on_inputs(function: Callable[..., Any], named: Mapping[str, Any]) -> str:
    """Empty unless the function needs other arguments than it gets."""
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):
        return ""
    try:
        signature.bind(**named) if named else signature.bind(None)
    except TypeError:
        needed = [
            p.name
            for p in signature.parameters.values()
            if p.default is p.empty and p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)
        ]
        gets = f"the keywords {list(named)}" if named else "one flat vector, also with `on`"
        advice = f". It gets {gets}; to pass variables by name, write inputs={needed}"
        return advice if needed else ""
    return ""


def _by_name(x: Any, inputs: Mapping[str, tuple[int, ...]]) -> dict[str, Any]:
    named, first = {}, 0
    for name, shape in inputs.items():
        last = first + math.prod(shape)
        named[name] = x[first:last].reshape(shape, order="C") if shape else x[first]
        first = last
    return named


def _check_tied(x: Any, constraints: Sequence[Any], shown: Callable[[int], str]) -> None:
    """A constraint that no chain of shared variables links to x would say nothing about x."""
    tied = {x.id}
    loose = [(i, ids) for i, c in enumerate(constraints) if (ids := {v.id for v in c.variables()})]
    while loose:
        rest = []
        for position, ids in loose:
            if tied.isdisjoint(ids):
                rest.append((position, ids))
            else:
                tied |= ids
        if len(rest) == len(loose):
            raise ValueError(
                f"{shown(rest[0][0])} is not tied to the problem's variables; write it in the "
                "function's argument, or add a constraint such as x == w for your cvxpy variable w"
            )
        loose = rest
