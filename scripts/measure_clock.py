"""Check the simulated clock against real processes and a local Dask cluster, on calls that sleep.

Usage: python scripts/measure_clock.py [SECONDS]

SECONDS is the median time of a call. The simulated clock leaves out the time of the solver and of
the transport, so the agreement grows with it.
"""

import statistics
import sys
import time
import zlib

from distributed import Client, LocalCluster

import lovomodel as lm
from lovomodel.benchmarks import suite
from lovomodel.benchmarks._clock.timing import MODES, SPREADS, Course, Setting
from lovomodel.benchmarks._clock.workers import durations

WORKERS, SEEDS = 8, range(5)


def sleepy(problem: lm.Problem, seconds: float) -> lm.Problem:
    def slowly(x, function, index):
        time.sleep(seconds * next(durations(SPREADS["uneven"], [index, zlib.crc32(x.tobytes())])))
        return function(x)

    functions = enumerate(component.function for component in problem.components)
    components = [lambda x, f=f, index=index: slowly(x, f, index) for index, f in functions]
    return lm.Problem(variables=problem.variables, components=components)


def main(seconds: float) -> None:
    case = min(suite("mix")[:18], key=lambda case: case.problem._flat().simplex_gradient)
    course, problem = Course.of(case), sleepy(case.problem, seconds)
    print(f"{case.name} on {WORKERS} workers, with uneven calls. Times are in median calls.")

    def show(mode: str, where: str, **settings: object) -> None:
        result = problem.solve(workers=WORKERS, asynchronous=mode == "asynchronous", **settings)
        print(
            f"{mode:13} {where:10} time {result.elapsed / seconds:5.1f}  calls {result.nfev:4}  "
            f"busy {result.busy:4.0%}  {result.status}, {result.fun - case.best:.0e} above the best"
        )

    for mode in MODES:
        costs = [course.time(Setting(WORKERS, "uneven", mode), seed=seed).cost for seed in SEEDS]
        times, calls = zip(*costs, strict=True)
        print(
            f"{mode:13} simulated  time {statistics.mean(times):5.1f}  "
            f"calls {statistics.mean(calls):4.0f}  ({min(times):.1f} to {max(times):.1f} by seed)"
        )
        show(mode, "processes")
    size = {"n_workers": 2, "threads_per_worker": WORKERS // 2}
    with (
        LocalCluster(host="127.0.0.1", dashboard_address="127.0.0.1:0", **size) as cluster,
        Client(cluster) as client,
    ):
        client.run(lambda: suite.__name__)  # this imports lovomodel there, before any run is timed
        for mode in MODES:
            show(mode, "Dask", executor=client)


if __name__ == "__main__":
    main(float(sys.argv[1]) if sys.argv[1:] else 0.3)
