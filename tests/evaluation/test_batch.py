import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import lovomodel as lm


@pytest.fixture
def threads():
    with ThreadPoolExecutor(8) as executor:
        yield executor


def jittery(seed, seen):
    delays = np.random.default_rng(seed).uniform(0, 0.004, 1000).tolist()

    def cost(x):
        seen.append(x[0])
        time.sleep(delays.pop())
        return (x[0] - 12) ** 2

    return cost


@pytest.mark.parametrize(
    ("settings", "status", "nfev"),
    [
        ({}, "stalled", 31),
        ({"budget": 10}, "budget", 10),
        ({"target": 10}, "target", 13),
        ({"callback": lambda best: best.nfev == 6}, "stopped", 9),
    ],
)
def test_the_order_of_finishing_changes_nothing(line, sweep, threads, settings, status, nfev):
    dumps = set()
    for seed in range(4):
        seen = []
        problem = line(jittery(seed, seen))
        result = problem.solve(sweep(points=30), executor=threads, workers=4, **settings)
        assert (result.status, result.nfev, len(seen)) == (status, nfev, nfev)
        assert result.fun == min((x - 12) ** 2 for x in seen)
        dumps.add(result.model_dump_json(exclude={"elapsed", "busy"}))
    assert len(dumps) == 1


def test_the_default_solver_is_repeatable_in_parallel(threads):
    def solve(seed):
        components = [jittery(seed, []), lambda x: ((x - 3) ** 4).sum() - 1]
        problem = lm.Problem(variables=[lm.Variable(name="x", shape=3)], components=components)
        result = problem.solve(budget=80, executor=threads, workers=4)
        return result.model_dump_json(exclude={"elapsed", "busy"})

    assert solve(0) == solve(1)


def test_exactly_width_calls_run_at_once(line, sweep, threads):
    barrier, running, peaks = threading.Barrier(3, timeout=30), set(), []

    def cost(x):
        running.add(x[0])
        peaks.append(len(running))
        if x[0]:
            barrier.wait()
        running.remove(x[0])
        return 0

    assert line(cost).solve(sweep(points=9), executor=threads, workers=3).nfev == 10
    assert max(peaks) == 3


def test_a_slow_call_holds_up_neither_the_rest_nor_their_journal(
    line, sweep, threads, tmp_path, wait_until
):
    path = tmp_path / "run.jsonl"

    def cost(x):
        if x[0] == 1:
            wait_until(lambda: lm.read_journal(path).nfev == 10)
        return -x[0]

    result = line(cost).solve(sweep(), executor=threads, workers=2, journal=path)
    assert [step.nfev for step in result.history] == list(range(1, 12))


def test_an_error_waits_for_the_calls_in_flight(line, sweep, threads, tmp_path):
    seen, path = [], tmp_path / "run.jsonl"

    def cost(x):
        seen.append(x[0])
        if x[0] == 1:
            raise ValueError("mesh")
        time.sleep(0.05 * bool(x[0]))
        return -x[0]

    with pytest.raises(lm.BlackBoxError, match="mesh") as caught:
        line(cost).solve(sweep(points=99), executor=threads, workers=3, journal=path)
    result = caught.value.result
    assert result.nfev == len(seen) == lm.read_journal(path).nfev < 100
    assert result.fun == -max(seen)


def test_a_time_limit_counts_every_call_that_began(line, sweep, threads):
    seen = []
    problem = line(lambda x: seen.append(x[0]) or time.sleep(0.05) or -x[0])
    result = problem.solve(sweep(points=99), executor=threads, workers=3, time_limit=0.12)
    assert (result.status, result.nfev, result.fun) == ("time_limit", len(seen), -max(seen))


def test_ctrl_c_keeps_finished_calls_and_ends_nested_solves(line, sweep, threads, wait_until):
    seen, nested_ended = [], threading.Event()

    def cost(x):
        seen.append(x[0])
        if x[0] == 1:
            try:
                line(lambda y: time.sleep(0.01) or 0).solve(sweep(points=9999), budget=9999)
            finally:
                nested_ended.set()
        if x[0] == 3:
            raise KeyboardInterrupt
        return -x[0]

    result = line(cost).solve(sweep(), executor=threads, workers=2)
    assert (result.status, result.fun, result.nfev, len(seen)) == ("interrupted", -2, 4, 4)
    assert nested_ended.wait(30)
