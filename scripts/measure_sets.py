"""Measure the CPU time of a projection and of a solve, for each kind of set.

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


def cpu_time(work: Callable[[], Any]) -> tuple[Any, float]:
    began = time.process_time()
    return work(), time.process_time() - began


def solve_bowl(
    declared: lm.ConvexSet, start: np.ndarray, centre: np.ndarray, weights: Any = 1, **settings: Any
) -> tuple[lm.Result, float]:
    problem = lm.Problem(
        variables=[lm.Variable(name="x", start=start)],
        components=[lambda x: np.sum(weights * (x - centre) ** 2)],
        constraints=[declared],
    )
    return cpu_time(lambda: problem.solve(**settings))


def large_simplex() -> None:
    rng, start = np.random.default_rng(0), np.full(200, 1 / 200)
    centre = rng.normal(start, 2 * start)
    for name, weights in ("round", 1), ("uneven", rng.uniform(1, 3, 200)):
        sets = lm.Simplex(), lm.Box(lower=0, upper=1)
        runs = (solve_bowl(declared, start, centre, weights, budget=1000) for declared in sets)
        ours, box = (seconds / result.nfev for result, seconds in runs)
        print(f"Simplex of 200, {name} bowl: {1e3 * ours:.1f} ms a call, {ours / box:.1f} of a box")


def large_psd_cone() -> None:
    matrix = np.random.default_rng(0).normal(size=(15, 15))
    for name, start in ("identity", np.eye(15)), ("zero", np.zeros((15, 15))):
        centre = (matrix + matrix.T).ravel() / 2
        first, _ = solve_bowl(lm.PSDCone(), start, centre, time_limit=3)
        result, seconds = solve_bowl(lm.PSDCone(), start, centre, budget=500)
        print(
            f"PSDCone of 15×15 from {name}: {first.nfev} calls in {first.elapsed:.1f} s "
            f"under time_limit=3; {1e3 * seconds / result.nfev:.0f} ms a call over {result.nfev}"
        )


def large_cvar() -> None:
    losses = np.random.default_rng(0).normal(-5e-4, [0.01, 0.015, 0.02, 0.03, 0.005], (760, 5))
    y, w = np.array([0, 0.1, 0.3, 0.6, 0]), cp.Variable(5)

    def limit(w: Any) -> list[Any]:
        level, excess = cp.Variable(), cp.Variable(760, nonneg=True)
        return [excess >= losses @ w - level, level + cp.sum(excess) / 38 <= 0.015]

    peer = cp.Problem(cp.Minimize(cp.sum_squares(w - y)), [w >= 0, cp.sum(w) == 1, *limit(w)])
    tolerances = dict.fromkeys(["tol_gap_abs", "tol_gap_rel", "tol_feas"], 1e-12)
    declared = lm.Simplex() & lm.Convex(constraints=limit)
    theirs = cpu_time(lambda: peer.solve(cp.CLARABEL, **tolerances))[1]
    ours = cpu_time(lambda: declared.project(y))[1]
    result, seconds = solve_bowl(declared, np.full(5, 0.2), y)
    print(
        f"CVaR of 760 scenarios: first projection {ours / theirs:.1f} of cvxpy's; "
        f"{result.status} after {result.nfev} calls in {seconds:.1f} s"
    )


def main() -> None:
    peer = cvxpy_time()
    print(f"cvxpy's re-solve: {1e3 * peer:.2f} ms\n")
    print("| Set | Method | Projection, ms | Over cvxpy's | Solver per call, ms |")
    print("| --- | --- | ---: | ---: | ---: |")
    for name, declared in SETS.items():
        once, per_call = projection_time(declared.project), time_per_call(declared)
        cells = name, declared.method(N), f"{1e3 * once:.2f}", f"{once / peer:.2f}"
        print("|", " | ".join(cells), f"| {1e3 * per_call:.1f} |")
    print()
    large_simplex()
    large_psd_cone()
    large_cvar()


if __name__ == "__main__":
    main()
