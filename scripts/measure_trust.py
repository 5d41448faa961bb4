"""Count false successes over many draws of tests/lowder/measure/test_trust.py.

Usage: python scripts/measure_trust.py FIRST_SEED COUNT [PROCESSES]
"""

import runpy
import sys
from collections import Counter
from multiprocessing import Pool
from pathlib import Path

solve = runpy.run_path(str(Path(__file__).parents[1] / "tests/lowder/measure/test_trust.py"))[
    "solve"
]


def summary(seed):
    try:
        outcome = solve(seed)
    except Exception as error:
        return seed, "any", "error", True, repr(error)
    result = outcome.result
    detail = f"{result.nfev} calls, true gradient {outcome.stationarity:.1e}: {result.message:.70}"
    return seed, outcome.kind, str(result.status), outcome.is_false, detail


def main(first, count, processes=1):
    tally = Counter()
    with Pool(processes) as pool:
        for seed, kind, status, is_false, detail in pool.imap(summary, range(first, first + count)):
            tally[kind, "FALSE" if is_false else status] += 1
            if is_false or (status != "converged" and kind != "lowder-linear"):
                print("FALSE" if is_false else status, seed, kind, detail, flush=True)
    for (kind, status), number in sorted(tally.items()):
        print(f"{kind:14} {status:10} {number}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
