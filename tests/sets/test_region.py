import copy
from concurrent.futures import ThreadPoolExecutor

import cloudpickle
import cvxpy as cp
import numpy as np
import pytest
from pydantic import ValidationError

import lovomodel as lm


def problem(*constraints):
    return lm.Problem(
        variables=[
            lm.Variable(name="a", start=[0.5, 0.5]),
            lm.Variable(name="b", lower=0, upper=2, start=1),
            lm.Variable(name="c", start=[0, 0]),
        ],
        components=[np.sum],
        constraints=constraints,
    )


def test_sets_on_disjoint_variables_are_projected_apart():
    declared = problem(lm.Simplex(on="a"), lm.Ball(on="c", radius=5))
    assert declared.project([2, 2, 3, 6, 8]) == pytest.approx([0.5, 0.5, 2, 3, 4], abs=1e-15)
    assert declared._flat().region.method == "closed form"


def test_a_set_sees_its_variables_in_the_order_of_on():
    cone = problem(lm.SecondOrderCone(on=["c", "a"]))
    assert cone.project([2, 0, 1, 0, 0]) == pytest.approx([1, 0, 1, 1, 0])
    ball = lm.Ball(on=["c", "a"], center=[1, 2, 3, 4]) & lm.Box(on="a", upper=[3, 4])
    assert problem(ball).project([9, 9, 1, 1, 7]) == pytest.approx([3, 4, 1, 1, 3])


def test_members_of_an_intersection_inherit_its_variables():
    both = lm.Intersection(on=["b", "c"], sets=[lm.Simplex(), lm.Box(on="b", upper=0.2)])
    assert problem(both).project([7, 8, 9, 0, 0]) == pytest.approx([7, 8, 0.2, 0.4, 0.4])


@pytest.mark.parametrize(
    ("declared", "message"),
    [
        (lm.Ball(on="d"), "no variable 'd'"),
        (lm.Ball(on="a", center=[0, 0, 0]), r"constraints\[0\] \(Ball on a\): `center` has 3"),
        (lm.Linear(matrix=[[1, 1]], upper=1), "2 columns"),
        (lm.Ellipsoid(matrix=np.eye(2)), "2 rows"),
        (lm.Halfspace(normal=[1], offset=1), "1 entries"),
        (lm.PSDCone(), "square matrix"),
        (lm.Intersection(on="a", sets=[lm.Ball(on="c")]), "add 'c'"),
    ],
)
def test_a_set_that_does_not_fit_is_refused_at_declaration(declared, message):
    with pytest.raises(ValidationError, match=message):
        problem(declared)


def unit_ball(y):
    return y / max(1.0, np.linalg.norm(y))


@pytest.mark.parametrize(
    "pair",
    [
        (lm.Box(on="a", lower=1), lm.Box(on="a", upper=0)),
        (lm.Simplex(on="a"), lm.Box(on="a", lower=0.6)),
        (lm.Simplex(on="a"), lm.Linear(on="a", matrix=[1, 1], lower=2, upper=2)),
        (lm.Simplex(on="a"), lm.Halfspace(on="a", normal=1, offset=1 - 1e-9)),
        (lm.Halfspace(on="a", normal=1, offset=0), lm.Halfspace(on="a", normal=-1, offset=-1e-9)),
        (lm.Ball(on="a"), lm.Halfspace(on="a", normal=1, offset=-2)),
        (lm.Ball(on="a"), lm.Ball(on="a", center=[2 + 1e-9, 0])),
        (lm.Ball(on="a"), lm.Ball(on="a", center=1e6)),
        (lm.L1Ball(on="a"), lm.Linear(on="a", matrix=[[1, 1], [1, -1]], lower=3, upper=3)),
        (lm.Ellipsoid(on="a", matrix=np.eye(2)), lm.Box(on="a", lower=3, upper=3)),
        (lm.PSDCone(on=["a", "c"]), lm.Halfspace(on=["a", "c"], normal=[1, 1, 1, 1], offset=-1)),
        (lm.Simplex(on="a"), lm.Convex(on="a", constraints=lambda x: [cp.norm(x, 3) <= 0.1])),
        (lm.Projection(on="a", function=unit_ball), lm.Box(on="a", lower=0.8)),
        (
            lm.Projection(on="a", function=unit_ball),
            lm.Projection(on="a", function=lambda y: np.maximum(y, 2)),
        ),
    ],
)
def test_an_empty_set_names_just_the_constraints_in_conflict(pair):
    declared = problem(pair[0], lm.Ball(radius=1e7), pair[1])
    with pytest.raises(lm.EmptySetError, match=r"constraints\[0\].* and constraints\[2\]") as error:
        declared.project(np.zeros(5))
    assert "constraints[1]" not in str(error.value)
    assert "bounds" not in str(error.value)


def test_bounds_and_lone_sets_are_named_too():
    with pytest.raises(lm.EmptySetError, match=r"bounds of 'b' and constraints\[0\] \(Ball on b\)"):
        problem(lm.Ball(on="b", center=9)).project(np.zeros(5))
    for constraints in lambda x: [cp.norm(x) <= -1], lambda x: [cp.sum_squares(x) <= -1e-9]:
        with pytest.raises(lm.EmptySetError, match="satisfies Convex;"):
            lm.Convex(constraints=constraints).project([0, 0])
    with pytest.raises(lm.EmptySetError, match="satisfies Linear;"):
        lm.Linear(matrix=[0, 0], lower=1).project([0, 0])


def test_answers_do_not_depend_on_history_threads_or_copying():
    def build():
        return problem(
            lm.Convex(on=["a", "b"], constraints=lambda x: [cp.norm(x, 3) <= 0.8]),
            lm.Simplex(on="a"),
            lm.Linear(on="c", matrix=[[1, 2], [3, -1]], upper=1),
        )

    points = list(np.random.default_rng(0).normal(size=(8, 5)))
    first = build()
    expected = [first.project(y) for y in points]
    for other in build(), copy.deepcopy(first), cloudpickle.loads(cloudpickle.dumps(first)):
        with ThreadPoolExecutor(3) as pool:
            assert np.array_equal(list(pool.map(other.project, points[::-1]))[::-1], expected)
