"""Measure trimmed fits and `choose_keep`.

Usage: python scripts/measure_fitting.py {trim,size,choice}
       python scripts/measure_fitting.py {lts,nist,protein,raff} FOLDER

The last four read public data sets that are not part of lovomodel. FOLDER holds:

    lts/NAME.csv      a header, then one observation a line, with the response last
    lts/answers.json  {NAME: {"keep", "objective"}}
    nist.json         {NAME: {"formula", "x", "y", "start1", "start2", "certified", "rss"}}
    raff.json         {NAME: {"formula", "x", "y", "true_parameters", "outliers"}}
    protein/          open.csv and closed.csv (x, y, z), and answers.json ("keep", "objective")

A formula is a Python expression in `b`, `x` and `np`. It is run, so use only files that you trust.
"""

import json
import math
import resource
import sys
import time
from itertools import pairwise
from pathlib import Path

import numpy as np
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation

import lovomodel as lm
from lovomodel.benchmarks import suite

SOLVED = 1.001
# The solver was tuned on draws 0 to 9, and on seeds 0 and 1 of the suite.
DRAWS, SUITE_SEED = range(100, 106), 2


def fit(function, start, size, keep=1):
    return lm.Problem(
        variables=[lm.Variable(name="b", start=start)],
        components=[lm.Residuals(function=function, size=size)],
        keep=keep,
    )


def calls_to_solve(result, best):
    return next((step.nfev for step in result.history if step.fun <= SOLVED * best), math.inf)


def gradients_to_solve(result, best):
    return calls_to_solve(result, best) / (len(result.x) + 1)


def shares(gradients, repeats=1):
    counts = (f"{sum(g <= k for g in gradients) / repeats:.3g} in {k}" for k in (5, 10, 20, 100))
    return f"of {len(gradients) // repeats}: {', '.join(counts)} simplex gradients"


def residuals_of(entry, y):
    formula, x = compile(entry["formula"], "formula", "eval"), np.array(entry["x"])

    def residuals(b):
        with np.errstate(all="ignore"):
            return eval(formula, {"np": np, "b": b, "x": x}) - y

    return residuals


def table(path):
    return np.loadtxt(path, delimiter=",", skiprows=1)


def lts(folder):
    for name, answer in json.loads((folder / "lts/answers.json").read_text()).items():
        data = table(folder / f"lts/{name}.csv")
        design, y = np.column_stack([np.ones(len(data)), data[:, :-1]]), data[:, -1]
        start = np.zeros(design.shape[1])
        problem = fit(lambda b, a=design, y=y: a @ b - y, start, len(y), answer["keep"])
        needed = [gradients_to_solve(problem.solve(seed=s), answer["objective"]) for s in range(10)]
        print(f"{name:10} at most {max(needed):.1f} simplex gradients over 10 seeds")


def nist(folder):
    entries = json.loads((folder / "nist.json").read_text())
    needed = {"start2": [], "start1": []}
    reached = 0
    for number, (name, entry) in enumerate(entries.items()):
        y = np.array(entry["y"])
        for start in needed:
            result = fit(residuals_of(entry, y), entry[start], len(y), len(y)).solve()
            reached += result.success and result.fun <= (1 + 1e-8) * entry["rss"] + 1e-20
        if len(y) >= 14 and name != "Lanczos1":
            for draw in DRAWS:
                for start, gradients in spoilt(entry, np.random.default_rng([draw, number])):
                    needed[start].append(gradients)
    print(f"no outliers: {reached} of {2 * len(entries)} runs converge to the certified value")
    for start, gradients in needed.items():
        print(f"outliers, {start}:", shares(gradients, len(DRAWS)))


def spoilt(entry, rng):
    """A fifth of the rows move up. The best value is the lowest that any run or SciPy finds."""
    y = np.array(entry["y"])
    wrong = rng.choice(len(y), round(len(y) / 5), replace=False)
    y[wrong] += rng.uniform(1, 3, len(wrong)) * y.std()
    residuals, keep = residuals_of(entry, y), len(y) - len(wrong)
    starts = "start2", "start1", "certified"
    results = {start: fit(residuals, entry[start], len(y), keep).solve() for start in starts}
    b, rows = np.array(entry["certified"]), np.delete(np.arange(len(y)), wrong)
    for _ in range(4):
        tight = {"x_scale": np.abs(b), "xtol": 1e-14, "ftol": 1e-14, "gtol": None}
        b = least_squares(lambda b, rows=rows: residuals(b)[rows], b, **tight).x
        rows = np.argsort(residuals(b) ** 2)[:keep]
    best = min(np.sum(residuals(b)[rows] ** 2), *(result.fun for result in results.values()))
    return [(start, gradients_to_solve(results[start], best)) for start in starts[:2]]


def protein(folder):
    source, target = table(folder / "protein/open.csv"), table(folder / "protein/closed.csv")
    answer = json.loads((folder / "protein/answers.json").read_text())

    def mismatch(b):
        return Rotation.from_rotvec(b[:3]).apply(source) + b[3:] - target

    problem = fit(mismatch, np.zeros(6), len(source), answer["keep"])
    needed = [calls_to_solve(problem.solve(seed=s), answer["objective"]) for s in range(10)]
    print("calls, by seed:", needed)


def raff(folder):
    entries = json.loads((folder / "raff.json").read_text())
    entries.pop("example_1_2_710_574", None)  # rounding hides its outliers
    exact = 0
    for name, entry in entries.items():
        y, start = np.array(entry["y"]), np.ones(len(entry["true_parameters"]))
        choice = lm.choose_keep(fit(residuals_of(entry, y), start, len(y)))
        exact += choice.result.dropped == sorted(entry["outliers"])
        clean = len(y) - len(entry["outliers"])
        print(f"{name:20} keeps {choice.keep}, of {clean} clean rows; {choice.nfev} calls")
    print(f"the exact outliers on {exact} of {len(entries)}")


def trim():
    cases = suite("trim", SUITE_SEED)
    for solver in ("lowder", "dfols"):
        runs = [(case.problem.solve(solver), case.best) for case in cases]
        print(solver, shares([gradients_to_solve(result, best) for result, best in runs]))


def size():
    """The solver's own CPU time between calls, beside one linear least-squares fit."""
    for rows in (10_000, 30_000, 100_000):
        rng = np.random.default_rng(0)
        design, truth = rng.standard_normal((rows, 10)), rng.uniform(0.1, 0.4, 10)
        y = np.sinh(design @ truth) + 0.01 * rng.standard_normal(rows)
        y[: rows // 5] += rng.uniform(1, 5, rows // 5)
        ticks = []

        def residuals(b, design=design, y=y, ticks=ticks):
            ticks.append(time.process_time())
            with np.errstate(all="ignore"):
                return np.sinh(design @ b) - y

        result = fit(residuals, np.zeros(10), rows, rows - rows // 5).solve()
        gaps = [after - before for before, after in pairwise(ticks)]
        began = time.process_time()
        np.linalg.lstsq(design, y)
        peer = time.process_time() - began
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024  # Linux counts KiB
        print(
            f"{rows:7} rows: {result.status}, {result.nfev} calls, {result.nit} iterations, error "
            f"{np.abs(result.x - truth).max():.0e}; seconds a call: mean {np.mean(gaps):.3f}, "
            f"longest {max(gaps):.2f}, lstsq {peer:.3f}; peak {peak:.0f} MB"
        )


def choice():
    """Parabolas with unit noise. Each cell: exact outlier sets, and the mean error in `keep`."""
    spoils = (0, 0), (0.1, 6), (0.1, 10), (0.2, 6), (0.35, 10)
    print("rows", *(f"{share:.0%} at {shift} sd".rjust(13) for share, shift in spoils))
    for rows in (10, 20, 50, 200):
        design, cells = np.vander(np.linspace(-1, 1, rows), 3), []
        for share, shift in spoils:
            exact, errors = [], []
            for seed in range(100, 125):
                rng = np.random.default_rng([seed, rows])
                y = design @ rng.normal(0, 20, 3) + rng.standard_normal(rows)
                wrong = rng.choice(rows, int(share * rows), replace=False)
                y[wrong] += shift * rng.uniform(1, 1.5, len(wrong))
                found = lm.choose_keep(fit(lambda b, a=design, y=y: a @ b - y, np.zeros(3), rows))
                exact.append(found.result.dropped == sorted(wrong))
                errors.append(found.keep - rows + len(wrong))
            cells.append(f"{np.mean(exact):.0%} {np.mean(errors):+.1f}".rjust(13))
        print(f"{rows:4}", *cells, flush=True)


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["trim" | "size" | "choice" as name]:
            globals()[name]()
        case ["lts" | "nist" | "protein" | "raff" as name, folder]:
            globals()[name](Path(folder))
        case _:
            sys.exit(__doc__)
