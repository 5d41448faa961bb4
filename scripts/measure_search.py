"""Measure how widely the default solver searches, and what a finished run costs.

Usage: python scripts/measure_search.py {valleys,wells,finish,digits,values} [SEED]

The solver was tuned on seed 0, and on seed 2 of MIX.
"""

import sys
from functools import partial
from statistics import geometric_mean

import numpy as np
from scipy.optimize import minimize

import lovomodel as lm
from lovomodel.benchmarks import suite
from lovomodel.benchmarks._shapes import SHAPES, draw_basin


def solve(components, rng, n, **bounds):
    variable = lm.Variable(name="x", start=rng.uniform(-2, 2, n), **bounds)
    return lm.Problem(variables=[variable], components=components).solve()


def valley(rng, n, kind):
    """A minimum of 0 in a valley: straight, with one flat axis, V-shaped, or Rosenbrock's."""
    centre, axes = rng.uniform(-3, 3, n), np.linalg.qr(rng.normal(size=(n, n)))[0]
    condition = 10 ** rng.uniform(3, 9)
    weights = np.geomspace(1, condition, n) if kind % 2 else np.r_[1, np.full(n - 1, condition)]

    def value(x):
        squares, z = weights * (axes @ (x - centre)) ** 2, (x - centre) / 2 + 1
        if kind == 3:
            return np.sum(100 * (z[1:] - z[:-1] ** 2) ** 2 + (1 - z[:-1]) ** 2)
        return np.sum(np.sqrt(1 + squares) - 1) if kind == 2 else squares.sum()

    return value


def valleys(seed):
    """The lowest component is a badly conditioned valley, beside three easy ones."""
    won = 0
    for number in range(60):
        rng = np.random.default_rng([60 * seed + number, 5])
        n = int(rng.integers(2, 8))
        easy = [draw_basin(rng, SHAPES, rng.uniform(-3, 3, n), (0.3, 1.5), 1) for _ in range(3)]
        components = [*(lambda x, f=f: f(x) + 0.3 for f in easy), valley(rng, n, number % 4)]
        bounds = {"lower": -5, "upper": 5} if number // 4 % 2 else {}
        won += solve(components, rng, n, **bounds).fun < 1e-3
    print(f"the valley wins {won} of 60")


def smooth_minimum(centres, floors, weights, x):
    return -np.logaddexp.reduce(-floors - (weights * (x - centres) ** 2).sum(axis=1))


def wells(seed):
    """Three components with up to three basins each, in up to four variables."""
    won = 0
    for number in range(120):
        rng = np.random.default_rng([120 * seed + number, 6])
        n, components, lows = int(rng.integers(1, 5)), [], []
        for _ in range(3):
            count = int(rng.integers(1, 4))
            centres, floors = rng.uniform(-4, 4, (count, n)), rng.uniform(0, 10, count)
            weights = 10 ** rng.uniform(-0.5, 0.5, (count, n))
            components.append(partial(smooth_minimum, centres, floors, weights))
            lows += map(components[-1], centres)
        won += solve(components, rng, n, lower=-5, upper=5).fun < min(lows) + 1e-3
    print(f"the lowest basin is found on {won} of 120")


def slsqp_calls(case):
    flat = case.problem._flat()
    settings = {"method": "SLSQP", "bounds": [(-5, 5)] * flat.n, "options": {"ftol": 1e-7}}
    return sum(minimize(b.function, flat.start, **settings).nfev for b in flat.black_boxes)


def finish(seed):
    """Whole runs on MIX, beside SLSQP with finite differences on each component."""
    cases = suite("mix", seed)
    peer = [slsqp_calls(case) for case in cases]
    for options, gap in ({}, 3e-7), ({"tolerance": 1e-3}, 3e-3):
        results = [case.problem.solve(lm.Lowder(**options)) for case in cases]
        ratio = geometric_mean(r.nfev / calls for r, calls in zip(results, peer, strict=True))
        right = sum(
            r.success and r.fun - c.best <= gap for r, c in zip(results, cases, strict=True)
        )
        print(
            f"{options}: {ratio:.2f} of SLSQP's calls; {right} of 50 within {gap:g}, with success"
        )


def with_values(case, change):
    components = [lambda x, c=c: change(c.function(x)) for c in case.problem.components]
    return case.problem.model_copy(update={"components": components})


def digits(seed):
    """MIX with values printed to six digits. Right is within two units of the fifth digit."""
    right = wrong = 0
    for case in suite("mix", seed):
        result = with_values(case, lambda value: float(f"{value:.6g}")).solve()
        is_right = case.problem.evaluate(result.x) - case.best <= 2e-4 * max(case.best, 1)
        right += result.success and is_right
        wrong += result.success and not is_right
    print(f"of 50, with success: {right} right and {wrong} wrong")


def values(seed):
    """Half of MIX with its values multiplied or shifted, beside the plain runs."""
    cases = suite("mix", seed)[:25]
    plain = [case.problem.solve().nfev for case in cases]
    for factor, constant in (1e15, 0), (1e-15, 0), (1, 1e6):
        results = [with_values(c, lambda v, a=factor, b=constant: a * v + b).solve() for c in cases]
        ratio = geometric_mean(r.nfev / calls for r, calls in zip(results, plain, strict=True))
        gaps = [c.problem.evaluate(r.x) - c.best for r, c in zip(results, cases, strict=True)]
        successes = sum(result.success for result in results)
        figures = f"{ratio:.2f} of the calls; {successes} successes, gap {max(gaps):.0e}"
        print(f"{factor:g} f + {constant:g}: {figures}")


if __name__ == "__main__":
    tasks = {task.__name__: task for task in (valleys, wells, finish, digits, values)}
    if len(sys.argv) < 2 or sys.argv[1] not in tasks:
        sys.exit(__doc__)
    tasks[sys.argv[1]](int(sys.argv[2]) if len(sys.argv) > 2 else 1)
