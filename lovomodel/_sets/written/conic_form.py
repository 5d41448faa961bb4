"""The conic program that cvxpy makes of some constraints."""

import threading
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import cvxpy as cp
import numpy as np

from lovomodel._arrays import Array
from lovomodel._sets.cones import Cone, Kind
from lovomodel._sets.matrices import MOST_DENSE_AUXILIARIES, Matrix, to_sparse
from lovomodel._sets.program import Program

# cvxpy numbers its variables with one global counter, and keeps values in the variables.
CVXPY_LOCK = threading.RLock()


def conic_form(x: Any, constraints: Sequence[Any], ndim: int) -> Program:
    """`ndim` is the most dimensions that the constraints give to a part of x."""
    problem = cp.Problem(cp.Minimize(cp.sum(x)), list(constraints))
    if problem.is_mixed_integer():
        raise ValueError("integer and boolean cvxpy variables make a set that is not convex")
    backend = cp.SCIPY_CANON_BACKEND if ndim > 2 else None  # cvxpy warns if left to switch
    with warnings.catch_warnings():
        # It says so of exact fractions too, and the others have been replaced.
        warnings.filterwarnings("ignore", ".* is being approximated")
        try:  # SCS's format is Clarabel's with fewer kinds of cone.
            data = problem.get_problem_data(cp.SCS, canon_backend=backend)[0]
        except Exception as error:
            raise ValueError(f"cvxpy cannot compile the constraints: {error}") from error
    width = data["A"].shape[1]
    own = data["param_prob"].var_id_to_col[x.id] + np.arange(x.size)
    matrix = -data["A"].tocsc()[:, np.concatenate([own, np.delete(np.arange(width), own)])].tocsr()
    matrix.eliminate_zeros()
    is_finite = np.isfinite(matrix.data).all()
    matrix = matrix.toarray() if width - x.size <= MOST_DENSE_AUXILIARIES else to_sparse(matrix)
    cones = tuple(_cones(data["dims"], matrix, np.asarray(data["b"], dtype=float)))
    if not is_finite or not all(np.isfinite(cone.offset).all() for cone in cones):
        raise ValueError("the constraints hold NaN or an infinity; use finite numbers")
    return Program(x.size, cones, width - x.size)


def _cones(dims: Any, matrix: Matrix, offset: Array) -> Iterator[Cone]:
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
