"""Compare the least value at risk, and the best return under one, with proved optima.

Usage: python scripts/measure_order_values.py [FIRST_SEED [COUNT]]

Each seed draws 104 weekly returns of 17 assets, with a common factor and heavy tails. Five weeks
may be dropped. SciPy's mixed-integer solver proves the optimum.
"""

import sys
import time
from statistics import median

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

import lovomodel as lm

WEEKS, ASSETS, KEEP = 104, 17, 99


def draw(seed):
    rng = np.random.default_rng(seed)
    market = rng.standard_t(4, (WEEKS, 1)) * rng.uniform(0.005, 0.02, ASSETS)
    own = rng.standard_t(4, (WEEKS, ASSETS)) * rng.uniform(0.01, 0.04, ASSETS)
    return market + own + rng.uniform(0, 0.005, ASSETS)


def proved(returns, limit=None):
    """The unknowns are the weights, the level, and whether each week is dropped."""
    cost = np.r_[np.zeros(ASSETS), 1, np.zeros(WEEKS)]
    if limit is not None:
        cost = np.r_[-returns.mean(axis=0), np.zeros(WEEKS + 1)]
    freed = np.diag((-returns).max(axis=1).clip(0))  # enough, as the level is not negative
    rows = [
        LinearConstraint(np.c_[-returns, -np.ones(WEEKS), -freed], ub=0),
        LinearConstraint(np.r_[np.ones(ASSETS), np.zeros(WEEKS + 1)], 1, 1),
        LinearConstraint(np.r_[np.zeros(ASSETS + 1), np.ones(WEEKS)], ub=WEEKS - KEEP),
    ]
    upper = np.r_[np.ones(ASSETS), limit or 1, np.ones(WEEKS)]
    is_whole = np.arange(len(cost)) > ASSETS
    found = milp(1e3 * cost, constraints=rows, bounds=Bounds(0, upper), integrality=is_whole)
    return abs(found.fun) / 1e3


def solved(component, **fields):
    began = time.process_time()
    result = lm.Problem(
        variables=[lm.Variable(name="w", start=np.full(ASSETS, 1 / ASSETS))],
        components=[component],
        constraints=[lm.Simplex(on="w")],
        **fields,
    ).solve()
    return result, time.process_time() - began


def measure(seed):
    returns = draw(seed)
    least = proved(returns)
    losses = lm.ComponentVector(function=lambda w: -returns @ w, size=WEEKS)
    result, seconds = solved(losses, keep=KEEP, combine="worst")
    yield "least value at risk", result.fun / least - 1, result, seconds
    portfolio = lm.Component(
        function=lambda w: {"mean": returns.mean(axis=0) @ w, "loss": -returns @ w},
        objective="mean",
        limits={"loss": lm.Limit(upper=1.4 * least, keep=KEEP)},
    )
    result, seconds = solved(portfolio, maximize=True)
    yield "best return", 1 - result.fun / proved(returns, 1.4 * least), result, seconds


def main(first=0, count=10):
    rows = [row for seed in range(first, first + count) for row in measure(seed)]
    for name in dict.fromkeys(row[0] for row in rows):
        _, gaps, results, seconds = zip(*(row for row in rows if row[0] == name), strict=True)
        print(
            f"{name}: gap {median(gaps):.2%} in the median and {max(gaps):.2%} at worst, "
            f"{sum(r.success for r in results)} of {count} with success, "
            f"at most {max(r.nfev for r in results)} calls and {max(seconds):.1f} s"
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
