"""The shared layer, driven by small solvers that each misbehave in one way."""

import contextlib
import ctypes
import os
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import pytest

import lovomodel as lm
from lovomodel.adapter import Adapter, Capabilities


class Scripted(Adapter):
    name = "scripted"
    capabilities = Capabilities(summary="Runs a function of the task")
    script: Callable

    def minimize(self, task):
        return self.script(task) or lm.Status.STALLED


class Isolated(Scripted):
    isolated = True


def bowl(x):
    return float(((x - 1) ** 2).sum())


def problem(function=bowl, constraints=(), **variable):
    variables = [lm.Variable(name="x", **{"start": [0, 0], **variable})]
    return lm.Problem(variables=variables, components=[function], constraints=constraints)


def task_of(declared):
    tasks = []
    declared.solve(Scripted(script=tasks.append))
    return tasks[0]


def test_the_task_drops_fixed_variables_and_huge_bounds():
    task = task_of(problem(start=[1, 2, 3], lower=[0, 2, -1e20], upper=[4, 2, 1e20]))
    assert task.start.tolist() == [1 / 2, 3 / 4]  # over half the width, and about the start
    assert (task.lower.tolist(), task.upper.tolist()) == ([0, -np.inf], [2, np.inf])


def test_rescaling_keeps_the_start_and_bounds_exact():
    seen = []
    declared = problem(
        lambda x: seen.append(x.tolist()) or 0.0,
        start=[3e-7, 7e8],
        lower=[1e-7, 1e8],
        upper=[9e-7, 9e8],
        scale=[1e-7, 3e8],
    )

    def script(task):
        assert (np.abs(np.log2(task.scale)) <= 0.5).all()
        task.objectives([task.start, task.lower, task.upper])

    assert declared.solve(Scripted(script=script)).status == "stalled"
    assert seen == [[3e-7, 7e8], [1e-7, 1e8], [9e-7, 9e8]]


@pytest.mark.parametrize("offset", [0, 1e9])
def test_the_penalty_grows_with_the_distance_and_ignores_an_offset(offset):
    values = []
    declared = problem(lambda x: offset - x[0], [lm.Ball(center=[0, 0], radius=1)])
    script = Scripted(script=lambda task: values.extend(task.objectives([[1, 0], [2, 0], [4, 0]])))
    result = declared.solve(script)
    assert np.subtract(values, offset) == pytest.approx([-1, 0, 8], abs=1e-5)
    assert result.x == pytest.approx([1, 0])
    assert result.message.count("penalty") == 1


def test_the_penalty_has_a_weight_though_no_value_has_changed_yet():
    values = []
    declared = problem(lambda x: x[0], [lm.Simplex()], start=[1, 0], scale=1)
    declared.solve(Scripted(script=lambda task: values.extend(task.objectives([[2, 0], [3, 0]]))))
    assert values[0] > 1.01
    assert values[1] - 1 == pytest.approx(4 * (values[0] - 1))


def test_the_constraints_are_the_set_in_the_tasks_units():
    declared = problem(constraints=[lm.Simplex(), lm.Ball(radius=0.8)], start=[0.5, 0.5], scale=4)
    equality, ball = task_of(declared).constraints
    for x, is_on_line, is_in_ball in ([0.4, 0.6], 1, 1), ([0, 1], 1, 0), ([0.1, 0.1], 0, 1):
        assert np.allclose(equality.A @ x / 4, equality.lb) == is_on_line
        assert (ball.fun(np.divide(x, 4)) >= 0) == is_in_ball
    assert task_of(problem(constraints=[lm.L1Ball()])).constraints == ()


def test_a_package_that_fails_starts_again_with_its_fallback():
    class Fragile(Scripted):
        def fallback(self):
            return Scripted(script=lambda task: task.objective([1, 1]) or lm.Status.CONVERGED)

    result = problem().solve(Fragile(script=lambda task: 1 / 0))
    assert (result.status, result.fun) == ("converged", 0)
    assert "started again" in result.message


def test_bounds_are_noted_only_if_the_solver_leaves_them():
    declared = problem(lower=-2, upper=2, scale=1)
    inside = declared.solve(Scripted(script=lambda task: task.objective([2, 2]) and None))
    outside = declared.solve(Scripted(script=lambda task: task.objective([3, 2]) and None))
    assert "penalty" not in inside.message
    assert "penalty" in outside.message


def test_a_failure_is_worse_than_all_seen_but_of_the_same_size():
    values = []

    def script(task):
        values.extend(task.objectives([[1, 1], [-1, 0], [9, 0]]))
        values.append(task.objective([9, 0], finite=False))

    problem(lambda x: np.nan if x[0] > 5 else bowl(x)).solve(Scripted(script=script))
    assert values == [0, 5, 10, np.inf]


def test_trimmed_residuals_square_to_the_objective():
    rows = lm.Residuals(function=lambda x: [[x[0], 1], [9, 9], [np.nan, 0]], size=3)
    flat = lm.Residuals(function=lambda x: [2 * x[0], 20], size=2)
    declared = lm.Problem(variables=[lm.Variable(name="x")], components=[rows, flat], keep=2)
    seen = []
    declared.solve(Scripted(script=lambda task: seen.append(task.residuals([3]))))
    assert seen[0].tolist() == [3, 1, 0, 0, 0, 0, 6, 0, 0, 0]


def go_in_circles(task):
    while True:
        task.objectives([[1, 0], [0, 1]])


@pytest.mark.parametrize("host", [Scripted, Isolated])
def test_a_solver_that_repeats_itself_is_ended(host):
    result = problem().solve(host(script=go_in_circles))
    assert (result.status, result.nfev) == ("stalled", 3)
    assert "already knew" in result.message


def swallow_everything(task):
    for step in range(1, 20):
        with contextlib.suppress(BaseException):
            task.objective([step / 20, 0])
    return lm.Status.CONVERGED


@pytest.mark.parametrize("host", [Scripted, Isolated])
def test_what_a_package_swallows_still_ends_the_run(host):
    solver = host(script=swallow_everything)
    assert problem().solve(solver, budget=5).status == "budget"

    def interrupt(x):
        if x[0] > 0.12:
            raise KeyboardInterrupt
        return bowl(x)

    result = problem(interrupt).solve(solver)
    assert (result.status, result.nfev, result.x[0]) == ("interrupted", 4, 0.1)
    with pytest.raises(lm.BlackBoxError, match="ZeroDivisionError"):
        problem(lambda x: 1 / float(x[0] - 0.1)).solve(solver)


@pytest.mark.parametrize("host", [Scripted, Isolated])
@pytest.mark.parametrize(
    ("script", "cause"),
    [
        (lambda task: task.objective([1, 1]) + {}["pivot"], "KeyError: 'pivot'"),
        (lambda task: task.objectives([[1, 1]]), "must return a Status"),
        (lambda task: task.objective([1, 1]) + task.objective([np.nan, 0]), "not finite"),
    ],
)
def test_a_broken_package_fails_with_the_best_point(host, script, cause):
    result = problem().solve(host(script=script))
    assert (result.status, result.fun) == ("failed", 0)
    assert cause in result.message


@pytest.mark.parametrize("host", [Scripted, Isolated])
def test_a_package_that_does_not_load_is_unavailable(host):
    with pytest.raises(lm.SolverUnavailableError, match="no_such_solver"):
        problem().solve(host(script=lambda task: __import__("no_such_solver")))


def test_only_the_packages_own_warnings_are_muted():
    def script(task):
        warnings.warn("from the package", stacklevel=1)
        np.log(np.zeros(1))
        thread = threading.Thread(target=warnings.warn, args=["from another thread"])
        thread.start()
        thread.join()

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        filters = list(warnings.filters)
        problem().solve(Scripted(script=script))
        assert warnings.filters == filters
    assert [str(warning.message) for warning in caught] == ["from another thread"]


def solve_here(*args, **settings):
    return problem().solve(*args, **settings)


def solve_in_a_thread(*args, **settings):
    """With a second thread running, the child is a new interpreter and not a fork."""
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(problem().solve, *args, **settings).result()


@pytest.fixture(params=[solve_here, solve_in_a_thread])
def solve(request, capfd):
    children = psutil.Process().children()
    yield request.param
    assert psutil.Process().children() == children
    assert capfd.readouterr() == ("", "")


def test_an_isolated_package_is_silent_and_seeded(solve):
    def script(task):
        print("Python", flush=True)
        print("Python", file=sys.stderr, flush=True)
        os.write(1, b"descriptor")
        ctypes.CDLL(None).puts(b"C")
        ctypes.CDLL(None).fflush(None)
        threading.Thread(target=time.sleep, args=[600]).start()
        task.objective(np.random.random(2))  # noqa: NPY002
        return lm.Status.BUDGET

    result = solve(Isolated(script=script), seed=5)
    assert result.status == "budget"
    assert result.x.tolist() == np.random.RandomState(5).random(2).tolist()


def test_a_new_interpreter_may_print_as_it_starts(tmp_path, monkeypatch):
    (tmp_path / "sitecustomize.py").write_text("print('Licence checked. ' * 999, flush=True)")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    result = solve_in_a_thread(Isolated(script=lambda task: task.objective([1, 1])), time_limit=60)
    assert (result.status, result.fun) == ("stalled", 0)


def test_a_crash_of_an_isolated_package_keeps_the_best_point(solve):
    def script(task):
        task.objective([1, 1])
        os.kill(os.getpid(), signal.SIGKILL)

    result = solve(Isolated(script=script))
    assert (result.status, result.fun) == ("failed", 0)
    assert "ended unexpectedly" in result.message


def test_the_time_limit_ends_an_isolated_package_that_hangs(solve):
    result = solve(Isolated(script=lambda task: time.sleep(600)), time_limit=0.1)
    assert (result.status, result.nfev) == ("time_limit", 1)
