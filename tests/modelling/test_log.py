import cvxpy as cp
import numpy as np
import pytest
from pydantic import ValidationError

import lovomodel as lm

RATE = lm.Variable(name="rate", lower=1e-9, upper=1, log=True)


def rates(answer):
    fast = lm.Variable(name="fast", lower=1e-3, upper=1e6, log=True)
    return lm.Problem(
        variables=[RATE, fast], components=[lambda x: np.sum(np.log10(x / answer) ** 2)]
    )


@pytest.mark.parametrize("answer", [(3e-7, 4e3), (2e-2, 5e-3)])
@pytest.mark.parametrize("solver", ["lowder", "cobyqa", "nomad"])
def test_a_bowl_in_the_logarithms_is_solved_in_150_calls(solver, answer):
    assert rates(answer).solve(solver, budget=150).x == pytest.approx(answer, rel=0.01)


def test_bounds_are_reached_exactly():
    assert rates((1e-12, 1e9)).solve().x.tolist() == [1e-9, 1e6]


@pytest.mark.parametrize(
    ("fields", "start"),
    [
        ({"lower": 1e-4, "upper": 1e2}, pytest.approx(0.1)),
        ({"lower": 1e-4}, 1),
        ({"lower": 30}, 30),
        ({"lower": 0, "start": 0.3}, 0.3),
        ({"start": 7e-13}, 7e-13),
    ],
)
def test_the_first_call_is_at_the_start(fields, start):
    variable = lm.Variable(name="k", log=True, **fields)
    assert lm.Problem(variables=[variable], components=[np.sum]).solve(budget=1).fun == start


def test_a_scale_is_a_change_from_the_start():
    seen = []
    variable = lm.Variable(name="k", start=1e-6, scale=(np.e - 1) * 1e-6, log=True)
    problem = lm.Problem(variables=[variable], components=[lambda x: seen.append(x[0]) or x[0]])
    problem.solve("cobyqa", budget=2)
    assert seen == pytest.approx([1e-6, np.e * 1e-6])


@pytest.mark.parametrize(
    ("fields", "fault"),
    [
        ({}, "positive lower bound, or a positive start"),
        ({"lower": 0, "upper": 1}, "positive lower bound, or a positive start"),
        ({"lower": -1, "start": 1}, "negative lower bound"),
        ({"upper": 0, "start": 1}, "positive upper bound"),
        ({"lower": 1, "start": [1, 0]}, r"entry \[1\].*positive start"),
    ],
)
def test_it_must_be_positive(fields, fault):
    with pytest.raises(ValidationError, match=f"'k'.*{fault}"):
        lm.Variable(name="k", log=True, **fields)


@pytest.mark.parametrize(
    "declared",
    [
        lm.Simplex(),
        lm.Ball(on=["rate"], center=0.5),
        lm.Box() & lm.Halfspace(normal=-1, offset=-1),
        lm.Convex(inputs=["rate", "b"], constraints=lambda rate, b: [cp.abs(rate - b) <= 1]),
    ],
)
def test_it_is_refused_inside_a_set(declared):
    variables = [RATE, lm.Variable(name="b")]
    with pytest.raises(ValidationError, match=r"constraints\[0\].*'rate', which has log=True"):
        lm.Problem(variables=variables, components=[np.sum], constraints=[declared])


def test_points_go_in_and_out_in_the_users_units():
    problem = lm.Problem(variables=[RATE], components=[np.sum, np.cos])
    assert problem.evaluate({"rate": 3e-7}) == 3e-7
    assert problem.project([-4]).tolist() == [1e-9]
    result = problem.solve(start=[3e-7], budget=2)
    assert result.variables == result.components[0].variables == {"rate": 3e-7}
    with pytest.raises(lm.UsageError, match="outside the feasible set"):
        problem.evaluate([1e-12])
    with pytest.raises(lm.UsageError, match="'rate' has log=True"):
        problem.solve(start={"rate": 0})
    with pytest.raises(lm.BlackBoxError, match=r"At x = \[0.25\]"):
        problem.model_copy(update={"components": [lambda x: 1 / 0]}).solve(start=[0.25])


def test_a_journal_serves_with_and_without_log(tmp_path):
    path = tmp_path / "run.jsonl"
    first = lm.Problem(variables=[RATE], components=[np.sum]).solve(budget=6, journal=path)
    plain = lm.Problem(
        variables=[RATE.model_copy(update={"log": False})], components=[lambda x: 1 / 0]
    )
    assert plain.solve(start=first.variables, budget=1, journal=path).fun == first.fun


def test_workers_get_the_users_units_and_give_the_users_sign():
    problem = lm.Problem(variables=[RATE], components=[np.sum, np.square], maximize=True)
    assert problem.solve(start=[0.25], budget=2, workers=2).values.tolist() == [0.25, 0.0625]


@pytest.mark.parametrize("maximize", [False, True])
def test_running_off_is_not_convergence(maximize):
    variables = [lm.Variable(name="b", lower=1, upper=1), lm.Variable(name="k", start=2, log=True)]
    problem = lm.Problem(
        variables=variables, components=[lambda x: np.log(x[1])], maximize=maximize
    )
    result = problem.solve("cobyqa")
    assert (result.status, result.failures) == ("unbounded", 0)
    assert "'k' ran off" in result.message
