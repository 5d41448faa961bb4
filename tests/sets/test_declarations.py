"""Every set projects as a projection must, and as cvxpy does when asked the plain way."""

import itertools

import cvxpy as cp
import numpy as np
import pytest
from pydantic import ValidationError
from scipy import sparse

import lovomodel as lm

N = 9
_rng = np.random.default_rng(0)
A, F, C = _rng.normal(size=(14, N)), _rng.normal(size=(N, N)), 0.1 * _rng.normal(size=N)
TRACE = np.eye(3).ravel()


def square(x):
    return cp.reshape(x, (3, 3), order="C")


def psd(x):
    return [square(x) == square(x).T, square(x) >> 0]


def simplex(x):
    return [x >= 0, cp.sum(x) == 1]


def hull_of_rows(x):
    weights = cp.Variable(len(A))
    return [x == A.T @ weights, *simplex(weights)]


def unit_ball(y):
    return y / max(1.0, np.linalg.norm(y))


CLOSED = "closed form"
DIRECT = {
    "box": (lm.Box(lower=-0.5, upper=C + 1), "box", lambda x: [x >= -0.5, x <= C + 1]),
    "ball": (lm.Ball(center=C, radius=2), CLOSED, lambda x: [cp.norm(x - C) <= 2]),
    "l1 ball": (lm.L1Ball(center=C, radius=2), CLOSED, lambda x: [cp.norm1(x - C) <= 2]),
    "halfspace": (lm.Halfspace(normal=A[0], offset=-1), CLOSED, lambda x: [A[0] @ x <= -1]),
    "slab": (
        lm.Linear(matrix=A[0], lower=0, upper=1),
        CLOSED,
        lambda x: [cp.abs(A[0] @ x - 0.5) <= 0.5],
    ),
    "affine": (
        lm.Linear(matrix=A[[0, 1, 1]], lower=1, upper=1),
        CLOSED,
        lambda x: [A[:2] @ x == 1],
    ),
    "simplex": (lm.Simplex(), CLOSED, simplex),
    "ellipsoid": (
        lm.Ellipsoid(center=C, matrix=F.T @ F),
        CLOSED,
        lambda x: [cp.norm(F @ (x - C)) <= 1],
    ),
    "cylinder": (lm.Ellipsoid(matrix=F[:3].T @ F[:3]), CLOSED, lambda x: [cp.norm(F[:3] @ x) <= 1]),
    "cone": (lm.SecondOrderCone(), CLOSED, lambda x: [cp.norm(x[1:]) <= x[0]]),
    "psd": (lm.PSDCone(), CLOSED, psd),
    "polytope": (
        lm.Linear(matrix=A, lower=-2, upper=1),
        "quadratic program",
        lambda x: [A @ x <= 1, A @ x >= -2],
    ),
    "capped simplex": (
        lm.Simplex() & lm.Box(upper=0.3),
        "quadratic program",
        lambda x: [*simplex(x), x <= 0.3],
    ),
    "polytope and ball": (
        lm.Linear(matrix=A, upper=1) & lm.Ball(),
        "quadratic program with a ball",
        lambda x: [A @ x <= 1, cp.sum_squares(x) <= 1],
    ),
    "box and ball": (
        lm.Box(lower=0, upper=0.5) & lm.Ball(),
        "quadratic program with a ball",
        lambda x: [x >= 0, x <= 0.5, cp.norm(x) <= 1],
    ),
    "simplex and ellipsoid": (
        lm.Simplex() & lm.Ellipsoid(matrix=F.T @ F),
        "conic program",
        lambda x: [*simplex(x), cp.quad_form(x, F.T @ F) <= 1],
    ),
    "unit trace": (
        lm.PSDCone() & lm.Linear(matrix=TRACE, lower=1, upper=1),
        "conic program",
        lambda x: [*psd(x), TRACE @ x == 1],
    ),
    "l1 ball and cone": (
        lm.L1Ball(radius=2) & lm.SecondOrderCone(),
        "conic program",
        lambda x: [cp.norm1(x) <= 2, cp.norm(x[1:]) <= x[0]],
    ),
    "projector": (
        lm.Projection(function=unit_ball),
        "user's projector",
        lambda x: [cp.norm(x) <= 1],
    ),
    "projector and box": (
        lm.Projection(function=unit_ball) & lm.Box(lower=0, upper=0.5),
        "Dykstra's method",
        lambda x: [cp.norm(x) <= 1, x >= 0, x <= 0.5],
    ),
    "two projectors": (
        lm.Projection(function=unit_ball) & lm.Projection(function=lambda y: np.maximum(y, 0.1)),
        "Dykstra's method",
        lambda x: [cp.norm(x) <= 1, x >= 0.1],
    ),
}
WRITTEN = {
    "3-norm": lambda x: [cp.norm(x, 3) <= 0.6],
    "log-sum-exp": lambda x: [cp.log_sum_exp(A @ x) <= 3],
    "entropy": lambda x: [cp.sum(cp.entr(x)) >= 1.5, cp.sum(x) == 1],
    "power cone": lambda x: [cp.PowCone3D(x[0], x[1], x[2], 0.3), cp.norm(x) <= 2],
    "geometric mean": lambda x: [cp.geo_mean(x[:3]) >= 0.3, cp.norm(x) <= 2],
    "paraboloid": lambda x: [cp.sum_squares(x[1:]) <= x[0]],
    "log det": lambda x: [psd(x)[0], cp.log_det(square(x)) >= -3, TRACE @ x <= 3],
    "nuclear norm": lambda x: [cp.normNuc(square(x)) <= 1],
    "auxiliaries": hull_of_rows,
}
CASES = {name: (declared, written) for name, (declared, _, written) in DIRECT.items()} | {
    name: (lm.Convex(constraints=written), written) for name, written in WRITTEN.items()
}


def points(sizes=(0.1, 0.3, 1, 1, 1, 3, 10, 100)):
    rng = np.random.default_rng(1)
    return [size * rng.normal(size=N) for size in sizes]


@pytest.mark.parametrize("name", CASES)
def test_projection_is_inside_idempotent_nonexpansive_and_optimal(name):
    declared = CASES[name][0]
    pairs = [(y, declared.project(y)) for y in points()]
    for y, p in pairs:
        assert declared.contains(p)
        assert declared.contains(y) == np.array_equal(y, p)
        assert np.array_equal(declared.project(p), p)
    for (y, p), (z, q) in itertools.permutations(pairs, 2):
        assert np.linalg.norm(p - q) <= np.linalg.norm(y - z) + 1e-10
        assert (y - p) @ (q - p) <= 1e-9 * max(1, np.linalg.norm(y - p))


@pytest.mark.parametrize("name", CASES)
def test_projection_agrees_with_cvxpy(name):
    declared, written = CASES[name]
    x, y = cp.Variable(N), cp.Parameter(N)
    reference = cp.Problem(cp.Minimize(cp.norm(x - y)), written(x))
    for y.value in points((0.5, 1, 2)):
        distance = reference.solve(cp.CLARABEL)
        ours = declared.project(y.value)
        assert np.linalg.norm(ours - y.value) == pytest.approx(distance, abs=1e-6)
        assert ours == pytest.approx(x.value, abs=1e-3)  # The reference is no better than this.


@pytest.mark.parametrize("name", DIRECT)
def test_the_same_set_as_convex_projects_alike(name):
    declared, method, written = DIRECT[name]
    assert declared.method(N) == method
    convex = lm.Convex(constraints=written)
    for y in points():
        assert convex.project(y) == pytest.approx(declared.project(y), abs=1e-9)


@pytest.mark.parametrize("name", [name for name in CASES if "projector" not in name])
def test_projection_from_far_away_is_inside(name):
    declared = CASES[name][0]
    for y in points((1e6, 1e9)):
        assert declared.contains(declared.project(y))


@pytest.mark.parametrize(
    ("declared", "y", "expected"),
    [
        (lm.Ball(center=[1, 1], radius=5), [7, 9], [4, 5]),
        (lm.Ball(center=[1, 2], radius=0), [7, 9], [1, 2]),
        (lm.L1Ball(radius=1), [2, -1.5, 0.1], [0.75, -0.25, 0]),
        (lm.Halfspace(normal=[1e200, 0], offset=1e200), [3, 4], [1, 4]),
        (lm.Simplex(total=2), [1e17, 1e17, 0], [1, 1, 0]),
        (lm.Simplex(total=0), [1, 2], [0, 0]),
        (lm.Ellipsoid(matrix=np.diag([1e12, 1e-12])), [0, 3e6], [0, 1e6]),
        (lm.Ellipsoid(matrix=np.diag([1e12, 1e-12])), [3, 0], [1e-6, 0]),
        (lm.SecondOrderCone(), [0, 2, 0], [1, 1, 0]),
        (lm.SecondOrderCone(), [-3, 2, 0], [0, 0, 0]),
        (lm.SecondOrderCone(), [-3], [0]),
        (lm.PSDCone(), [[0, 4], [0, 0]], [[1, 1], [1, 1]]),
        (lm.Box(lower=[0, None], upper=[None, 1]), [-1, 5], [0, 1]),
        (lm.Linear(matrix=[[0, 0], [1, 1]], upper=[1, 0]), [1, 1], [0, 0]),
    ],
)
def test_known_projections_to_machine_precision(declared, y, expected):
    np.testing.assert_allclose(declared.project(y), expected, rtol=1e-14, atol=1e-15)


def test_what_black_boxes_take_roots_of_is_never_negative():
    for y in points((1, 3, 10) * 10):
        assert np.linalg.norm(lm.Ball(center=C, radius=0.7).project(y) - C) <= 0.7
        assert (lm.Simplex() & lm.Ball(radius=0.5)).project(y).min() >= 0
        matrix = CASES["unit trace"][0].project(y).reshape(3, 3)
        assert np.array_equal(matrix, matrix.T)
        assert matrix.diagonal().min() >= 0


@pytest.mark.parametrize(
    ("kind", "fields", "message"),
    [
        (lm.Ball, {"radius": -1}, "greater than or equal to 0"),
        (lm.L1Ball, {"radius": np.nan}, "finite"),
        (lm.Ball, {"center": [0, np.inf]}, "finite"),
        (lm.Ball, {"centre": 0}, "Extra inputs"),
        (lm.Ball, {"on": ["a", "a"]}, "each once"),
        (lm.Box, {"lower": [0, 2], "upper": 1}, "at entry 1"),
        (lm.Box, {"lower": [0, 0], "upper": [1, 1, 1]}, "2 entries"),
        (lm.Box, {"lower": np.nan}, "no number lies between"),
        (lm.Halfspace, {"normal": [0, 0], "offset": 1}, "is zero"),
        (lm.Linear, {"matrix": [[1, 2]], "upper": [1, 2]}, "1 rows"),
        (lm.Simplex, {"total": -1}, "greater than or equal to 0"),
        (lm.Ellipsoid, {"matrix": [[1, 2], [2, 1]]}, "negative eigenvalue"),
        (lm.Ellipsoid, {"matrix": [[1e9, 0], [0, -1e-9]]}, "negative eigenvalue"),
        (lm.Ellipsoid, {"matrix": [[1, 1], [0, 1]]}, "not symmetric"),
        (lm.Ellipsoid, {"matrix": [1, 1]}, "square"),
        (lm.Ellipsoid, {"matrix": np.eye(2), "center": [0, 0, 0]}, "3 entries"),
        (lm.Convex, {"constraints": []}, "callable"),
        (lm.Intersection, {"sets": []}, "at least one"),
    ],
)
def test_bad_sets_are_refused(kind, fields, message):
    with pytest.raises(ValidationError, match=message):
        kind(**fields)


@pytest.mark.parametrize("form", [sparse.csr_matrix, sparse.coo_array])
def test_a_sparse_matrix_declares_the_same_set(form):
    assert lm.Linear(matrix=form(A), upper=1) == lm.Linear(matrix=A, upper=1)
    assert lm.Ellipsoid(matrix=form(np.eye(N))) == lm.Ellipsoid(matrix=np.eye(N))
