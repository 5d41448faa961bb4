"""Sets of real sizes, against cvxpy and closed forms. Solves are counted, not timed."""

import signal
import time

import cvxpy as cp
import numpy as np
import pytest

import lovomodel as lm
from lovomodel._lowder.geometry.convex import subproblem
from lovomodel._lowder.geometry.convex.coordinates import ConvexCoordinates
from lovomodel._sets.block import Block
from lovomodel._sets.interruption import checked_by

RNG = np.random.default_rng(0)
LOSSES, ROWS = RNG.normal(-1e-3, [0.01, 0.02, 0.03], (200, 3)), RNG.normal(size=(70, 3))


def cvar(w):
    level, excess = cp.Variable(), cp.Variable(len(LOSSES), nonneg=True)
    limit = level + cp.sum(excess) / 10 <= 0.025
    return [w >= 0, cp.sum(w) == 1, excess >= LOSSES @ w - level, limit]


def flat_hull(x):
    weights = cp.Variable(len(ROWS), nonneg=True)
    return [x == (ROWS[:, :2] @ ROWS[:2]).T @ weights, cp.sum(weights) == 1]


SPARSE = {
    "cvar": (cvar, 2),
    "flat hull": (flat_hull, 2),
    "far": (lambda x: [cp.norm1(ROWS @ (x - 1e4)) <= 9], 3),
    "huber": (lambda x: [cp.sum(cp.huber(ROWS[:20] @ x)) <= 9], 3),
    "log-sum-exp": (lambda x: [cp.log_sum_exp(ROWS @ x) <= 5], 3),
}


def bowl(declared, centre, start=None):
    return lm.Problem(
        variables=[lm.Variable(name="x", start=np.zeros(centre.size) if start is None else start)],
        components=[lambda x: np.sum((x - centre) ** 2)],
        constraints=[declared],
    )


@pytest.mark.parametrize("name", SPARSE)
def test_a_sparse_set_projects_as_cvxpy_does_and_has_its_hull(name):
    (written, dimension), x = SPARSE[name], cp.Variable(3)
    declared = lm.Convex(constraints=written)
    y = declared.project(np.zeros(3)) + np.array([-1.0, 2.0, 3.0])
    distance = cp.Problem(cp.Minimize(cp.norm(x - y)), written(x)).solve(cp.CLARABEL)
    point, region = declared.project(y), declared._region(3)
    assert region.blocks[0].program.is_sparse
    assert np.linalg.norm(point - y) == pytest.approx(distance, abs=1e-6)
    assert np.array_equal(declared.model_copy().project(point), point)
    assert ConvexCoordinates(region, np.ones(3), point, None).dimension == dimension


def test_a_solve_keeps_to_a_cvar_limit():
    declared, centre = lm.Convex(constraints=cvar), np.array([0, 0.3, 0.7])
    result = bowl(declared, centre).solve()
    assert result.success
    assert result.x == pytest.approx(declared.project(centre), abs=1e-5)
    assert np.sort(LOSSES @ result.x)[-10:].mean() == pytest.approx(0.025, abs=1e-9)


def test_an_empty_sparse_set_is_reported():
    with pytest.raises(lm.EmptySetError):
        lm.Convex(constraints=lambda x: [cp.norm1(ROWS @ x - 1) <= 1]).project(np.zeros(3))


def forbid(*_):
    pytest.fail("this needs no such computation")


@pytest.mark.parametrize(
    ("declared", "size", "dimension"),
    [
        (lm.Simplex(), 50, 49),
        (lm.PSDCone(), 49, 28),
        (lm.Simplex() & lm.Ball(radius=0.3), 50, 49),
        (lm.Simplex() & lm.L1Ball(center=0.01, radius=0.5), 100, 99),
    ],
)
def test_a_hull_that_the_set_states_takes_no_projection(declared, size, dimension, monkeypatch):
    region, x = declared._region(size), declared.project(np.eye(size)[0])
    monkeypatch.setattr(Block, "project", forbid)
    assert ConvexCoordinates(region, np.ones(size), x, None).dimension == dimension


def test_a_large_simplex_takes_no_conic_solve_and_few_calls(monkeypatch):
    monkeypatch.setattr(subproblem, "interior_point", forbid)
    centre = np.random.default_rng(1).normal(1 / 60, 2 / 60, 60)
    result = bowl(lm.Simplex(), centre).solve(budget=5 * 61)
    assert result.success
    assert result.x == pytest.approx(lm.Simplex().project(centre), abs=1e-7)


@pytest.mark.parametrize(
    ("declared", "written", "share"),
    [
        (lm.Simplex(), lambda x: [x >= 0, cp.sum(x) == 1], 1 - 1e-6),
        (lm.L1Ball(), lambda x: [cp.norm1(x) <= 1], 0.9),
        (lm.PSDCone(), lambda x: [(m := x.reshape((8, 8), order="C")) == m.T, m >> 0], 0.9),
    ],
)
def test_steps_in_many_uneven_units_gain_what_cvxpys_do(declared, written, share):
    rng, point = np.random.default_rng(2), cp.Variable(64)
    region, x = declared._region(64), declared.project(0.1 * rng.normal(size=64))
    coordinates = ConvexCoordinates(region, rng.uniform(0.1, 0.5, 64), x, None)
    d, g = coordinates.offset(np.eye(64)).T @ (point - x), rng.normal(size=coordinates.dimension)
    root = rng.normal(size=(g.size, g.size))
    for hessian, curved in (None, 0), (root.T @ root, 0.5 * cp.sum_squares(root @ d)):
        model = cp.Minimize(g @ d + curved)
        lowest = cp.Problem(model, [*written(point), cp.norm(d) <= 0.5]).solve(cp.CLARABEL)
        point.value = coordinates.step(x, g, hessian, 0.5)
        assert region.contains(point.value)
        assert np.linalg.norm(d.value) <= 0.5005
        assert model.value <= share * lowest


def test_the_time_limit_ends_a_projection():
    def projector(y):
        if calls:  # Time passes once the run has begun.
            calls.append(time.sleep(0.05))
        return lm.Ball().project(y)

    calls, variables = [], [lm.Variable(name="x", shape=30)]
    problem = lm.Problem(
        variables=variables,
        components=[lambda x: calls.append(x) or x[0]],
        constraints=[lm.Projection(function=projector)],
    )
    result = problem.solve(time_limit=0.1)
    assert (result.status, result.nfev) == ("time_limit", 1)
    assert len(calls) < 10  # finding the hull alone takes over 60


def test_a_black_box_may_project_after_the_time_is_up():
    def slow(x):
        time.sleep(0.3 * x.any())
        return -np.abs(lm.Ball().project(x + 0.0)).sum()

    problem = lm.Problem(variables=[lm.Variable(name="x", shape=2)], components=[slow])
    result = problem.solve(time_limit=0.3)
    assert (result.status, result.fun < 0) == ("time_limit", True)


def test_ctrl_c_ends_a_conic_solve(request):
    # A job in the background starts with SIGINT ignored.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    declared, checks = lm.Convex(constraints=cvar), []
    declared.project(np.ones(3))

    def press():  # The first check comes before the solver starts, and the third inside it.
        checks.append(None)
        if len(checks) == 3:
            signal.raise_signal(signal.SIGINT)

    with checked_by(press), pytest.raises(KeyboardInterrupt):
        declared.project([0, 0, 9])
    assert len(checks) == 3
