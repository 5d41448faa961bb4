"""Split COBYQA and SLSQP on the suite CX, given the constraints and free to call outside them.

`split:cobyqa` and `split:slsqp` keep their calls inside, which these peers need not do.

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
SOLVERS, PEERS = ("lowder", "split:slsqp"), ("COBYQA", "SLSQP")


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


def peer_calls(method: str, case: Case, start: np.ndarray, target: float) -> tuple:
    """The calls until `target` is reached within 1e-6 of the set, and those of the whole run."""
    problem, n = case.problem, len(start)
    functions = sorted((c.function for c in problem.components), key=lambda f: f(start))
    constraints = [c for region in problem.constraints for c in scipy_constraints(region, n)]
    has_simplex = any(isinstance(region, lm.Simplex) for region in problem.constraints)
    calls, solved = len(functions), math.inf
    options = {
        "COBYQA": {"final_tr_radius": 1e-8, "maxfev": 100 * (n + 1)},
        "SLSQP": {"ftol": 1e-10, "maxiter": 100},
    }

    def counted(x: np.ndarray, function) -> float:
        nonlocal calls, solved
        calls += not np.array_equal(x, start)
        value = function(x)
        if calls < solved and value <= target and np.linalg.norm(problem.project(x) - x) < 1e-6:
            solved = calls
        return value

    for function in functions:
        minimize(
            counted,
            start,
            args=(function,),
            method=method,
            bounds=[(0, None)] * n if has_simplex else None,
            constraints=constraints,
            options=options[method],
        )
    return solved, calls


def our_calls(result: lm.Result, target: float) -> tuple:
    return next((step.nfev for step in result.history if step.fun <= target), math.inf), result.nfev


def main(seed: int) -> None:
    warnings.simplefilter("ignore")
    rows = []
    for case in suite("cx", seed):
        first = case.problem.solve(budget=len(case.problem.components))
        target = case.best + TOLERANCE * (first.fun - case.best)
        ours = [our_calls(case.problem.solve(solver, seed=seed), target) for solver in SOLVERS]
        theirs = [peer_calls(method, case, first.x, target) for method in PEERS]
        rows.append(np.array(ours + theirs) / (first.nfev * (len(first.x) + 1)))
    costs = np.array(rows).transpose(1, 2, 0)  # solver, to solve or to finish, case
    heads = (f"{f'k={k}':>6}" for k in GRADIENTS)
    print(f"{'':13}", *heads, " lowder's calls over its: to solve, to finish")
    for name, cost in zip([*SOLVERS, *(f"free {p}" for p in PEERS)], costs, strict=True):
        both = np.isfinite(cost[0]) & np.isfinite(costs[0, 0])
        ratios = np.exp(np.log(costs[0][:, both] / cost[:, both]).mean(axis=1))
        shares = (f"{100 * np.mean(cost[0] <= k):6.0f}" for k in GRADIENTS)
        print(f"{name:13}", *shares, *(f" {ratio:.2f}" for ratio in ratios))


if __name__ == "__main__":
    main(int(sys.argv[1]))
