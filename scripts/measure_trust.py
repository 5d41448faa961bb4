"""Count false successes and exceptions over many draws of the seeded families in the tests.

Usage: python scripts/measure_trust.py FIRST_SEED COUNT [PROCESSES] [FAMILY[:SOLVER] ...]

The families are `smooth`, `limits`, and those of tests/lowder/measure/test_structures.py.
"""

import logging
import runpy
import sys
import warnings
from collections import Counter, defaultdict
from itertools import product
from multiprocessing import Pool
from pathlib import Path

TESTS = Path(__file__).parents[1] / "tests/lowder"
SMOOTH = runpy.run_path(str(TESTS / "measure/test_trust.py"))
STRUCTURES = runpy.run_path(str(TESTS / "measure/test_structures.py"))
LIMITS = runpy.run_path(str(TESTS / "test_limits_property.py"))


def judged(family, seed):
    """The result of one draw, and what is wrong with it."""
    name, _, solver = family.partition(":")
    if name == "smooth":
        outcome = SMOOTH["solve"](seed)
        return outcome.result, "false success" if outcome.is_false else ""
    if name == "limits":
        draw = LIMITS["Draw"](seed)
        result = draw.problem().solve(solver or "lowder")
        return result, "false success" if result.success and not draw.is_kkt(result.x) else ""
    outcome = STRUCTURES["draw"](STRUCTURES[name], seed, solver or "lowder")
    return outcome.result, outcome.complaint


def summary(job):
    logging.disable()
    try:
        with warnings.catch_warnings(action="ignore"):
            result, complaint = judged(*job)
    except Exception as error:
        return *job, "exception", repr(error)
    return *job, complaint or str(result.status), complaint and f"{result.message:.70}"


def main(first, count, processes="1", *families):
    families = families or ["smooth", "limits", *(f.__name__ for f in STRUCTURES["FAMILIES"])]
    tally, seeds = defaultdict(Counter), range(int(first), int(first) + int(count))
    with Pool(int(processes)) as pool:
        for family, seed, ending, detail in pool.imap(summary, product(families, seeds)):
            tally[family][ending] += 1
            if detail:
                print(f"{family} {seed}: {ending}: {detail}", flush=True)
    for family, endings in tally.items():
        print(f"{family:18}", ", ".join(f"{n} {ending}" for ending, n in endings.most_common()))


if __name__ == "__main__":
    main(*sys.argv[1:])
