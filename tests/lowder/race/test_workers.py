"""How the race uses its workers, on a simulated clock."""

import numpy as np
import pytest

import lovomodel as lm
from lovomodel.benchmarks._clock.workers import Workers, durations, serve_study

START = [2.0, -1.0, 0.5, 3.0]
TIMES = np.linspace(0, 4, 25)


def bowl(x, floor=0.0):
    return floor + np.sum(np.cosh(x - np.arange(4) / 2)) + (x[0] - x[1] + 0.5) ** 2


def declared(components, **fields):
    return lm.Problem(
        variables=[lm.Variable(name="x", start=START)], components=components, **fields
    )


def bowls():
    return {f"c{i}": lambda x, i=i: bowl(x, 3.0 * i) for i in range(3)}


def decay(x):
    return (
        x[0] * np.exp(x[1] * TIMES)
        + x[2] * TIMES
        + x[3]
        - 5 * np.exp(-2 * TIMES)
        - np.cos(9 * TIMES) / 50
    )


def disc():
    def outputs(x):
        return {"f": x @ [1, 2, 2, 4], "y": x @ x}

    return lm.Component(function=outputs, objective="f", limits={"y": lm.Limit(upper=1)})


PROBLEMS = {
    "alternatives": lambda: declared(bowls()),
    "sum": lambda: declared(bowls(), keep=2),
    "worst": lambda: declared(bowls(), keep="all", combine="worst"),
    "limits": lambda: declared([disc()]),
    "fit": lambda: declared([lm.Residuals(function=decay, size=25)], keep=25),
}


def timed(problem, workers, spread=0.7, seed=0, **settings):
    clock = Workers(workers, durations(spread, [seed]))
    return serve_study(problem, clock, **settings), clock.cost.time


@pytest.mark.parametrize("kind", PROBLEMS)
def test_the_answer_does_not_depend_on_the_timing(kind):
    problem = PROBLEMS[kind]()
    alone, times = problem.solve(), []
    for seed in range(3):
        result, time = timed(problem, 12, seed=seed, asynchronous=True)
        assert (result.status, result.fun) == ("converged", pytest.approx(alone.fun, rel=1e-8))
        times.append(time)
    in_rounds = [timed(problem, 12, seed=seed)[1] for seed in range(3)]
    assert sum(times) < sum(in_rounds)


def test_rounds_of_a_fit_carry_their_differences():
    problem = PROBLEMS["fit"]()
    result, rounds = timed(problem, 8, spread=0.0)
    assert result.success
    assert rounds < 0.5 * problem.solve().nfev


def test_an_alternative_goes_on_while_another_waits():
    functions, told = bowls(), 0
    with lm.Study(declared(functions), batch=8, asynchronous=True) as study:
        hung = None
        while told < 60:
            calls = study.ask()
            hung = hung or next((c for c in calls if c.component == "c2" and told > 3), None)
            call = next(c for c in calls if hung is None or c.id != hung.id)
            study.tell(call, functions[call.component](call.x))
            told += 1
        assert hung.id in [call.id for call in study.ask()]
        assert study.result().fun < 0.5 * bowl(np.array(START))


@pytest.mark.parametrize("kind", ["alternatives", "limits"])
def test_idle_workers_take_the_first_samples_beside_the_start(kind):
    problem, called = PROBLEMS[kind](), []
    with lm.Study(problem, batch=16, asynchronous=True) as study:
        early = [tuple(call.x) for call in study.ask()]
    with lm.Study(problem, batch=16) as study:
        for _ in range(2):
            for call in study.ask():
                called.append(tuple(call.x))
                study.tell(call, disc().function(call.x) if kind == "limits" else bowl(call.x))
    assert len(early) >= 15  # as many as a quadratic in four variables needs
    assert set(called[: 1 + len(START) + (kind != "limits") * 2]) <= set(early)


def test_optional_calls_leave_a_small_budget_enough_to_finish():
    problem = declared([bowl])
    result, _ = timed(problem, 64, asynchronous=True, budget=3 * problem.solve().nfev)
    assert result.status == "converged"


@pytest.mark.parametrize("seed", range(3))
def test_noisy_values(seed):
    rng = np.random.default_rng(seed)
    problem = declared([lambda x: bowl(x) + rng.normal(0, 0.01)])
    result, _ = timed(problem, 8, seed=seed, asynchronous=True, solver=lm.Lowder(noise="auto"))
    assert result.success
    assert abs(result.fun - bowl(result.x)) < 5 * result.fun_error
    assert bowl(result.x) < 4.01
