"""How time and memory grow with a program's log and with a problem's size, as ratios.

python scripts/measure_caps.py

Each case runs in a fresh process at a size and at ten times that size. The time is CPU time of
this process alone, and the memory is its peak.
"""

import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import lovomodel as lm


def bowl(x):
    return float((x - 0.3) @ (x - 0.3))


def solve(components=(bowl,), variables=None, budget=10, journal=None, **fields):
    variables = variables or [lm.Variable(name="x", shape=2)]
    problem = lm.Problem(variables=variables, components=components, **fields)
    return problem.solve(budget=budget, journal=journal)


def log(size, before="", after="echo 1.5", **fields):
    source = f"{before}\nyes step is small, and the log goes on | head -c {size}; echo; {after}"
    assert solve([lm.Command(argv=["sh", "-c", source], **fields)], budget=1).fun == 1.5


def chain(size, make):
    sets = lm.Ball()
    for angle in range(size):
        sets = sets & make([np.cos(angle), np.sin(angle)])
    solve(constraints=[sets])


def unknowns(variables):
    problem = lm.Problem(variables=variables, components=[bowl])
    problem.evaluate({variable.name: 0 for variable in variables})


def residuals(size):
    solve([lm.Residuals(function=lambda x: np.arange(size) + x[0], size=size)], keep=size // 2)


def journal(size):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "run.jsonl")
        solve(budget=1, journal=path)
        header, call = path.read_bytes().splitlines()
        path.write_bytes(b"\r".join([header, *[call] * size]))
        solve(journal=path)


CASES = {
    "Bytes of log": (10**8, log),
    "Bytes of log, with a pattern": (10**8, lambda n: log(n, pattern=r"^(1\S+)")),
    "Bytes of log after the match": (10**7, lambda n: log(n, "echo f 1.5", "", pattern=r"f (.+)")),
    "Halfspaces joined by &": (
        1000,
        lambda n: chain(n, lambda v: lm.Halfspace(normal=v, offset=1)),
    ),
    "Balls joined by &": (200, lambda n: chain(n, lambda v: lm.Ball(center=v, radius=1.5))),
    "Unknowns": (10**5, lambda n: unknowns([lm.Variable(name="x", shape=n)])),
    "Variables": (10**4, lambda n: unknowns([lm.Variable(name=f"v{i}") for i in range(n)])),
    "Black boxes": (10**4, lambda n: solve([bowl] * n, budget=n)),
    "Residuals": (10**6, residuals),
    "Lines of a journal": (10**4, journal),
}


def measure(name, size):
    output = subprocess.check_output([sys.executable, __file__, name, str(size)], text=True)
    return map(float, output.split())


if __name__ == "__main__" and len(sys.argv) == 3:
    solve()  # the imports are no part of it
    began = time.process_time()
    CASES[sys.argv[1]][1](int(sys.argv[2]))
    print(time.process_time() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)
elif __name__ == "__main__":
    print("| Size | From | To | Time, times | Memory, times | Seconds | MB |")
    print("| --- " * 7 + "|")
    for name, (size, _) in CASES.items():
        (short, small), (long, large) = measure(name, size), measure(name, 10 * size)
        ratios = f"{long / short:.1f} | {large / small:.1f} | {long:.2f} | {large:.0f}"
        print(f"| {name} | {size:,} | {10 * size:,} | {ratios} |", flush=True)
