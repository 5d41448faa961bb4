"""Whole solves on awkward sets. The answer is always the projection of a known point."""

import cvxpy as cp
import numpy as np
import pytest

import lovomodel as lm

SOLVERS = ["lowder", "lowder-linear"]
TILT = np.tan(np.radians(0.5))
WEDGE = np.array([[-TILT, 1, 0], [-1e8 * TILT, -1e8, 0]])


def convex(constraints):
    return lm.Convex(constraints=constraints)


def solve(declared, start, target, solver="lowder", **variable):
    """Minimise a non-quadratic function of the distance to `target`, and record the calls."""
    calls = []

    def cost(x):
        calls.append(x)
        return np.sqrt(1 + np.sum((x - target) ** 2))

    problem = lm.Problem(
        variables=[lm.Variable(name="x", start=start, **variable)],
        components=[cost],
        constraints=[declared],
    )
    return problem.solve(solver, budget=600), np.array(calls)


# The set, how far some points are outside it, the start, the target and the answer.
CASES = {
    "from vertex to vertex": (
        lm.Simplex(),
        lambda x: np.abs(x.sum(1) - 1) + (x.min(1) < 0),
        [1, 0, 0],
        [-1, 0, 2],
        [0, 0, 1],
    ),
    "out of a wedge's tip": (
        lm.Linear(matrix=WEDGE, upper=0),
        lambda x: np.abs(x[:, 1]) - TILT * x[:, 0],
        [0, 0, 0],
        [2 - TILT, 2 * TILT + 1, 1],
        [2, 2 * TILT, 1],
    ),
    "into a wedge's tip": (
        lm.Linear(matrix=WEDGE, upper=0),
        lambda x: np.abs(x[:, 1]) - TILT * x[:, 0],
        [2, 0, 0],
        [-1, 0.3, 1],
        [0, 0, 1],
    ),
    "out of a cone's apex": (
        lm.SecondOrderCone(),
        lambda x: np.hypot(x[:, 1], x[:, 2]) - x[:, 0],
        [0, 0, 0],
        [0, 1.2, 1.6],
        [1, 0.6, 0.8],
    ),
    "opposite inequalities": (
        lm.Halfspace(normal=1, offset=1) & lm.Halfspace(normal=-2, offset=-2),
        lambda x: np.abs(x.sum(1) - 1),
        [5, 0, 0],
        [2, 1, 1],
        [1, 0, 0],
    ),
    "equality in cvxpy": (
        convex(lambda x: [x[0] == x[1], cp.norm(x) <= 3]),
        lambda x: np.maximum(np.abs(x[:, 0] - x[:, 1]), np.linalg.norm(x, axis=1) - 3),
        [0, 0, 0],
        [5, 3, 2],
        [2, 2, 1],
    ),
    "zero matrix": (
        lm.PSDCone(),
        lambda x: -np.linalg.eigvalsh(x.reshape(-1, 2, 2))[:, 0] + (x[:, 1] != x[:, 2]),
        [0, 0, 0, 0],
        [0, 2, 2, 0],
        [1, 1, 1, 1],
    ),
    "projector and bounds": (
        lm.Projection(function=lambda y: y / max(1, np.linalg.norm(y))) & lm.Box(lower=0),
        lambda x: np.linalg.norm(x, axis=1) - 1 + 2 * (x.min(1) < 0),
        [0, 0, 0],
        [-1, 1.2, 1.6],
        [0, 0.6, 0.8],
    ),
}


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("name", CASES)
def test_no_call_is_outside_and_the_answer_is_found(name, solver):
    declared, excess, start, target, answer = CASES[name]
    result, calls = solve(declared, start, np.array(target), solver)
    assert excess(calls).max() <= 1e-11
    assert result.x == pytest.approx(answer, abs=1e-6)
    assert result.success


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(
    "declared",
    [
        lm.Ball(center=0.25, radius=0),
        lm.Simplex() & lm.Box(upper=0.25),
        lm.Simplex() & lm.Ball(radius=0.5),
        lm.Ball(center=-0.25) & lm.Ball(center=0.75),
        convex(lambda x: [cp.norm(x - 0.25, 3) <= 0]),
        lm.Projection(function=lambda y: np.full(4, 0.25)),
    ],
)
def test_a_set_of_one_point_takes_one_call(declared, solver):
    result, calls = solve(declared, [1, 0, 0, 0], np.ones(4), solver)
    assert calls == pytest.approx(np.full((1, 4), 0.25), abs=1e-6)
    assert result.success


@pytest.mark.parametrize(
    ("declared", "written"),
    [
        (lm.Ball(), lambda x: [cp.sum_squares(x) <= 1]),
        (lm.L1Ball(radius=2), lambda x: [cp.norm1(x) <= 2]),
        (lm.Simplex(), lambda x: [x >= 0, cp.sum(x) == 1]),
        (lm.PSDCone(), lambda x: [x[1] == x[2], cp.reshape(x, (2, 2), order="C") >> 0]),
    ],
)
def test_closed_form_and_convex_give_the_same_answer(declared, written):
    start, target = np.full(4, 0.25), np.array([1.0, 1.5, -0.5, -0.3])
    direct, compiled = (solve(s, start, target)[0].x for s in (declared, convex(written)))
    assert direct == pytest.approx(compiled, abs=1e-6)
    assert direct == pytest.approx(declared.project(target), abs=1e-6)


def test_scale_does_not_change_the_set():
    result, calls = solve(lm.Ball(), [0, 0, 0], np.array([2.0, 2, 1]), scale=[0.1, 1, 5])
    assert max(map(np.linalg.norm, calls)) <= 1
    assert result.x == pytest.approx([2 / 3, 2 / 3, 1 / 3], abs=1e-6)


@pytest.mark.parametrize("solver", SOLVERS)
def test_variables_of_very_different_sizes_share_a_set(solver):
    unit = np.array([1e-6, 1.0, 1e6])
    problem = lm.Problem(
        variables=[lm.Variable(name="x", start=0.2 * unit, scale=unit)],
        components=[lambda x: np.sum((x / unit - [2, 0, 1]) ** 2)],
        constraints=[
            lm.Ellipsoid(matrix=np.diag(unit**-2)),
            lm.Linear(matrix=[1, -1, 0] / unit, lower=0, upper=0),
        ],
    )
    assert problem.solve(solver).x / unit == pytest.approx(np.full(3, 3**-0.5), abs=1e-6)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_component_gets_the_room_that_other_variables_give_up(solver):
    problem = lm.Problem(
        variables=[
            lm.Variable(name="a", start=[0.1, 0.1]),
            lm.Variable(name="b", start=[0.4, 0.4]),
        ],
        components=[
            lm.Component(function=lambda a: np.sum((a - [0.9, 0.5]) ** 2), inputs=["a"]),
            lm.Component(function=lambda b: 1 + np.sum(b**2), inputs=["b"]),
        ],
        constraints=[lm.Simplex()],
    )
    assert problem.solve(solver).x == pytest.approx([0.7, 0.3, 0, 0], abs=1e-6)
