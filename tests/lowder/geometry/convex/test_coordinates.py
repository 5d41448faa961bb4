import cvxpy as cp
import numpy as np
import pytest

import lovomodel as lm
from lovomodel._lowder.geometry.convex.coordinates import ConvexCoordinates
from lovomodel._sets.region import build_region, place_sets

N = 4
A = np.random.default_rng(0).normal(size=(7, N))
SCALE = np.array([1.0, 3.0, 0.5, 2.0])
LAYOUT = {"a": np.arange(2), "b": np.arange(2, 4)}


def make(declared, scale=SCALE, support=None):
    region = build_region(
        place_sets([declared], LAYOUT), LAYOUT, np.full(N, -np.inf), np.full(N, np.inf)
    )
    start = region.project(np.array([-2.0, 3.0, 1.0, -1.0]))
    return region, ConvexCoordinates(region, scale, start, support), start


def convex(constraints):
    return lm.Convex(constraints=constraints)


def wedge(slope):
    return lm.Linear(on="a", matrix=[[slope, 1], [slope, -1]], upper=0)


@pytest.mark.parametrize("scale", [SCALE, np.array([1e-5, 1.0, 1e5, 1.0])])
@pytest.mark.parametrize(
    ("declared", "dimension"),
    [
        (lm.Ball(), 4),
        (lm.Ball(radius=1e-7) & lm.Halfspace(normal=1, offset=0), 4),
        (wedge(-1e-5), 4),
        (lm.Linear(matrix=A[0], lower=1, upper=1 + 1e-6), 4),
        (lm.Simplex(), 3),
        (lm.PSDCone(), 3),
        (lm.Ball() & lm.Box(on="a", lower=0.1, upper=0.1), 2),
        (lm.Linear(matrix=[A[0], -3 * A[0]], upper=[0.1, -0.3]), 3),
        (lm.Linear(matrix=[A[0], A[1], -A[0] - A[1]], upper=0), 2),
        (lm.SecondOrderCone() & lm.Halfspace(normal=[1, -1, 0, 0], offset=0), 1),
        (lm.PSDCone() & lm.Box(upper=[0, None, None, None]), 1),
        (convex(lambda x: [A[:2] @ x == 1, cp.norm(x, 3) <= 9]), 2),
        (convex(lambda x: [x == A[:2].T @ (w := cp.Variable(2)), cp.abs(w) <= 1]), 2),
        (convex(lambda x: [cp.norm1(A[:3] @ x - 1) <= 0]), 1),
        (lm.Projection(function=lm.Simplex().project), 3),
        (lm.Projection(function=lambda y: np.ones(N)), 0),
        (lm.Simplex(total=0), 0),
        (lm.Simplex() & lm.Box(upper=0.25), 0),
        (lm.Simplex() & lm.Ball(radius=0.5), 0),
        (lm.Ball() & lm.Ball(center=1), 0),
        (lm.Linear(matrix=A[:4], lower=1, upper=1), 0),
    ],
)
def test_dimension_is_that_of_the_affine_hull(declared, dimension, scale):
    assert make(declared, scale)[1].dimension == dimension


SETS = {
    "ball": (lm.Ball(), lambda x: [cp.norm(x) <= 1]),
    "l1 ball": (lm.L1Ball(), lambda x: [cp.norm1(x) <= 1]),
    "polytope": (lm.Linear(matrix=A, upper=1), lambda x: [A @ x <= 1]),
    "simplex and ball": (
        lm.Simplex() & lm.Ball(radius=0.6),
        lambda x: [x >= 0, cp.sum(x) == 1, cp.norm(x) <= 0.6],
    ),
    "cone": (lm.SecondOrderCone(), lambda x: [cp.norm(x[1:]) <= x[0]]),
    "psd": (lm.PSDCone(), lambda x: [x[1] == x[2], cp.reshape(x, (2, 2), order="C") >> 0]),
    "projector": (lm.Projection(function=lm.Ball().project), lambda x: [cp.norm(x) <= 1]),
    "3-norm": (None, lambda x: [cp.norm(x, 3) <= 1]),
    "exponential": (None, lambda x: [cp.sum(cp.exp(x)) <= 4]),
}
SETS = {name: (declared or convex(written), written) for name, (declared, written) in SETS.items()}


@pytest.mark.parametrize("name", SETS)
def test_step_and_stationarity_agree_with_cvxpy(name):
    declared, written = SETS[name]
    region, coordinates, x = make(declared)
    rng, point = np.random.default_rng(1), cp.Variable(N)
    d = coordinates.offset(np.eye(N)).T @ (point - x)
    for radius in 0.1, 3:
        g, root = (
            rng.normal(size=coordinates.dimension),
            rng.normal(size=(2, coordinates.dimension)),
        )
        model = cp.Minimize(g @ d + 0.5 * cp.sum_squares(root @ d))
        lowest = cp.Problem(model, [*written(point), cp.norm(d) <= radius]).solve(cp.CLARABEL)
        point.value = coordinates.step(x, g, root.T @ root, radius)
        assert region.contains(point.value)
        assert np.linalg.norm(d.value) <= radius * (1 + 1e-6)
        assert model.value == pytest.approx(lowest, abs=1e-6)
    cp.Problem(cp.Minimize(cp.sum_squares(d + g)), written(point)).solve(cp.CLARABEL)
    assert coordinates.stationarity(x, g) == pytest.approx(np.linalg.norm(d.value), abs=1e-3)


@pytest.mark.parametrize("name", SETS)
def test_step_is_exact_at_every_radius_and_magnitude(name):
    region, coordinates, _ = make(SETS[name][0], np.ones(N))
    rng = np.random.default_rng(2)
    for radius, size in (10, 1e-12), (1e-2, 1e12), (1e-5, 1), (1e-8, 1e-3):
        # The minimiser of this model is the projection of y.
        y = 2 * rng.normal(size=N)
        goal = region.project(y)
        x = region.project(goal + 0.1 * min(radius, 1) * rng.normal(size=N))
        point = coordinates.step(
            x, size * coordinates.offset(x - y), size * np.eye(coordinates.dimension), radius
        )
        assert region.contains(point)
        assert np.linalg.norm(point - goal) <= 1e-9 + 1e-6 * min(radius, 1)


@pytest.mark.parametrize("name", SETS)
def test_indefinite_models_get_the_cauchy_decrease(name):
    region, coordinates, x = make(SETS[name][0], np.ones(N))
    rng = np.random.default_rng(3)
    for radius in 3, 0.1, 1e-6:
        g, h = (
            rng.normal(size=coordinates.dimension),
            rng.normal(size=(coordinates.dimension,) * 2) / radius,
        )
        downhill = -coordinates.offset(np.eye(N)) @ g * (radius / np.linalg.norm(g))
        path = [region.project(x + t * downhill) for t in (1, 0.3, 0.1)]
        d = coordinates.offset(np.array([coordinates.step(x, g, h + h.T, radius), *path]) - x)
        values = d @ g + ((d @ h) * d).sum(axis=1)
        assert values[0] <= 0.9 * min(values[1:]) + 1e-9 * radius


def test_negative_curvature_leaves_a_vertex_where_the_gradient_is_zero():
    _, coordinates, _ = make(lm.Simplex(), np.ones(N))
    x = np.eye(N)[0]
    point = coordinates.step(x, np.zeros(3), -np.eye(3), 0.5)
    assert np.linalg.norm(point - x) == pytest.approx(0.5)


def test_support_moves_tied_variables_and_no_others():
    tied = lm.Linear(matrix=[1, 0, 0, 1], lower=0, upper=0) & lm.Box(lower=[None, None, None, -2])
    region, coordinates, _ = make(tied, support=np.array([0]))
    x = np.array([0.0, 5.0, 7.0, 0.0])
    assert coordinates.dimension == 1
    uphill = coordinates.offset(np.array([1.0, 0, 0, -1]))
    assert coordinates.step(x, -uphill, None, 10) == pytest.approx([2, 5, 7, -2], abs=1e-12)

    region, coordinates, x = make(lm.Ball(on="a") & lm.Ball(on="b"), support=np.array([2, 3]))
    point = coordinates.step(x, np.ones(2), None, 5)
    assert region.contains(point)
    assert np.array_equal(point[:2], x[:2])


def test_an_unseen_variable_makes_room_in_a_shared_set():
    _, coordinates, x = make(lm.Ball(), support=np.array([0]))
    point = coordinates.step(x, -coordinates.offset(np.eye(N)[0]), None, 5)
    assert point == pytest.approx([1, 0, 0, 0], abs=1e-7)
