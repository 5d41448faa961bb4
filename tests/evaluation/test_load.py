from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

import lovomodel as lm
from lovomodel._evaluation.evaluator import Evaluator
from lovomodel._evaluation.load import Load
from lovomodel._evaluation.rules import Rules
from lovomodel._solving.registry import find
from lovomodel._solving.run import run_to_end
from lovomodel._solving.solver import Report


def test_the_share_follows_a_cluster_that_grows():
    load = Load()
    load.add(10, elapsed=10, width=2)
    load.add(10, elapsed=20, width=6)
    assert (load.busy, load.is_mostly_idle) == (0.25, True)


@pytest.mark.parametrize(("seconds", "elapsed"), [(0.1, 1), (0.001, 100), (60, 25)])
def test_short_runs_quick_calls_and_busy_workers_are_not_idle(seconds, elapsed):
    load = Load()
    load.add(seconds, elapsed, width=4)
    assert not load.is_mostly_idle


def test_only_a_run_with_workers_says_how_busy_they_were(line):
    problem = line(lambda x: (x[0] - 1) ** 2)
    assert problem.solve(budget=5).busy is None
    assert 0 < problem.solve(budget=5, workers=2).busy <= 1


@pytest.mark.parametrize(
    ("solver", "asynchronous", "suggests"),
    [("lowder", False, True), ("lowder", True, False), ("nelder-mead", False, False)],
)
def test_idle_workers_bring_advice_where_it_can_be_taken(line, solver, asynchronous, suggests):
    flat = line(lambda x: (x[0] - 1) ** 2)._flat()
    with ThreadPoolExecutor(4) as pool:
        rules = Rules(budget=5, executor=pool, asynchronous=asynchronous)
        with closing(Evaluator(flat, rules)) as evaluator:
            evaluator._began -= 1e6  # as if it had waited so long for one call
            evaluator.load.add(1e6, evaluator.elapsed, width=4)
            result = run_to_end(find(solver), evaluator, 0, Report())
    assert result.status is lm.Status.BUDGET
    assert ("busy 25% of the time; asynchronous=True" in result.message) == suggests
