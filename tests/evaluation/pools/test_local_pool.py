import os
import signal
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import pytest

import lovomodel as lm


def test_closures_run_on_other_processes_that_end_with_the_run(line, sweep, tmp_path, is_running):
    def cost(x):
        (tmp_path / str(os.getpid())).touch()
        return (x[0] - 4) ** 2

    result = line(cost, lambda x: 9 - x[0]).solve(sweep(), workers=2)
    assert (result.fun, result.nfev, result.active) == (-1, 22, [1])
    pids = {int(path.name) for path in tmp_path.iterdir()}
    assert pids
    assert os.getpid() not in pids
    assert not any(map(is_running, pids))


def test_workers_start_from_a_thread_too(line, sweep):
    with ThreadPoolExecutor(1) as thread:
        future = thread.submit(line(lambda x: -x[0]).solve, sweep(), workers=2)
    assert future.result().fun == -10


def test_a_dead_worker_costs_its_own_call_only(line, sweep, tmp_path):
    def cost(x):
        with (tmp_path / "log").open("a") as log:
            log.write(".")
        if x[0] in (2, 10):
            os.kill(os.getpid(), signal.SIGKILL)
        return -x[0]

    for paid in (11, 11):
        settings = {"on_error": "skip", "journal": tmp_path / "run.jsonl"}
        result = line(cost).solve(sweep(), workers=2, **settings)
        assert (result.fun, result.nfev, result.failures) == (-9, 11, 2)
        assert "'f0' died (signal 9)" in result.message
        # A worker lost at the journal's very end may have died with its run, so it is retried.
        assert paid <= len((tmp_path / "log").read_text()) <= paid + 2


def test_a_dead_worker_is_an_error_by_default(line, sweep):
    with pytest.raises(lm.BlackBoxError, match=r"died \(exit code 7\)") as caught:
        line(lambda x: os._exit(7) if x[0] else 1).solve(sweep(points=1), workers=2)
    assert caught.value.result.fun == 1


def test_an_exception_comes_back_with_its_traceback_even_if_it_does_not_pickle(line, sweep):
    class MeshError(Exception):
        def __init__(self, cell, reason):
            super().__init__(f"cell {cell} is {reason}")

    def cost(x):
        raise MeshError(5, "inverted")

    with pytest.raises(lm.BlackBoxError, match="MeshError: cell 5 is inverted") as caught:
        line(cost).solve(sweep(), workers=2)
    assert "in cost" in caught.value.__cause__.__notes__[0]


def test_a_function_that_cannot_be_sent_is_refused_by_name(line, sweep):
    lock = threading.Lock()
    with pytest.raises(lm.UsageError, match="'f1' cannot be sent"):
        line(np.sum, lambda x: lock.locked()).solve(sweep(), workers=2, on_error="skip")


HANGING = """
    import sys
    from concurrent.futures import ThreadPoolExecutor
    import lovomodel as lm

    hang = lm.Command(argv=["sh", "-c", f"sleep 600 & touch {sys.argv[1]}/$!; wait"])
    problem = lm.Problem(
        variables=[lm.Variable(name="x", start=0)], components=[lambda x: 1.5, hang, hang]
    )
    executor = ThreadPoolExecutor(2) if sys.argv[2] == "threads" else None
    print(problem.solve(workers=2, executor=executor).model_dump_json())
"""


@pytest.mark.parametrize(
    ("pool", "stop"), [("local", "ctrl-c"), ("threads", "ctrl-c"), ("local", "kill")]
)
def test_no_process_or_scratch_folder_outlives_the_run(
    script, tmp_path, wait_until, is_running, pool, stop
):
    marks, scratch = tmp_path / "marks", tmp_path / "scratch"
    marks.mkdir()
    scratch.mkdir()
    with subprocess.Popen(
        [*script(HANGING), marks, pool],
        env={**os.environ, "TMPDIR": str(scratch)},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        start_new_session=True,
        # A test runner in the background ignores Ctrl-C, and would pass that on.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        wait_until(lambda: len(list(marks.iterdir())) == 2)
        pids = [child.pid for child in psutil.Process(process.pid).children(recursive=True)]
        if stop == "kill":
            process.kill()
        else:
            os.killpg(process.pid, signal.SIGINT)  # as a terminal does
        output, errors = process.communicate(timeout=60)
    wait_until(lambda: not any(map(is_running, pids)))
    assert (errors, list(scratch.iterdir())) == (b"", [])
    if stop == "ctrl-c":
        result = lm.Result.model_validate_json(output)
        assert (result.status, result.fun, result.nfev) == ("interrupted", 1.5, 3)
        assert not result.complete
