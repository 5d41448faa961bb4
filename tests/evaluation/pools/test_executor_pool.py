import json
import multiprocessing
import os
import subprocess
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import pytest

import lovomodel as lm


def test_a_standard_process_pool_takes_lambdas_until_it_breaks(line, sweep):
    lock = threading.Lock()
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert line(lambda x: -x[0]).solve(sweep(), executor=pool).fun == -10
        with pytest.raises(lm.UsageError, match="'f0' cannot be sent"):
            line(lambda x: lock.locked()).solve(sweep(), executor=pool, on_error="skip")
        fatal = line(lambda x: os._exit(1) if x[0] == 3 else -x[0])
        result = fatal.solve(sweep(), executor=pool, on_error="skip")
    assert (result.status, result.fun, result.nfev) == ("failed", -2, 4)
    assert "executor takes no more calls" in result.message


def test_the_width_is_the_executors_own_by_default(line, sweep):
    with ThreadPoolExecutor(5) as pool:
        assert line(lambda x: -x[0]).solve(sweep(), executor=pool, target=-1).nfev == 1 + 5


DASK = """
    import json, os, signal, sys
    from concurrent.futures import ThreadPoolExecutor
    from distributed import Client, LocalCluster
    import lovomodel as lm

    def cost(x, centre, mark):
        if mark and abs(x - centre).max() < 0.1:
            try:
                open(mark, "x").close()
                os.kill(os.getpid(), signal.SIGKILL)
            except FileExistsError:
                pass
        return ((x - centre) ** 2).sum() - centre

    def declare(mark):
        return lm.Problem(
            variables=[lm.Variable(name="x", shape=2)],
            components=[lm.Component(function=cost, args=[c, mark]) for c in (1, 2)],
        )

    def solve(executor, mark):
        result = declare(mark).solve(budget=50, executor=executor, workers=2)
        print(result.model_dump_json(exclude={"elapsed", "busy"}))

    if __name__ == "__main__":
        solve(ThreadPoolExecutor(2), None)
        options = dict(n_workers=2, threads_per_worker=1, host="127.0.0.1")
        with LocalCluster(dashboard_address="127.0.0.1:0", **options) as cluster:
            with Client(cluster) as client:
                solve(client.get_executor(), sys.argv[1])
                solve(client, None)
                again = declare(sys.argv[1] + "-again").solve(executor=client, asynchronous=True)
                print(again.model_dump_json())
                close = lambda best: best.nfev == 3 and client.close()
                print(declare(None).solve(executor=client, callback=close).model_dump_json())
                try:
                    solve(client, None)
                except lm.UsageError as error:
                    print(json.dumps(str(error)))
"""


def test_dask_gives_the_same_result_though_a_worker_is_killed_and_ends_when_closed(
    script, tmp_path
):
    mark = tmp_path / "killed"
    done = subprocess.run(
        [*script(DASK), mark], cwd=tmp_path, capture_output=True, text=True, timeout=200
    )
    assert done.returncode == 0, done.stderr
    printed = map(json.loads, done.stdout.splitlines())
    on_threads, with_kill, on_client, asynchronous, cut_short, refusal = printed
    assert mark.exists()
    assert (tmp_path / "killed-again").exists()
    assert (asynchronous["success"], asynchronous["fun"]) == (True, pytest.approx(-2))
    assert on_threads == with_kill == on_client
    assert with_kill["fun"] == pytest.approx(-2)
    assert (cut_short["status"], cut_short["fun"] <= 1) == ("failed", True)
    assert "takes no more calls" in cut_short["message"]
    assert "client is closed" in refusal


GROWING = """
    import threading
    from distributed import Client, LocalCluster
    import lovomodel as lm

    def meet(x, index):
        import sys

        # The first call needs the first worker. The others end only if they run side by side.
        if index:
            sys.meeting.wait(timeout=30)
        return index

    def grow(best):
        if best.nfev == 1:
            cluster.scale(3)

    if __name__ == "__main__":
        import sys

        sys.meeting = threading.Barrier(3)
        options = dict(n_workers=0, threads_per_worker=1, processes=False, host="127.0.0.1")
        with LocalCluster(protocol="tcp://", dashboard_address="127.0.0.1:0", **options) as cluster:
            with Client(cluster) as client:
                components = [lm.Component(function=meet, args=[index]) for index in range(4)]
                problem = lm.Problem(variables=[lm.Variable(name="x")], components=components)
                threading.Timer(0.5, cluster.scale, [1]).start()
                settings = dict(budget=4, callback=grow, asynchronous=sys.argv[1] == "True")
                print(problem.solve(executor=client, **settings).values.tolist())
"""


@pytest.mark.parametrize("asynchronous", [False, True])
def test_a_dask_cluster_is_used_as_it_grows(script, tmp_path, asynchronous):
    done = subprocess.run(
        [*script(GROWING), str(asynchronous)],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        timeout=200,
    )
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout) == [0, 1, 2, 3]
