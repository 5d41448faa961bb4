"""A component's own bounds and start, as the component itself sees them."""

import math

import numpy as np
import pytest

import lovomodel as lm


class Bowl:
    def __init__(self, centre, floor, sign):
        self.centre, self.floor, self.sign, self.calls = np.array(centre), floor, sign, []

    def __call__(self, x):
        self.calls.append(x.copy())
        return self.sign * (self.floor + ((x - self.centre) ** 2).sum())

    def stayed_within(self, lower, upper):
        calls = np.reshape(self.calls, (-1, 2))
        return bool(((calls >= lower) & (calls <= upper)).all())


def declare(log=False, maximize=False, is_bounded=True, **fields):
    """Within its bounds, `low` is 1 at (3, 2), and `high` is 0.99 at (5.7, 6)."""
    sign = -1 if maximize else 1
    low, high = Bowl([4, 2], 0, sign), Bowl([5, 6], 0.5, sign)
    own = {"upper": {"a": 3}, "start": {"a": 0.7}}, {"lower": {"a": 5.7, "b": 1.3}}
    problem = lm.Problem(
        variables=[lm.Variable(name=name, lower=0.1, upper=10, log=log) for name in "ab"],
        components=[
            lm.Component(name=name, function=bowl, **(bounds if is_bounded else {}))
            for name, bowl, bounds in zip(["low", "high"], [low, high], own, strict=True)
        ],
        maximize=maximize,
        **fields,
    )
    return problem, low, high


def check(low, high):
    assert low.stayed_within(0.1, [3, 10])
    assert high.stayed_within([5.7, 1.3], 10)


@pytest.mark.parametrize("solver", ["split:slsqp", "split:cobyqa"])
@pytest.mark.parametrize("fields", [{}, {"log": True}, {"maximize": True}])
def test_each_is_solved_within_its_own(solver, fields):
    problem, low, high = declare(**fields)
    result = problem.solve(solver)
    check(low, high)
    assert low.calls[0][0] == 0.7
    assert abs(result.fun) == pytest.approx(0.99, rel=1e-4)


@pytest.mark.parametrize("solver", ["lowder", "lowder-linear", "split:nelder-mead"])
def test_no_other_solver_leaves_them(solver):
    problem, low, high = declare()
    problem.solve(solver, budget=40)
    check(low, high)


def test_they_are_intersected_with_a_set():
    problem, low, high = declare(constraints=[lm.Halfspace(normal=[1, 1], offset=8)])
    result = problem.solve()
    check(low, high)
    assert np.sum(low.calls + high.calls, axis=1).max() <= 8 + 1e-9
    assert result.fun == pytest.approx(1, rel=1e-4)


def test_a_set_that_excludes_them_names_the_component():
    problem, low, _ = declare(constraints=[lm.Halfspace(normal=[1, 1], offset=6)])
    with pytest.raises(lm.EmptySetError, match="component 'high'"):
        problem.solve()
    assert low.calls == []


@pytest.mark.parametrize("log", [False, True])
def test_a_start_of_the_run_moves_into_each(log):
    problem, low, high = declare(log=log)
    problem.solve(start={"a": 4.5, "b": 1}, budget=20)
    check(low, high)
    assert (low.calls[0].tolist(), high.calls[0].tolist()) == ([3, 1], [5.7, 1.3])


@pytest.mark.parametrize("setting", ["known", "journal"])
@pytest.mark.parametrize("log", [False, True])
def test_old_calls_outside_them_are_neither_repeated_nor_returned(tmp_path, setting, log):
    declare(is_bounded=False)[0].solve(journal=tmp_path / "run.jsonl")
    problem, low, high = declare(log=log)
    result = problem.solve(**{setting: tmp_path / "run.jsonl"})
    check(low, high)
    assert result.fun == pytest.approx(0.99, rel=1e-4)


def test_in_a_whole_sum_they_bound_every_call():
    one, other = Bowl([4, 2], 0, 1), Bowl([6, 0], 0, 1)
    problem = lm.Problem(
        variables=[lm.Variable(name="x", shape=2)],
        components=[
            lm.Component(function=one, upper={"x": [3, None]}),
            lm.Component(function=other, lower={"x": [-math.inf, 1.5]}),
        ],
        keep="all",
    )
    assert problem.solve(start=[9, 0]).x == pytest.approx([3, 1.5])
    assert all(bowl.stayed_within([-math.inf, 1.5], [3, math.inf]) for bowl in (one, other))
    with pytest.raises(ValueError, match="'high' and 'low' are called at the same points"):
        declare(keep="all")


@pytest.mark.parametrize(
    ("own", "fault"),
    [
        ({"upper": {"widht": 1}}, "no variable 'widht'; did you mean 'width'"),
        ({"upper": {"width": [1, 11]}}, r"upper bound on 'width'\[1\] is above the variable's"),
        ({"lower": {"width": -1}}, r"lower bound on 'width'\[0\] is below the variable's"),
        ({"lower": {"width": 3}, "upper": {"width": 2}}, "is above its upper bound"),
        ({"upper": {"width": 2}, "start": {"width": 3}}, "start for 'width'.* out of bounds"),
        ({"upper": {"width": [1, 2, 3]}}, r"has shape \(3,\), but the variable has \(2,\)"),
        ({"upper": {"width": math.nan}}, "no NaN"),
        ({"start": {"width": [1, None]}}, "a number for each entry"),
        ({"lower": {"depth": math.inf}}, "no number meets its bounds on 'depth'"),
        ({"upper": {"width": "wide"}}, r"upper\['width'\]: expected real numbers"),
        ({"upper": {"depth": 1}, "inputs": ["width"]}, "'depth' is not among its inputs"),
    ],
)
def test_a_mistake_names_the_component_and_variable(own, fault):
    variables = [lm.Variable(name="width", shape=2, lower=0, upper=10), lm.Variable(name="depth")]
    with pytest.raises(ValueError, match=f"component 'can': .*{fault}"):
        lm.Problem(
            variables=variables, components=[lm.Component(name="can", **own), lm.Component()]
        )
