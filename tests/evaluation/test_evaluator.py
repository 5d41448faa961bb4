import logging
from contextlib import closing, suppress

import numpy as np
import pytest

import lovomodel as lm
from lovomodel._evaluation.evaluator import Evaluator
from lovomodel._evaluation.rules import Rules
from lovomodel._problem.status import Stop


@pytest.mark.parametrize("seed", range(60))
def test_any_requests_keep_the_budget_and_leave_a_whole_best_point(seed):
    rng, seen = np.random.default_rng(seed), []
    keep, budget = int(rng.integers(1, 5)), int(rng.integers(4, 25))

    def component(index, inputs):
        def function(**variables):
            seen.append((index, *variables.values()))
            return np.sin(index + sum((7 + i) * v for i, v in enumerate(variables.values())))

        return lm.Component(function=function, inputs=inputs)

    inputs = [["a"], ["b"], ["a", "b"], ["b", "a"]]
    problem = lm.Problem(
        variables=[lm.Variable(name=name, lower=0, upper=3, start=0) for name in "ab"],
        components=[component(*pair) for pair in enumerate(inputs)],
        keep=keep,
    )
    with closing(Evaluator(problem._flat(), Rules(budget))) as evaluator:
        evaluator.values(np.zeros(2))
        with suppress(Stop):
            for _ in range(30):
                points = list(rng.integers(-1, 5, size=(3, 2)).astype(float))
                evaluator.evaluate(
                    [(points[i], black_box) for i, black_box in rng.integers(0, [3, 4], (4, 2))]
                )
        evaluator.finish()
    assert evaluator.nfev == len(seen) == len(set(seen)) <= budget
    assert all(0 <= value <= 3 for _, *values in seen for value in values)
    assert evaluator.best.fun == problem.evaluate(evaluator.best.x)


def test_a_black_box_cannot_change_the_point_or_an_earlier_output(line, sweep):
    buffer = np.zeros(2)

    def reuse(x):
        buffer[:] = (x[0] - 3) ** 2, 100
        x[:] = -1
        return buffer

    result = line(lm.ComponentVector(function=reuse, size=2)).solve(sweep())
    assert (result.x.tolist(), result.values.tolist()) == ([3], [0, 100])


def test_a_failed_call_has_the_shape_of_its_fellows(line):
    rows = lm.Residuals(function=lambda x: [[1, 2, 3]] * 2 if x[0] else 1 / 0, size=2)
    with closing(Evaluator(line(rows, keep=1)._flat(), Rules(9, on_error="skip"))) as evaluator:
        failed, good = evaluator.evaluate([(np.zeros(1), 0), (np.ones(1), 0)])
    assert failed.shape == good.shape == (2, 3)
    assert np.isnan(failed).all()


def test_an_exception_is_chained_and_carries_the_result_so_far(line, sweep):
    with pytest.raises(lm.BlackBoxError, match="'f0' raised ZeroDivisionError") as caught:
        line(lambda x: 1 / (int(x[0]) - 3)).solve(sweep())
    assert isinstance(caught.value.__cause__, ZeroDivisionError)
    result = caught.value.result
    assert (result.status, result.fun, result.nfev, result.failures) == ("failed", -1, 4, 1)


def test_skip_counts_an_exception_as_a_failed_call(line, sweep):
    result = line(lambda x: 1 / (int(x[0]) - 3)).solve(sweep(), on_error="skip")
    assert (result.fun, result.nfev, result.failures) == (-1, 11, 1)


def test_a_start_where_everything_fails_shows_the_first_error(line):
    def unlicensed(x):
        raise OSError("no licence")

    result = line(unlicensed, lambda x: np.nan).solve(on_error="skip", budget=30)
    assert (result.status, result.success) == ("failed", False)
    assert "'f0' raised OSError: no licence" in result.message


def test_ctrl_c_in_a_nested_solve_stops_the_outer_one(line, sweep):
    def outer(x):
        def inner(y):
            if x[0] == 3 and y[0] == 1:
                raise KeyboardInterrupt
            return -x[0]

        return line(inner).solve(sweep(points=2)).fun

    result = line(outer).solve(sweep())
    assert (result.status, result.nfev, result.fun) == ("interrupted", 4, -2)


def test_a_run_logs_its_calls_and_failures_and_prints_nothing(line, sweep, caplog, capfd):
    with caplog.at_level(logging.DEBUG, logger="lovomodel"):
        line(lambda x: np.nan if x[0] == 1 else 2.5).solve(sweep(points=1))
    levels = [record.levelname for record in caplog.records]
    assert levels == ["INFO", "DEBUG", "WARNING", "DEBUG", "INFO"]
    assert "call 1: 'f0' gave 2.5" in caplog.text
    assert capfd.readouterr() == ("", "")
