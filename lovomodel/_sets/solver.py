"""Minimise a quadratic over cones with Clarabel, and refine the answer by Newton's method."""

import math
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import accumulate, pairwise
from typing import Any, TypeAlias

import numpy as np

from lovomodel._arrays import Array, norm
from lovomodel._sets.cones import Cone, Kind, osculate, projection_derivative
from lovomodel._sets.interruption import checkpoint
from lovomodel._sets.matrices import Matrix, from_entries, is_sparse, nonzeros, stack
from lovomodel._sets.program import Infeasible

# Gives the projection of a point onto a set, and the derivative of that projection.
Linearised: TypeAlias = Callable[[Array], tuple[Array, Array]]

# Two bounds on each variable, and a ball or two around them all.
_ROWS_PER_VARIABLE = 4
# Beyond those, this many rows all enter Newton's system (1 ms a solve). Of more, only the nearly
# active ones do, up to the second limit (100 ms).
_FEW_ROWS, _MOST_ROWS = 200, 1500
# A row is inactive if its slack is this many times its multiplier. Their product ends near 1e-9.
_SLACK = 1e3


@dataclass(frozen=True)
class Condition:
    """`matrix @ u + offset` lies in a convex set, with this estimate of the multiplier."""

    matrix: Array
    offset: Array
    project: Linearised
    multiplier: Array


def interior_point(
    hessian: Matrix, gradient: Array, cones: Sequence[Cone]
) -> tuple[Array, list[Array]]:
    """Minimise g·u + ½ u·Hu for a semidefinite H. Returns u, or NaN, and the multipliers.

    A sparse H is diagonal.

    Raises:
        Infeasible: If the solver proves that the cones have no common point.
    """
    import clarabel

    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.max_iter = 60
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-9
    settings.presolve_enable = settings.chordal_decomposition_enable = False
    settings.max_threads = 1
    solver = clarabel.DefaultSolver(
        _by_columns(hessian if is_sparse(hessian) else np.triu(hessian)),
        gradient,
        _by_columns(-_stacked(cones, gradient.size)),
        np.concatenate([np.empty(0), *(cone.offset for cone in cones)]),
        [_clarabel_cone(clarabel, cone) for cone in cones if cone.offset.size],
        settings,
    )
    solution = _solve_interruptibly(solver)
    if str(solution.status).endswith("PrimalInfeasible"):
        raise Infeasible
    dual = np.array(solution.z)
    return np.array(solution.x), [dual[part] for part in _slices([c.offset for c in cones])]


def _solve_interruptibly(solver: Any) -> Any:
    """Clarabel drops what its callback raises, so that is kept, and raised once it has stopped."""
    raised: list[BaseException] = []

    # Python raises a pending Ctrl-C as soon as it runs, and a generator resumes within its `try`.
    def watch() -> Generator[bool, Any, None]:
        try:
            while True:
                yield False
                checkpoint()
        except GeneratorExit:
            raise
        except BaseException as error:
            raised.append(error)
        while True:
            yield True

    watcher = watch()
    next(watcher)
    solver.set_termination_callback(watcher.send)
    solution = solver.solve()
    if raised:
        raise raised.pop()
    return solution


def polish(
    hessian: Array,
    gradient: Array,
    cones: Sequence[Cone],
    estimate: tuple[Array, Sequence[Array]],
    others: Sequence[Condition] = (),
    tolerance: float = 1e-12,
) -> Array | None:
    """Refine an answer of `interior_point` to rounding, or return `None`. H may be indefinite."""
    u, multipliers = estimate
    if sum(cone.offset.size for cone in cones) <= _ROWS_PER_VARIABLE * u.size + _FEW_ROWS:
        return _polish_all(hessian, gradient, cones, estimate, others, tolerance)
    # Newton's system is dense in the rows, so those that are clearly slack stay out of it.
    near = [_near_part(cone, u, y) for cone, y in zip(cones, multipliers, strict=True)]
    kept, duals = [cone for cone, y in near if y.size], [y for _, y in near if y.size]
    if sum(y.size for y in duals) > _ROWS_PER_VARIABLE * u.size + _MOST_ROWS:
        return None
    exact = _polish_all(hessian, gradient, kept, (u, duals), others, tolerance)
    is_inside = exact is not None and all(_margin(cone, exact) >= -tolerance for cone in cones)
    return exact if is_inside else None


def _margin(cone: Cone, u: Array) -> float:
    s = cone.slack(u)
    if cone.is_linear:
        return float((-np.abs(s) if cone.kind == "zero" else s).min(initial=0.0))
    return cone.margin(s)


def _near_part(cone: Cone, u: Array, multiplier: Array) -> tuple[Cone, Array]:
    """The rows of a cone that may bind, with their multipliers."""
    if cone.kind == "nonnegative":
        near = cone.slack(u) <= _SLACK * np.abs(multiplier)
        return replace(cone, matrix=cone.matrix[near], offset=cone.offset[near]), multiplier[near]
    is_near = _margin(cone, u) <= _SLACK * norm(multiplier)
    return cone, multiplier if is_near else multiplier[:0]


def _polish_all(
    hessian: Array,
    gradient: Array,
    cones: Sequence[Cone],
    estimate: tuple[Array, Sequence[Array]],
    others: Sequence[Condition],
    tolerance: float,
) -> Array | None:
    u, multipliers = estimate
    osculated = [cone for cone in cones if cone.kind in ("exp", "power")]
    for _ in range(3):
        active = [_condition(cone, u, y) for cone, y in zip(cones, multipliers, strict=True)]
        exact = _newton(hessian, gradient, [*active, *others], u, tolerance)
        if exact is None or not osculated:
            return exact
        if norm(exact - u) < 1e-3 and all(c.margin(c.slack(exact)) > -1e-13 for c in osculated):
            return exact
        u = exact
    return None


def _condition(cone: Cone, u: Array, multiplier: Array) -> Condition:
    kind, matrix, offset = cone.kind, cone.matrix, cone.offset
    if kind in ("exp", "power"):
        kind, mapping = osculate(cone, cone.slack(u))
        mapping /= np.abs(mapping).max(axis=1, keepdims=True) if kind != "soc" else 1.0
        matrix, offset = mapping @ matrix, mapping @ offset
        multiplier = np.asarray(np.linalg.lstsq(mapping.T, multiplier)[0], dtype=float)
    return Condition(matrix, offset, partial(_project, kind), multiplier)


def _newton(
    hessian: Array, gradient: Array, active: Sequence[Condition], u: Array, tolerance: float
) -> Array | None:
    """Solve the KKT conditions from u by a semismooth Newton method, or return `None`.

    They are Hu + g = Aᵀy and s = P(s − y), for the slack s = Au + b.
    """
    n = u.size
    matrix = np.vstack([np.empty((0, n)), *(c.matrix for c in active)])
    offset = np.concatenate([np.empty(0), *(c.offset for c in active)])
    y = np.concatenate([np.empty(0), *(c.multiplier for c in active)])
    parts = _slices([c.offset for c in active])
    system = np.zeros((n + y.size, n + y.size))
    system[:n, :n], system[:n, n:] = hessian, -matrix.T
    derivative, unit = system[n:, n:], np.eye(len(system))
    best, least = u, math.inf
    for _ in range(12):
        checkpoint()
        s = matrix @ u + offset
        shifted = s - y
        for condition, part in zip(active, parts, strict=True):
            shifted[part], derivative[part, part] = condition.project(shifted[part])
        residual = np.concatenate([hessian @ u + gradient - y @ matrix, s - shifted])
        size = norm(residual)
        stalled = least <= tolerance and size > 0.1 * least
        if size < least:
            best, least = u, size
        if stalled or not 2e-15 < size < 1e6:
            break
        system[n:, :n] = matrix - derivative @ matrix
        try:  # The proximal term picks the nearest solution when u or y is not unique.
            move = np.linalg.solve(system + min(max(0.1 * size, 1e-13), 1e-8) * unit, residual)
        except np.linalg.LinAlgError:
            break
        u, y = u - move[:n], y - move[n:]
    return best if least <= tolerance else None


def _project(kind: Kind, s: Array) -> tuple[Array, Array]:
    derivative = projection_derivative(kind, s)
    return derivative @ s, derivative


def _slices(vectors: Sequence[Array]) -> list[slice]:
    return [slice(*ends) for ends in pairwise(accumulate((v.size for v in vectors), initial=0))]


def _stacked(cones: Sequence[Cone], width: int) -> Matrix:
    if all(cone.columns is None for cone in cones):
        return stack([np.empty((0, width)), *(cone.matrix for cone in cones)])
    entries, first = [], 0
    for cone in cones:
        rows, columns, values = nonzeros(cone.matrix)
        entries.append(
            (first + rows, columns if cone.columns is None else cone.columns[columns], values)
        )
        first += cone.offset.size
    rows, columns, values = map(np.concatenate, zip(*entries, strict=True))
    return from_entries(rows, columns, values, (first, width))


def _by_columns(matrix: Matrix) -> Any:
    from scipy.sparse import csc_matrix

    if is_sparse(matrix):
        return csc_matrix(matrix)
    columns, rows = np.nonzero(matrix.T)
    starts = np.searchsorted(columns, np.arange(matrix.shape[1] + 1))
    data = matrix[rows, columns], rows.astype(np.int32), starts.astype(np.int32)
    return csc_matrix(data, shape=(matrix.shape[0], matrix.shape[1]))


def _clarabel_cone(clarabel: Any, cone: Cone) -> Any:
    size = cone.offset.size
    match cone.kind:
        case "zero":
            return clarabel.ZeroConeT(size)
        case "nonnegative":
            return clarabel.NonnegativeConeT(size)
        case "soc":
            return clarabel.SecondOrderConeT(size)
        case "psd":
            return clarabel.PSDTriangleConeT(math.isqrt(2 * size))
        case "exp":
            return clarabel.ExponentialConeT()
        case _:
            return clarabel.PowerConeT(cone.power)
