"""Split COBYQA on the suite CX, given the constraints themselves and free to call outside them.

`split:cobyqa` keeps its calls inside by projection, which costs it calls. This peer is stronger.

Usage: python scripts/measure_cx_peer.py SEED
"""

import math
import sys
import warnings

import numpy as np
from scipy.optimize import LinearConstraint, NonlinearConstraint, minimize

import lovomodel as lm
from lovomodel.benchmarks import Case, suite

TOLERANCE, GRADIENTS = 1e-5, (1, 2, 5, 10, 20, 100)


class Solved(Exception):
    pass


def scipy_constraints(region: lm.ConvexSet, n: int) -> list:
    match region:
        case lm.Ball(center=center, radius=radius):
            return [NonlinearConstraint(lambda x: np.sum((x - center) ** 2), -np.inf, radius**2)]
        case lm.Linear(matrix=matrix, lower=lower, upper=upper):
            return [LinearConstraint(np.array(matrix), lower, upper)]
        case lm.Halfspace(normal=normal, offset=offset):
            return [LinearConstraint(np.array([normal]), -np.inf, offset)]
        case lm.Simplex():
            return [LinearConstraint(np.ones((1, n)), 1, 1)]
        case lm.SecondOrderCone():
            return [NonlinearConstraint(lambda x: np.linalg.norm(x[1:]) - x[0], -np.inf, 0)]
        case lm.PSDCone():
            k = math.isqrt(n)
            entry = np.eye(n).reshape(k, k, n)
            symmetry = np.array([entry[i, j] - entry[j, i] for i in range(k) for j in range(i)])
            spectrum = NonlinearConstraint(lambda x: np.linalg.eigvalsh(x.reshape(k, k)), 0, np.inf)
            return [LinearConstraint(symmetry, 0, 0), spectrum]
    raise TypeError(region)


def peer_calls(case: Case, start: np.ndarray, target: float) -> float:
    """The calls until a value at or below `target`, at a point within 1e-6 of the set."""
    problem, n = case.problem, len(start)
    functions = sorted((c.function for c in problem.components), key=lambda f: f(start))
    constraints = [c for region in problem.constraints for c in scipy_constraints(region, n)]
    has_simplex = any(isinstance(region, lm.Simplex) for region in problem.constraints)
    calls = len(functions)

    def counted(x: np.ndarray, function) -> float:
        nonlocal calls
        calls += not np.array_equal(x, start)
        value = function(x)
        if value <= target and np.linalg.norm(problem.project(x) - x) < 1e-6:
            raise Solved
        return value

    try:
        for function in functions:
            minimize(
                counted,
                start,
                args=(function,),
                method="COBYQA",
                bounds=[(0, None)] * n if has_simplex else None,
                constraints=constraints,
                options={"final_tr_radius": 1e-8, "maxfev": 100 * (n + 1)},
            )
    except Solved:
        return calls
    return math.inf


def main(seed: int) -> None:
    warnings.simplefilter("ignore")
    rows = []
    for case in suite("cx", seed):
        first = case.problem.solve(budget=len(case.problem.components))
        target = case.best + TOLERANCE * (first.fun - case.best)
        history = case.problem.solve(target=target, seed=seed).history
        ours = next((step.nfev for step in history if step.fun <= target), math.inf)
        gradient = first.nfev * (len(first.x) + 1)
        rows.append((ours / gradient, peer_calls(case, first.x, target) / gradient))
    costs = np.array(rows)
    for name, column in zip(("lowder", "split COBYQA"), costs.T, strict=True):
        print(f"{name:13}", *(f"{100 * np.mean(column <= g):4.0f}" for g in GRADIENTS))
    ours, peer = costs[np.isfinite(costs).all(axis=1)].T
    print(f"calls over the peer's: {np.exp(np.mean(np.log(ours / peer))):.2f}")


if __name__ == "__main__":
    main(int(sys.argv[1]))
