"""Measure the gain from `workers` on calls that sleep, and the evaluator's own cost per call.

Usage: python scripts/measure_parallel.py
"""

import tempfile
import time
from contextlib import closing
from pathlib import Path

import numpy as np

import lovomodel as lm
from lovomodel._evaluation.evaluator import Evaluator
from lovomodel._evaluation.rules import Rules

SLEEP_SECONDS, COMPONENTS, VARIABLES, WORKERS = 0.02, 8, 6, 8
SEEDS = range(3)


def sleepy_problem(seed: int) -> lm.Problem:
    """Rotated, non-quadratic bowls of different depths."""
    rng = np.random.default_rng(seed)

    def bowl(x, matrix, centre, depth):
        time.sleep(SLEEP_SECONDS)
        y = matrix @ (x - centre)
        return depth + np.sum(np.sqrt(1 + y**2) - 1) + 0.05 * np.sum(y**4)

    def draw():
        matrix = np.eye(VARIABLES) + 0.3 * rng.normal(size=(VARIABLES, VARIABLES))
        return matrix, rng.uniform(-2, 2, VARIABLES), rng.uniform(0, 1)

    return lm.Problem(
        variables=[lm.Variable(name="x", shape=VARIABLES, lower=-3, upper=3)],
        components=[lm.Component(function=bowl, args=draw()) for _ in range(COMPONENTS)],
    )


def measure_workers() -> None:
    print("seed  workers  calls  seconds  value         speed-up")
    for seed in SEEDS:
        times = []
        for workers in (1, WORKERS):
            began = time.perf_counter()  # around the whole solve, with the start of the workers
            result = sleepy_problem(seed).solve(workers=workers)
            times.append(time.perf_counter() - began)
            print(
                f"{seed:4}  {workers:7}  {result.nfev:5}  {times[-1]:7.2f}  {result.fun:.10f}"
                f"  {times[0] / times[-1]:8.1f}"
            )


def microseconds_per_call(problem: lm.Problem, points: int, journal: Path | None) -> float:
    with closing(Evaluator(problem._flat(), Rules(budget=10**9, journal=journal))) as evaluator:
        began = time.process_time()
        for x in np.random.default_rng(0).normal(size=(points, VARIABLES)):
            evaluator.values(x)
        return 1e6 * (time.process_time() - began) / evaluator.nfev


def measure_overhead() -> None:
    residuals = np.random.default_rng(0).normal(size=100_000)
    cases = {
        "10 components": ([lambda x: x[0]] * 10, 1, 2000),
        "1,000 components": ([lambda x: x[0]] * 1000, 1, 20),
        "1,000 components, keep 500": ([lambda x: x[0]] * 1000, 500, 20),
        "100,000 residuals, keep half": (
            [lm.Residuals(function=lambda x: residuals, size=len(residuals))],
            50_000,
            50,
        ),
    }
    print(f"\n{'CPU microseconds per call':30}  {'plain':>7}  {'journal':>7}  {'replay':>7}")
    for name, (components, keep, points) in cases.items():
        variables = [lm.Variable(name="x", shape=VARIABLES)]
        problem = lm.Problem(variables=variables, components=components, keep=keep)
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "run.jsonl"
            costs = [microseconds_per_call(problem, points, file) for file in (None, path, path)]
        print(f"{name:30}", *(f"{cost:8.0f}" for cost in costs))


if __name__ == "__main__":
    measure_workers()
    measure_overhead()
