"""The traps of projecting with cvxpy: near the boundary, far away, and badly scaled."""

import cvxpy as cp
import numpy as np
import pytest
from pydantic import ValidationError

import lovomodel as lm

BALLS = {
    "norm": lambda x, r: [cp.norm(x) <= r],
    "sum of squares": lambda x, r: [cp.sum_squares(x) <= r**2],
    "separate squares": lambda x, r: [cp.sum(cp.square(x)) <= r**2],
    "auxiliary": lambda x, r: [x == r * (u := cp.Variable(x.size)), cp.norm(u) <= 1],
}


@pytest.mark.parametrize("radius", [1e-4, 1, 1e4])
@pytest.mark.parametrize("form", BALLS)
def test_ball_at_every_distance(form, radius):
    ball = lm.Convex(constraints=lambda x: BALLS[form](x, radius))
    rng = np.random.default_rng(0)
    for distance in 1e-7, 1e-5, 1e-3, 0.1, 1, 1e6:
        direction = rng.normal(size=10)
        edge = radius * direction / np.linalg.norm(direction)
        projected = ball.project((1 + distance) * edge)
        assert np.linalg.norm(projected - edge) <= 1e-9 * radius
        assert np.linalg.norm(projected) <= radius * (1 + 1e-11)
        inside = edge / (1 + distance)
        assert np.array_equal(ball.project(inside), inside)


@pytest.mark.parametrize("degrees", [1, 1e-2, 1e-4])
@pytest.mark.parametrize("form", ["linear", "convex", "conic"])
def test_thin_wedge_with_a_huge_row_projects_onto_its_tip(form, degrees):
    angles = 0.7 + np.radians([-degrees / 2, degrees / 2])
    rows = np.column_stack([np.sin(angles), -np.cos(angles)]) * [[1e8], [-1]]
    tip = np.array([0.3, -2.0])
    wedge = {
        "linear": lm.Linear(matrix=rows, upper=rows @ tip),
        "convex": lm.Convex(constraints=lambda x: [rows @ (x - tip) <= 0]),
        "conic": lm.Convex(constraints=lambda x: [rows @ (x - tip) <= 0, cp.norm(x) <= 9]),
    }[form]
    for distance in 1e-3, 1, 1e3:
        for angle in 0.7, 0.0, 1.9:
            y = tip - distance * np.array([np.cos(angle), np.sin(angle)])
            assert np.linalg.norm(wedge.project(y) - tip) <= 1e-9 / min(1, 1e2 * degrees)


def test_bounds_written_in_cvxpy_hold_exactly():
    declared = lm.Convex(constraints=lambda x: [x >= 0, x <= 0.3, cp.norm(x, 3) <= 0.4])
    for y in np.random.default_rng(0).normal(size=(10, 5)):
        x = declared.project(y)
        assert 0 <= x.min() <= x.max() <= 0.3


@pytest.mark.parametrize(
    ("constraints", "expected"),
    [
        (lambda x: [], [3, 4]),
        (lambda x: x[0] <= 1, [1, 4]),
        (lambda x: (x[i] <= i for i in range(2)), [0, 1]),
        (lambda x: [x <= np.array([np.inf, 1])], [3, 1]),
        (lambda x: [x <= cp.Parameter(value=2.0)], [2, 2]),
        (lambda x: [x == cp.Variable(2, bounds=[0, 1])], [1, 1]),
        (lambda x: [cp.square(x[0] - x[1]) <= 0], [3.5, 3.5]),
        (lambda x: [cp.norm(x - 1) <= 0], [1, 1]),
    ],
)
def test_ways_to_write_constraints(constraints, expected):
    assert lm.Convex(constraints=constraints).project([3, 4]) == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize(
    ("constraints", "message"),
    [
        (lambda x: [cp.norm(x) >= 1], "not convex"),
        (lambda x: [x == cp.Variable(2, integer=True)], "integer"),
        (lambda x: [x[5] <= 1], "2 entries: IndexError"),
        (lambda x: [cp.norm(x)], "must return cvxpy constraints"),
        (lambda x: None, "must return cvxpy constraints"),
        (lambda x: [x <= cp.Parameter()], "no value"),
        (lambda x: [x <= np.nan], "NaN"),
    ],
)
def test_bad_constraints_are_refused_when_the_problem_is_declared(constraints, message):
    with pytest.raises(ValidationError, match=message):
        lm.Problem(
            variables=[lm.Variable(name="x", start=[0, 0])],
            components=[np.sum],
            constraints=[lm.Convex(constraints=constraints)],
        )
