"""Compare this checkout's calls with those of the released main, which `calls.json` records.

Usage: python scripts/compare_calls.py [REGEX] [--data FOLDER] [--write FILE] [--record FILE]

It exits with 1 if some group takes over 5% more calls in the geometric mean, to solve or to finish,
or solves two problems fewer. FOLDER holds public data that are not part of lovomodel:
`measured_fits.py`, and `data/` as `measure_fitting.py` describes it. Times compare only with a
record that `--write` made on the same machine.
"""

import argparse
import json
import re
import sys
import warnings
from functools import cache
from multiprocessing import Pool
from pathlib import Path
from statistics import geometric_mean

from _workloads import Row, groups

RECORD = Path(__file__).with_name("calls.json")
VERSION = 1
MOST_CALLS, MOST_LOST = 1.05, 1


@cache
def runs_of(group, folder):
    return groups(folder)[group]()


def perform(group, folder, case):
    with warnings.catch_warnings(action="ignore"):
        return runs_of(group, folder)[case]()


def compare(group, old, new):
    """Print a line, and return whether nothing is lost. `wrong` is `success` without solving."""
    pairs = [(Row(*old[case]), row) for case, row in new.items()]
    both = [(a, b) for a, b in pairs if a.to_solve and b.to_solve]
    finished = geometric_mean(b.calls / a.calls for a, b in pairs)
    to_solve = geometric_mean([b.to_solve / a.to_solve for a, b in both] or [1])
    sides = list(zip(*pairs, strict=True))
    solved = [sum(row.to_solve is not None for row in side) for side in sides]
    wrong = [sum(row.success and row.to_solve is None for row in side) for side in sides]
    success = [sum(row.success for row in side) for side in sides]
    times = [sum(row.seconds for row in side) / sum(row.calls for row in side) for side in sides]
    same = sum((a.calls, a.path) == (b.calls, b.path) for a, b in pairs)
    is_kept = max(finished, to_solve) <= MOST_CALLS and solved[1] >= solved[0] - MOST_LOST
    counts = " ".join(f"{before:3} →{now:3}" for before, now in (solved, success, wrong))
    print(
        f"{group:24} {len(pairs):4} {same:4} {to_solve:8.3f} {finished:8.3f} {counts} "
        f"{times[1] / times[0]:5.2f}{'' if is_kept else '  WORSE'}",
        flush=True,
    )
    return is_kept


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("pattern", nargs="?", default="", help="take only groups that match")
    parser.add_argument("--data", type=Path, help="the folder of public data")
    parser.add_argument("--record", type=Path, default=RECORD, help="what to compare with")
    parser.add_argument("--write", type=Path, help="save these runs as a record")
    parser.add_argument("--every", type=int, default=1, help="take one case in so many")
    parser.add_argument("--processes", type=int, default=2)
    args = parser.parse_args()
    old = json.loads(args.record.read_text())["groups"] if args.record.exists() else {}
    print(f"{'group':24} runs same to solve finished   solved  success    wrong  time")
    found, is_kept = {}, True
    with Pool(args.processes) as pool:
        for group in filter(re.compile(args.pattern).search, groups(args.data)):
            names = list(runs_of(group, args.data))[:: args.every]
            rows = pool.starmap(perform, [(group, args.data, name) for name in names], 1)
            found[group] = dict(zip(names, rows, strict=True))
            is_kept &= compare(group, old.get(group, found[group]), found[group])
            if args.write:
                lines = ",\n".join(f'"{g}": {json.dumps(runs)}' for g, runs in found.items())
                args.write.write_text(f'{{"version": {VERSION}, "groups": {{\n{lines}\n}}}}\n')
    return not is_kept


if __name__ == "__main__":
    sys.exit(main())
