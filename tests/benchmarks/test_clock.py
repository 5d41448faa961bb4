import itertools

import numpy as np
import pytest
from scipy.optimize import least_squares, minimize

import lovomodel as lm
from lovomodel._cli import main
from lovomodel.benchmarks import Case, suite
from lovomodel.benchmarks._clock.timing import Course, Setting
from lovomodel.benchmarks._clock.workers import Workers, serve_rounds


def rosenbrock(x):
    return np.array([10 * (x[1] - x[0] ** 2), 1 - x[0]])


def course(*components, best=0, **fields):
    variables = [lm.Variable(name="x", start=[-1.2, 1])]
    return Course.of(Case(lm.Problem(variables=variables, components=components, **fields), best))


@pytest.mark.parametrize(
    ("count", "times", "cost"),
    [(1, [1], (8, 8)), (2, [1], (4, 8)), (8, [1], (2, 8)), (8, [5, 1, 1, 1, 1, 1, 2, 1], (7, 8))],
)
def test_a_round_waits_for_its_own_slowest_call_alone(count, times, cost):
    workers = Workers(count, itertools.cycle(times))
    serve_rounds([[2, 2], [3, 1]], workers)
    assert workers.cost == cost


def test_the_script_takes_the_rounds_that_scipy_does():
    def value(x):
        return float(rosenbrock(x) @ rosenbrock(x))

    plain = minimize(value, [-1.2, 1], method="SLSQP")
    (chain,) = course(value).peer.chains
    assert (set(chain), len(chain)) == ({3}, pytest.approx(plain.nfev - 2 * plain.njev, abs=3))
    fitted = least_squares(rosenbrock, [-1.2, 1])
    peer = course(lm.Residuals(function=rosenbrock, size=2), keep="all").peer
    assert peer.fun < 1e-12
    assert [peer.chains[0].count(size) for size in (1, 2)] == pytest.approx(
        [fitted.nfev, fitted.njev], abs=2
    )


def test_the_script_keeps_to_limits():
    for case in suite("hsc")[:4]:
        assert Course.of(case).peer.fun == pytest.approx(case.best, abs=1e-5)


@pytest.mark.parametrize("mode", ["default", "asynchronous"])
def test_a_seed_gives_the_same_times(mode):
    bowls = course(lambda x: x @ x, lambda x: (x - 1) @ (x - 1) - 1, best=-1)
    first, again, other = (bowls.time(Setting(4, "uneven", mode), seed=s) for s in (0, 0, 1))
    assert first[:5] == again[:5] != other[:5]
    assert (first.is_right, first.is_peer_right) == (True, True)
    assert bowls.winner_alone().case.problem.evaluate([1, 1]) == -1


def test_with_one_worker_the_time_is_the_calls():
    timing = course(lambda x: x @ x).time(Setting(1, "even", "default"))
    assert timing.cost == (timing.result.nfev, timing.result.nfev)


def test_the_command_prints_a_row_for_each_setting(capsys):
    assert (
        main(
            [
                "bench",
                "--clock",
                "8",
                "--cases",
                "1",
                "--durations",
                "even",
                "--components",
                "winner",
            ]
        )
        == 0
    )
    rows = [line.split() for line in capsys.readouterr().out.splitlines()[2:]]
    assert [(row[2], row[-2]) for row in rows] == [("asynchronous", "1/1"), ("default", "1/1")]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("--clock 0", "from 1 up"),
        ("--cases 3", "needs --clock"),
        ("--clock --noise 1", "does not go with"),
        ("--clock --folder timed", "does not go with"),
        ("--clock --workers 8", "--clock 8"),
        ("--clock --suites cx --cases 1", "within bounds"),
        ("--clock --cases 1 --solvers cobyqa", "cannot run asynchronously"),
    ],
)
def test_the_command_refuses_what_it_cannot_time(capsys, line, cause):
    assert main(["bench", *line.split()]) == 2
    assert cause in capsys.readouterr().err
