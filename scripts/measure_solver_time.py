"""Measure the native solver's own time per call, beside its peers in one run, and its memory.

Usage: python scripts/measure_solver_time.py [peers] [sizes] [length]
"""

import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import nlopt
import numpy as np
from scipy.optimize import minimize

import lovomodel as lm


class Valley:
    """A shifted Rosenbrock chain, which keeps a solver busy and costs next to nothing."""

    def __init__(self, n: int, seed: int) -> None:
        self.shift = np.random.default_rng(seed).uniform(-1, 1, n)
        self.calls = 0

    def __call__(self, x: np.ndarray) -> float:
        self.calls += 1
        y = x - self.shift
        return float(np.sum(100 * (y[1:] - y[:-1] ** 2) ** 2 + (1 - y[:-1]) ** 2))


def problem(components: list[Valley]) -> lm.Problem:
    n = len(components[0].shift)
    return lm.Problem(
        variables=[lm.Variable(name="x", shape=n, lower=-5, upper=5)], components=components
    )


def lowder(f: Valley, budget: int) -> None:
    problem([f]).solve(budget=budget)


def cobyqa(f: Valley, budget: int) -> None:
    n = len(f.shift)
    minimize(f, np.zeros(n), method="COBYQA", bounds=[(-5, 5)] * n, options={"maxfev": budget})


def bobyqa(f: Valley, budget: int) -> None:
    solver = nlopt.opt(nlopt.LN_BOBYQA, len(f.shift))
    solver.set_min_objective(lambda x, _: f(x))
    solver.set_lower_bounds(-5)
    solver.set_upper_bounds(5)
    solver.set_maxeval(budget)
    solver.set_xtol_abs(1e-8)
    solver.optimize(np.zeros(len(f.shift)))


def measure_peers() -> None:
    print("n    ms per call: lowder  COBYQA  BOBYQA   lowder / COBYQA")
    for n, budget, seeds in ((10, 400, 5), (30, 1000, 1), (100, 1000, 1), (300, 800, 1)):
        cost = {}
        for solve in (lowder, cobyqa, bobyqa):
            solve(Valley(2, 0), 20)  # imports are not the solver's time
            valleys = [Valley(n, seed) for seed in range(seeds)]
            began = time.perf_counter()
            for f in valleys:
                solve(f, budget)
            cost[solve] = 1e3 * (time.perf_counter() - began) / sum(f.calls for f in valleys)
        times = "".join(f"{ms:8.2f}" for ms in cost.values())
        print(f"{n:<16}{times}{cost[lowder] / cost[cobyqa]:12.2f}")


def timed_run(n: int, r: int, budget: int) -> tuple[list[float], float]:
    """The CPU time at each call, and the peak memory in MB."""
    clock: list[float] = []
    problem([Valley(n, seed) for seed in range(r)]).solve(
        budget=budget, callback=lambda _: clock.append(time.process_time())
    )
    return clock, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def in_fresh_process(n: int, r: int, budget: int) -> tuple[list[float], float]:
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
        return pool.submit(timed_run, n, r, budget).result()


def measure_sizes() -> None:
    print("n     r     calls  ms per call  MB")
    for n in (10, 30, 100):
        for r in (10, 100, 1000):
            clock, megabytes = in_fresh_process(n, r, r + 3000)
            cost = 1e3 * (clock[-1] - clock[r]) / (len(clock) - r)
            print(f"{n:<6}{r:<6}{len(clock):<7}{cost:<13.2f}{megabytes:.0f}")


def measure_length() -> None:
    print("n    r     ms per call over the 1,000 calls up to 2,000, 10,000, 100,000   MB")
    for n, r in ((10, 1000), (100, 1000)):
        clock, megabytes = in_fresh_process(n, r, 101_000)
        ends = [end for end in (2_000, 10_000, 100_000) if end < len(clock)]
        costs = "".join(f"{clock[end] - clock[end - 1000]:8.2f}" for end in ends)
        print(f"{n:<5}{r:<6}{costs}{megabytes:8.0f}")


if __name__ == "__main__":
    parts = {"peers": measure_peers, "sizes": measure_sizes, "length": measure_length}
    for name in sys.argv[1:] or parts:
        parts[name]()
