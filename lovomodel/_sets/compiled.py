"""Sets written in cvxpy, which compiles them once into conic constraints."""

import math
import threading
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from lovomodel._arrays import Array
from lovomodel._sets.cones import Cone, Kind
from lovomodel._sets.conic import ConicProjector
from lovomodel._sets.memo import Memo
from lovomodel._sets.polyhedra import Polyhedron, simple_bounds
from lovomodel._sets.presolve import presolve
from lovomodel._sets.program import Program
from lovomodel._sets.shapes import Shape, is_near

# cvxpy numbers its variables with one global counter.
_COMPILING = threading.RLock()


@dataclass(eq=False)
class CompiledShape(Shape):
    """Any conic program."""

    constraints: Program
    _nearest: Memo[Array] = field(default_factory=Memo)

    method = "conic program"

    def __post_init__(self) -> None:
        self.is_explicit = not self.constraints.auxiliaries

    @cached_property
    def _projector(self) -> ConicProjector:
        return ConicProjector(self.constraints)

    def _solve(self, y: Array) -> Array:
        z = self._nearest.get(y)
        return self._nearest.put(y, self._projector.nearest(y)) if z is None else z

    def nearest(self, y: Array) -> Array:
        return self._solve(y)[: self.size].copy()

    def lift(self, x: Array) -> Array:
        return np.empty(0) if self.is_explicit else self._solve(x)[self.size :]

    def holds(self, x: Array) -> bool:
        if self.is_explicit:
            return self.constraints.holds(x)
        return is_near(self.nearest(x), x, 1e-10)

    def bounds(self) -> tuple[Array, Array]:
        return simple_bounds(self.constraints)

    def program(self) -> Program:
        return self.constraints


def by_name(
    function: Callable[..., Any], shapes: Mapping[str, tuple[int, ...]]
) -> Callable[[Any], Any]:
    """A function of named expressions, as one of the flat variable that holds them in order."""

    def of_flat(x: Any) -> Any:
        named, first = {}, 0
        for name, shape in shapes.items():
            last = first + math.prod(shape)
            named[name] = x[first:last].reshape(shape, order="C") if shape else x[first]
            first = last
        return function(**named)

    return of_flat


def compile_constraints(function: Callable[[Any], Any], size: int, ndim: int = 1) -> Shape:
    """Call the user's function on a cvxpy variable. Raises `ValueError` unless it gives a set.

    `ndim` is the most dimensions that the function gives to a part of that variable.
    """
    import cvxpy as cp

    with _COMPILING:
        x = cp.Variable(size, name="x")
        problem = cp.Problem(cp.Minimize(cp.sum(x)), _constraints(cp, function, x))
        if not problem.constraints:
            return Polyhedron(size, Program(size, ()))
        if any(parameter.value is None for parameter in problem.parameters()):
            raise ValueError("a cvxpy Parameter has no value; give it one")
        if problem.is_mixed_integer():
            raise ValueError("integer and boolean cvxpy variables make a set that is not convex")
        backend = cp.SCIPY_CANON_BACKEND if ndim > 2 else None  # cvxpy warns if left to switch
        try:  # SCS's format is Clarabel's with fewer kinds of cone.
            data = problem.get_problem_data(cp.SCS, canon_backend=backend)[0]
        except Exception as error:
            raise ValueError(f"cvxpy cannot compile the constraints: {error}") from error
    own = data["param_prob"].var_id_to_col[x.id] + np.arange(size)
    matrix = -data["A"].toarray()
    matrix = np.hstack([matrix[:, own], np.delete(matrix, own, axis=1)])
    cones = tuple(_cones(data["dims"], matrix, np.asarray(data["b"], dtype=float)))
    if not all(np.isfinite(c.matrix).all() and np.isfinite(c.offset).all() for c in cones):
        raise ValueError("the constraints hold NaN or an infinity; use finite numbers")
    program = presolve(Program(size, cones, matrix.shape[1] - size))
    if not program.auxiliaries and all(cone.is_linear for cone in program.cones):
        return Polyhedron(size, program)
    return CompiledShape(size, program)


def _constraints(cp: Any, function: Callable[[Any], Any], x: Any) -> list[Any]:
    try:
        given = function(x)
        constraints = list(given) if isinstance(given, list | tuple | Iterator) else [given]
    except Exception as error:
        raise ValueError(
            f"`constraints` failed on a cvxpy variable of {x.size} entries: "
            f"{type(error).__name__}: {error}"
        ) from error
    for constraint in constraints:
        if not isinstance(constraint, cp.Constraint):
            raise ValueError(f"`constraints` must return cvxpy constraints, not {constraint!r:.80}")
        if not constraint.is_dcp():
            raise ValueError(
                f"{constraint!s:.200} is not convex by cvxpy's rules (DCP); "
                "write it as convex <= concave, or affine == affine"
            )
    return constraints


def _cones(dims: Any, matrix: Array, offset: Array) -> Iterator[Cone]:
    blocks: list[tuple[Kind, int, float]] = [
        ("zero", dims.zero, 0),
        ("nonnegative", dims.nonneg, 0),
    ]
    blocks += [("soc" if size > 1 else "nonnegative", size, 0) for size in dims.soc]
    blocks += [("psd", order, 0) for order in dims.psd]
    blocks += [("exp", 3, 0)] * dims.exp
    blocks += [("power", 3, float(power)) for power in dims.p3d]
    start = 0
    for kind, size, power in blocks:
        rows = np.arange(size)
        if kind == "psd":  # SCS lists a triangle by rows where Clarabel lists it by columns.
            rows = np.lexsort(np.triu_indices(size))
        rows, start = rows + start, start + rows.size
        if kind == "nonnegative":
            rows = rows[offset[rows] != np.inf]
        if rows.size:
            yield Cone(kind, matrix[rows], offset[rows], power)
