"""Measure what a run saves by learning from the journal of half another.

Usage: python scripts/measure_warm_start.py [SUITE] [SEED] [--solver NAME] [--old-solver NAME] ...

For each case, one run from the declared start writes a journal, of which the first half is kept.
A cold run and a warm one then begin at a start that is moved a little. The warm start was tuned
on seed 0.
"""

import argparse
import tempfile
from dataclasses import replace
from pathlib import Path
from statistics import geometric_mean

import numpy as np

from lovomodel._evaluation.settings import Settings
from lovomodel._solving.run import run
from lovomodel.benchmarks import suite
from lovomodel.benchmarks._rewriting import rewrite

# A run has solved a case if it is within these shares of the fall from the start to the best value.
ACCURACIES = 1e-3, 1e-7, 1e-10


def measure(case, rng, args, journal):
    """The cold run, the warm run, and the gap of each to the best value as a share of the fall."""
    problem = rewrite(case.problem._flat(), args.rewriting, rng, case._needs_bounds)
    old = run(problem, args.old_solver or args.solver, Settings(journal=journal))
    header, *calls = journal.read_bytes().splitlines(keepends=True)
    journal.write_bytes(b"".join([header, *calls[: int(args.share * len(calls))]]))
    # In rewritten units, only the old run's path tells how long a small move is.
    size = problem.scale if args.rewriting == "plain" else np.abs(old.x - problem.start)
    move = args.move * size * rng.standard_normal(problem.n)
    moved = replace(problem, start=problem.region.project(problem.start + move))
    cold = run(moved, args.solver, Settings())
    warm = run(moved, args.solver, Settings(known=journal))
    best = min(cold.fun, warm.fun, old.fun if case.best is None else case.best)
    fall = max(old.history[0].fun - best, abs(best)) or 1.0
    return cold, warm, [(result.fun - best) / fall for result in (cold, warm)]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("suite", nargs="?", default="mix")
    parser.add_argument("seed", nargs="?", type=int, default=1)
    parser.add_argument("--solver", default="lowder")
    parser.add_argument("--old-solver", help="what wrote the journal (default: the same)")
    parser.add_argument("--share", type=float, default=0.5, help="of the journal that is kept")
    parser.add_argument("--move", type=float, default=0.02, help="of each entry, in its scale")
    parser.add_argument("--rewriting", default="plain")
    parser.add_argument("--cases", type=int, help="take only the first so many")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        rows = [
            measure(case, np.random.default_rng([args.seed, i]), args, Path(folder, f"{i}.jsonl"))
            for i, case in enumerate(suite(args.suite, args.seed)[: args.cases])
        ]
    ratios = [warm.nfev / cold.nfev for cold, warm, _ in rows]
    calls = [sum(row[side].nfev for row in rows) for side in (0, 1)]
    print(
        f"warm over cold calls: {calls[1] / calls[0]:.2f} in all, geometric mean "
        f"{geometric_mean(ratios):.2f}, median {np.median(ratios):.2f}, worst {max(ratios):.2f}"
    )
    for side, name in enumerate(["cold", "warm"]):
        solved = (f"{sum(row[2][side] <= a for row in rows)} to {a:g}" for a in ACCURACIES)
        converged = sum(row[side].success for row in rows)
        print(
            f"{name}: {calls[side]} calls; of {len(rows)} cases {converged} converged, and solved "
            + ", ".join(solved)
        )


if __name__ == "__main__":
    main()
