"""Measure the solver's time with many limits, and what `known=` saves after a limit has moved.

Usage: python scripts/measure_limits.py [time | known] [--seed N] [--cases N] [--solver NAME] ...

A problem is a bowl whose bottom lies outside a curved region. That is where every entry of the
output `load` is at most 1, and a few entries bind at the answer.
"""

import argparse
import tempfile
import time
from functools import partial
from pathlib import Path
from statistics import geometric_mean

import numpy as np
from scipy.optimize import NonlinearConstraint, minimize

import lovomodel as lm

TOLERANCE = 1e-6


class Design:
    """A seeded, convex simulation, which keeps count of its calls and their time."""

    def __init__(self, rng, n, entries):
        self.start = np.zeros(n)
        self.weights, self.bottom = rng.uniform(1, 4, n), rng.standard_normal(n)
        self.slopes, self.bends = rng.standard_normal((2, entries, n)) / np.sqrt(n)
        self.slopes *= 1.5 / np.abs(self.slopes @ self.bottom).max()
        self.slopes *= np.sign(max(self.slopes @ self.bottom, key=abs))
        self.calls, self.seconds = 0, 0.0

    def __call__(self, x):
        began = time.process_time()
        cost = 1 + self.weights @ np.hypot(1, x - self.bottom) - self.weights.sum()
        load = self.slopes @ x + 0.1 * (self.bends @ x) ** 2 + 0.1 * np.mean(x**4)
        self.calls += 1
        self.seconds += time.process_time() - began
        return {"cost": cost, "load": load}

    def problem(self, most=1.0):
        limits = {"load": lm.Limit(upper=most, tolerance=TOLERANCE)}
        return lm.Problem(
            variables=[lm.Variable(name="x", start=self.start)],
            components=[lm.Component(function=self, objective="cost", limits=limits)],
        )


def by_scipy(method, design, budget):
    """One call serves both outputs."""
    seen = {}

    def output(name, x):
        if (key := x.tobytes()) not in seen:
            seen[key] = design(x)
        return seen[key][name]

    limit = NonlinearConstraint(partial(output, "load"), -np.inf, 1)
    options = {"maxfev": budget} if method == "COBYQA" else {"maxiter": budget // len(design.start)}
    cost = partial(output, "cost")
    return minimize(cost, design.start, method=method, constraints=limit, options=options).x


def measure_time(args):
    solvers = {
        args.solver: lambda design, budget: design.problem().solve(args.solver, budget=budget).x,
        **{f"SciPy's {method}": partial(by_scipy, method) for method in ("SLSQP", "COBYQA")},
    }
    print(f"{args.entries} limited entries in {args.variables} variables, without the calls' time")
    first = None
    for name, solve in solvers.items():
        design = Design(np.random.default_rng(args.seed), args.variables, args.entries)
        began = time.process_time()
        x = solve(design, args.budget)
        calls = design.calls
        each = 1e3 * (time.process_time() - began - design.seconds) / calls
        first, outputs = first or each, design(x)
        excess = outputs["load"] - 1
        print(
            f"{name}: {each:.2f} ms a call ({args.solver} takes {first / each:.2f} times that), "
            f"{calls} calls, cost {outputs['cost']:.7f}, violation {max(excess.max(), 0):.0e}, "
            f"{np.sum(abs(excess) < 1e-4)} entries bind"
        )


def measure_known(args):
    rows = {0.9: [], 1.1: []}
    with tempfile.TemporaryDirectory() as folder:
        for case in range(args.cases):
            rng, journal = np.random.default_rng([args.seed, case]), Path(folder, f"{case}.jsonl")
            design = Design(rng, n=rng.integers(3, 11), entries=rng.integers(2, 21))
            design.problem().solve(args.solver, journal=journal)
            for most, pairs in rows.items():
                moved = design.problem(most)
                pairs.append([moved.solve(args.solver, known=known) for known in (None, journal)])
    for most, pairs in rows.items():
        ratios = [max(warm.nfev, 1) / cold.nfev for cold, warm in pairs]
        agree = sum(
            cold.success and warm.success and abs(warm.fun - cold.fun) <= 1e-5 * cold.fun
            for cold, warm in pairs
        )
        print(
            f"limit moved from 1 to {most}: calls with known= over a cold run's, geometric mean "
            f"{geometric_mean(ratios):.2f}, worst {max(ratios):.2f}; both converge to one value "
            f"in {agree} of {len(pairs)} cases"
        )


def main():
    measures = {"time": measure_time, "known": measure_known}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("only", nargs="?", choices=measures, help="default: both")
    parser.add_argument("--solver", default="lowder")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--cases", type=int, default=12, help="for known")
    parser.add_argument("--variables", type=int, default=20, help="for time")
    parser.add_argument("--entries", type=int, default=1000, help="for time")
    parser.add_argument("--budget", type=int, default=300, help="for time: calls of each solver")
    args = parser.parse_args()
    for name in [args.only] if args.only else measures:
        measures[name](args)


if __name__ == "__main__":
    main()
