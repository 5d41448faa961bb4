"""Performing jobs in this process, or in several others."""

import os
import threading
from collections.abc import Generator, Iterable
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from itertools import islice
from pickle import PicklingError

from lovomodel._errors import LovoError, UsageError
from lovomodel._evaluation.processes import family, kill_all, wait_until_orphaned
from lovomodel.benchmarks._job import Job
from lovomodel.benchmarks._run import Run

# The processes already fill the cores.
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def perform(jobs: Iterable[Job], workers: int) -> Generator[tuple[Job, Run], None, None]:
    """Each job with its run, as it ends. Closing the generator ends the worker processes."""
    if workers == 1:
        yield from ((job, job.perform()) for job in jobs)
        return
    from loky import ProcessPoolExecutor

    executor = ProcessPoolExecutor(
        workers, initializer=_follow, initargs=(os.getpid(),), env=_ONE_THREAD
    )
    waiting = iter(jobs)
    running: dict[Future[Run], Job] = {}
    try:
        while True:
            for job in islice(waiting, workers - len(running)):
                _ = job.case.best  # computed here once, rather than by every worker
                running[executor.submit(job.perform)] = job
            if not running:
                return
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                yield running[future], future.result()
                del running[future]
    except PicklingError as error:
        raise UsageError("a problem cannot be sent to another process; use workers=1") from error
    except BrokenExecutor as error:
        suspects = ", ".join(f"{job.label} on {job.case.name}" for job in running.values())
        raise LovoError(
            f"a worker process died in one of: {suspects}. The runs that had ended are saved, "
            "if a folder was given"
        ) from error
    finally:
        executor.shutdown(kill_workers=bool(running))


def _follow(parent: int) -> None:
    """Make a worker end with its parent, even after a `kill -9`."""

    def watch() -> None:
        wait_until_orphaned(parent)
        kill_all(reversed(family(os.getpid())))

    threading.Thread(target=watch, daemon=True).start()
