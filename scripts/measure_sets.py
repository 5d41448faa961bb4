"""Print the cost table of docs/sets.md: CPU time of a projection and of a solve, for each set.

Run with one BLAS thread: OPENBLAS_NUM_THREADS=1 python scripts/measure_sets.py
"""

import time
from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np

import lovomodel as lm

N = 9
RNG = np.random.default_rng(0)
ROWS, FACTOR = RNG.normal(size=(2 * N, N)), RNG.normal(size=(N, N))
POINTS = RNG.normal(size=(100, N))


def unit_ball(y: np.ndarray) -> np.ndarray:
    return y / max(1.0, float(np.linalg.norm(y)))


POLYTOPE, ELLIPSOID = lm.Linear(matrix=ROWS, upper=1), lm.Ellipsoid(matrix=FACTOR.T @ FACTOR)
SETS = {
    "`Box`": lm.Box(lower=0, upper=0.5),
    "`Ball`": lm.Ball(),
    "`L1Ball`": lm.L1Ball(),
    "`Halfspace`": lm.Halfspace(normal=1, offset=-5),
    "`Linear`, 3 equalities": lm.Linear(matrix=ROWS[:3], lower=1, upper=1),
    "`Simplex`": lm.Simplex(),
    "`Ellipsoid`": ELLIPSOID,
    "`SecondOrderCone`": lm.SecondOrderCone(),
    "`PSDCone`": lm.PSDCone(),
    "`Linear`, 18 inequalities": POLYTOPE,
    "The same `& Ball`": POLYTOPE & lm.Ball(radius=0.7),
    "`Simplex & Ellipsoid`": lm.Simplex() & ELLIPSOID,
    "`Convex`, 2-norm": lm.Convex(constraints=lambda x: [cp.norm(x) <= 1]),
    "`Convex`, 3-norm": lm.Convex(constraints=lambda x: [cp.norm(x, 3) <= 1]),
    "`Convex`, log-sum-exp": lm.Convex(constraints=lambda x: [cp.log_sum_exp(ROWS @ x) <= 3]),
    "`Projection`, a ball": lm.Projection(function=unit_ball),
    "The same `& Box`": lm.Projection(function=unit_ball) & lm.Box(lower=0, upper=0.5),
}


def projection_time(project: Callable[[np.ndarray], Any]) -> float:
    project(np.ones(N))  # Compiling is not counted.
    began = time.process_time()
    for y in POINTS:
        project(y)
    return (time.process_time() - began) / len(POINTS)


def time_per_call(declared: lm.ConvexSet) -> float:
    """Over three solves whose black box takes next to no time."""
    began, calls = time.process_time(), 0
    for target in POINTS[:3]:
        problem = lm.Problem(
            variables=[lm.Variable(name="x", start=np.zeros(N), scale=1)],
            components=[lambda x, target=target: np.sqrt(1 + np.sum((x - target) ** 2))],
            constraints=[declared],
        )
        calls += problem.solve().nfev
    return (time.process_time() - began) / calls


def cvxpy_time() -> float:
    """The peer: cvxpy re-solves a compiled projection onto the unit ball."""
    x, y = cp.Variable(N), cp.Parameter(N)
    problem = cp.Problem(cp.Minimize(cp.norm(x - y)), [cp.norm(x) <= 1])

    def project(point: np.ndarray) -> None:
        y.value = point
        problem.solve(cp.CLARABEL)

    return projection_time(project)


def main() -> None:
    peer = cvxpy_time()
    print(f"cvxpy's re-solve: {1e3 * peer:.2f} ms\n")
    print("| Set | Method | Projection, ms | Over cvxpy's | Solver per call, ms |")
    print("| --- | --- | ---: | ---: | ---: |")
    for name, declared in SETS.items():
        once, per_call = projection_time(declared.project), time_per_call(declared)
        cells = name, declared.method(N), f"{1e3 * once:.2f}", f"{once / peer:.2f}"
        print("|", " | ".join(cells), f"| {1e3 * per_call:.1f} |")


if __name__ == "__main__":
    main()
