"""Points, components and cvxpy constraints, given by name."""

import cvxpy as cp
import numpy as np
import pytest
from pydantic import ValidationError

import lovomodel as lm

VARIABLES = [
    lm.Variable(name="heat", lower=300, upper=450, start=350),
    lm.Variable(name="plan", shape=(2, 3), start=1),
]
PROBLEM = lm.Problem(variables=VARIABLES, components=[lambda x: x @ np.arange(7)])
PLAN = np.arange(6.0).reshape(2, 3)


def test_evaluate_and_project_take_a_mapping():
    assert PROBLEM.evaluate({"plan": PLAN, "heat": 400}) == 70
    assert PROBLEM.project({"plan": PLAN, "heat": 0}).tolist() == [300, 0, 1, 2, 3, 4, 5]


@pytest.mark.parametrize(
    ("point", "fault"),
    [
        ({"heat": 400}, "no value for 'plan'"),
        ({"haet": 400, "plan": 0}, "no variable 'haet'; did you mean 'heat'"),
        ({"heat": 400, "plan": PLAN.T}, r"x\['plan'\] has shape \(3, 2\), but .* \(2, 3\)"),
        ({"heat": np.nan, "plan": 0}, r"x\['heat'\] must be finite"),
        ({"heat": "hot", "plan": 0}, r"x\['heat'\]: expected real numbers"),
    ],
)
def test_a_bad_mapping_is_named(point, fault):
    with pytest.raises(lm.UsageError, match=fault):
        PROBLEM.evaluate(point)


@pytest.mark.parametrize(
    ("start", "first", "is_projected"),
    [
        ({"plan": PLAN}, [350, 0, 1, 2, 3, 4, 5], False),
        ({"heat": 900}, [450, 1, 1, 1, 1, 1, 1], True),
        ([310, 0, 0, 0, 0, 0, 2], [310, 0, 0, 0, 0, 0, 2], False),
    ],
)
def test_a_start_replaces_the_declared_one_for_that_run(start, first, is_projected):
    result = PROBLEM.solve(start=start, budget=1)
    assert (result.x.tolist(), result.start_projected) == (first, is_projected)
    assert PROBLEM.solve(budget=1).x.tolist() == [350, 1, 1, 1, 1, 1, 1]


def test_a_run_goes_on_from_a_result():
    problem = PROBLEM.model_copy(update={"components": [lambda x: np.sum((x[1:] - 3) ** 2)]})
    first = problem.solve("nelder-mead", budget=20)
    second = problem.solve(start=first.variables)
    assert (second.history[0].fun, second.fun) == (first.fun, pytest.approx(0, abs=1e-6))


def test_components_are_named_by_their_keys():
    pair = lm.ComponentVector(function=lambda heat: [heat, 1], size=2, inputs=["heat"])
    result = lm.Problem(variables=VARIABLES, components={"sum": np.sum, "pair": pair}).solve(
        budget=2
    )
    named = [(report.name, report.best) for report in result.components]
    assert named == [("sum", 356), ("pair[0]", 350), ("pair[1]", 1)]


@pytest.mark.parametrize(
    ("components", "fault"),
    [
        ({1: np.sum}, "must be text"),
        ({"a": 3.0}, "component 'a': expected a function"),
        ({"a": lm.Component(name="b", function=np.sum)}, "'a' is also named 'b'"),
    ],
)
def test_a_bad_mapping_of_components_is_named(components, fault):
    with pytest.raises(ValidationError, match=fault):
        lm.Problem(variables=VARIABLES, components=components)


def test_convex_gets_its_inputs_in_their_declared_shapes():
    def demand(plan, heat):
        assert (plan.shape, heat.shape) == ((2, 3), ())
        return [cp.sum(plan, axis=0) == [1, 3, 9], heat >= 400]

    declared = lm.Convex(inputs=["plan", "heat"], constraints=demand)
    problem = PROBLEM.model_copy(update={"constraints": [declared]})
    # Each column shares its shortfall equally.
    nearest = PLAN + ([1, 3, 9] - PLAN.sum(axis=0)) / 2
    assert problem.project({"heat": 310, "plan": PLAN}) == pytest.approx([400, *nearest.flat])
    assert declared.on == ("plan", "heat")


def test_one_convex_serves_variables_of_several_shapes():
    declared = lm.Convex(inputs=["m"], constraints=lambda m: [cp.sum(m, axis=0) == 6])
    for shape in (2, 6), (6, 2), (3, 2, 2):
        variables = [lm.Variable(name="other"), lm.Variable(name="m", shape=shape)]
        problem = lm.Problem(variables=variables, components=[np.sum], constraints=[declared])
        assert problem.project(np.zeros(13)) == pytest.approx([0] + [6 / shape[0]] * 12)


def test_convex_alone_takes_the_shape_of_the_point():
    trace = lm.Convex(inputs=["m"], constraints=lambda m: [cp.trace(m) == 4])
    assert trace.project([[1, 5], [6, 1]]) == pytest.approx(np.array([[2, 5], [6, 2]]))
    assert 2 * np.eye(2) in trace
    with pytest.raises(lm.UsageError, match=r"use Problem\.project"):
        lm.Convex(inputs=["a", "b"], constraints=lambda a, b: [a <= b]).project([1, 0])


@pytest.mark.parametrize(
    ("fields", "fault"),
    [
        ({"inputs": []}, "one or more variables"),
        ({"inputs": ["heat", "heat"]}, "each once"),
        ({"inputs": ["heat"], "on": ["plan"]}, "different variables"),
        ({"inputs": ["cold"]}, "no variable 'cold'"),
        ({"inputs": ["plan"]}, "unexpected keyword argument 'plan'"),
    ],
)
def test_bad_inputs_of_convex_are_named(fields, fault):
    def declare():
        declared = lm.Convex(constraints=lambda heat: [heat <= 400], **fields)
        return PROBLEM.model_copy(update={"constraints": [declared]})

    with pytest.raises(ValidationError, match=fault):
        declare()
