"""Measure what a run costs when it is cut off near its end, and resumed on another path.

Usage: python scripts/measure_resuming.py SUITE CHANGE [CHANGE ...] [--entry NAME] [--cases N] ...

A CHANGE says how the run that was cut off differed:

    kernel:NAME     it had this OpenBLAS kernel, such as Nehalem
    workers:A:B     it had A workers, and the resumed run has B
    release:FOLDER  it was made by the release in this folder, as from `git archive`

For each case, a whole run writes a journal in a process of its own, and the first 85% of the calls
are kept. The resumed run's new calls are then set against those of a cold run.
"""

import argparse
import json
import os
import pickle
import subprocess
import sys
import tempfile
from concurrent.futures import Executor, Future
from pathlib import Path
from statistics import mean, median

import lovomodel as lm

# A resumed run is as good as a cold one within this share of the fall from the start.
ACCURACY = 1e-5
TARGET = 0.7
CHILD = "--write-journals"


class Inline(Executor):
    """The path depends on the number of workers, and not on where the calls are made."""

    def submit(self, function, *arguments):
        future = Future()
        future.set_result(function(*arguments))
        return future


def problems(args):
    from lovomodel.benchmarks import suite

    return [case.problem for case in suite(args.suite, args.seed)[: args.cases]]


def solve(problem, entry, workers, journal=None):
    if entry == "study":
        boxes = {box.name: box.function for box in problem._flat().black_boxes}
        with lm.Study(problem, journal=journal, batch=workers) as study:
            while calls := study.ask():
                for call in calls:
                    study.tell(call, boxes[call.component](call.x))
        return study.result()
    settings = {"journal": journal, "on_error": "skip"}
    if workers > 1:
        settings |= {"workers": workers, "executor": Inline()}
    if entry == "choose_keep":
        return lm.choose_keep(problem, **settings).result
    return problem.solve(**settings)


def write_journals(args, workers, folder):
    """This may run under an earlier release, which draws the same suites."""
    entry = "solve" if args.entry == "study" else args.entry  # they make the same calls
    for index, problem in enumerate(problems(args)):
        journal = folder / f"{index}.jsonl"
        solve(problem, entry, workers, journal)
        header, *calls = journal.read_bytes().splitlines(keepends=True)
        journal.write_bytes(b"".join([header, *calls[: int(args.share * len(calls))]]))


def measure(args, change, colds, folder):
    kind, _, value = change.partition(":")
    before, after = map(int, value.split(":")) if kind == "workers" else (1, 1)
    environment = {
        "kernel": {"OPENBLAS_CORETYPE": value},
        "release": {"PYTHONPATH": os.pathsep.join([value, str(Path(value, "adapters"))])},
        "workers": {},
    }[kind]
    order = pickle.dumps((args, before, folder))
    subprocess.run(
        [sys.executable, __file__, CHILD], input=order, env=os.environ | environment, check=True
    )
    if after not in colds:
        colds[after] = [solve(problem, args.entry, after) for problem in problems(args)]
    ratios, as_good, successes, left = [], 0, [0, 0], 0
    for index, (problem, cold) in enumerate(zip(problems(args), colds[after], strict=True)):
        journal = folder / f"{index}.jsonl"
        saved = calls_in(journal)
        resumed = solve(problem, args.entry, after, journal)
        new = calls_in(journal)[len(saved) :]
        assert not set(new) & set(saved), "a call was paid for twice"
        ratios.append(len(new) / cold.nfev)
        fall = max(cold.history[0].fun - cold.fun, abs(cold.fun))
        is_same_keep = len(resumed.active) == len(cold.active)
        as_good += is_same_keep and resumed.fun <= cold.fun + ACCURACY * fall
        successes = [successes[0] + resumed.success, successes[1] + cold.success]
        left += "left the path" in resumed.message
    print(
        f"{args.suite}, {args.entry}, {change}: new calls over cold calls, mean "
        f"{mean(ratios):.2f}, median {median(ratios):.2f}, "
        f"worst {max(ratios):.2f}, {sum(ratio > TARGET for ratio in ratios)} above {TARGET}; of "
        f"{len(ratios)}, {left} left the path, {as_good} are as good as the cold run, and "
        f"{successes[0]} succeed, against {successes[1]}",
        flush=True,
    )


def calls_in(journal):
    calls = map(json.loads, journal.read_text().splitlines()[1:])
    return [(call["component"], *call["x"]) for call in calls]


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("suite")
    parser.add_argument("changes", nargs="+", metavar="change")
    parser.add_argument("--entry", choices=["solve", "choose_keep", "study"], default="solve")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--share", type=float, default=0.85, help="of the journal that is kept")
    parser.add_argument("--cases", type=int, help="take only the first so many")
    args, colds = parser.parse_args(), {}
    for change in args.changes:
        with tempfile.TemporaryDirectory() as folder:
            measure(args, change, colds, Path(folder))


if __name__ == "__main__":
    if sys.argv[1:] == [CHILD]:
        write_journals(*pickle.load(sys.stdin.buffer))
    else:
        main()
