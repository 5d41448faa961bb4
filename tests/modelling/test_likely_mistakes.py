"""Likely mistakes get a warning, and keep their meaning. Any other warning fails a test."""

import cvxpy as cp
import numpy as np
import pytest

import lovomodel as lm

FEED = lm.Variable(name="feed", shape=2, start=1)
VARIABLES = [FEED, lm.Variable(name="a", start=10), lm.Variable(name="x", start=100)]
ROWS = lm.Residuals(function=lambda x: [1, 2, 3], size=3)


def limit(feed):
    return [cp.sum(feed) <= 400]


def declare(**fields):
    return lm.Problem(**{"variables": VARIABLES, "components": [np.sum], **fields})


@pytest.mark.parametrize(
    ("fields", "advice"),
    [
        ({"components": [lambda feed: feed.sum()]}, "component 'f0'.*inputs="),
        (
            {"components": {"p": lm.Component(function=lambda feed, k: k * feed.sum(), args=1)}},
            "'p'",
        ),
        ({"constraints": [lm.Convex(constraints=limit)]}, r"constraints\[0\].*inputs="),
        ({"constraints": [lm.Convex(on=["feed", "a"], constraints=limit)]}, "of feed, a\\."),
        (
            {"constraints": [lm.Box() & lm.Projection(function=lambda feed: feed)]},
            r"sets\[1\].*on=",
        ),
    ],
)
def test_a_parameter_named_after_a_variable_that_gets_more(fields, advice):
    with pytest.warns(UserWarning, match=advice) as caught:
        problem = declare(**fields)
    [warning] = caught
    assert "'feed'" in str(warning.message)
    assert warning.filename == __file__
    assert problem.evaluate([1, 1, 10, 100]) == 112


@pytest.mark.parametrize(
    "fields",
    [
        {"components": [lambda x: x[0], lambda z: z[0], np.sum, max]},
        {"components": [lm.Component(function=lambda feed: feed[0], inputs=["feed"])]},
        {"components": [lambda feed: feed[0]], "variables": [FEED]},
        {"constraints": [lm.Convex(on=["feed"], constraints=limit)]},
        {"constraints": [lm.Convex(inputs=["feed"], constraints=limit)]},
        {"constraints": [lm.Intersection(on=["feed"], sets=[lm.Convex(constraints=limit)])]},
        {"components": [ROWS], "keep": 1},
        {"components": [ROWS, np.sum]},
    ],
)
def test_what_is_meant_gets_no_warning(fields, recwarn):
    declare(**fields)
    assert not recwarn.list


def test_residuals_without_keep():
    with pytest.warns(UserWarning, match="keep is left out.*keep=6"):
        problem = declare(components=[ROWS, ROWS])
    assert problem.evaluate([0, 0, 0, 0]) == 1


@pytest.mark.parametrize("solver", ["lowder", "cobyqa"])
@pytest.mark.parametrize(
    ("components", "budget", "is_said"),
    [
        ([lambda x: 5.4], 30, True),
        ([lambda x: 5.4, lambda x: 7], 30, True),
        ([lambda x: 5.4 if x[0] <= 1 else np.nan], 30, True),
        ([lm.ComponentVector(function=lambda x: [1, np.nan], size=2)], 30, True),
        ([lambda x: 5.4], 1, False),
        ([lambda x: np.nan], 30, False),
        ([lambda x: 5.4, lambda x: x @ x], 30, False),
    ],
)
def test_values_that_never_change(solver, components, budget, is_said):
    result = declare(variables=[FEED], components=components).solve(solver, budget=budget)
    assert ("same value" in result.message) == is_said
