"""No solver claims success at a wrong point, on convex bowls over every kind of set.

Each bowl is made around its answer: that is the projection of some point, and the bowl's slope
there points back along the normal. So the answer needs no solver, whatever the bowl's shape.
"""

import zlib
from functools import cache

import cvxpy as cp
import numpy as np
import pytest

import lovomodel as lm
from lovomodel.adapter import Adapter, Capabilities, Split
from lovomodel_adapters import Cobyqa, NelderMead, Nomad


def onto_simplex(y):
    return np.maximum(y - ((np.sort(y)[::-1].cumsum() - 1) / np.arange(1, y.size + 1)).max(), 0)


N = 4
ROWS = np.random.default_rng(0).normal(size=(6, N))
SETS = {
    "box": lm.Box(lower=0, upper=1),
    "half-open box": lm.Box(lower=1),
    "loose box": lm.Box(lower=0, upper=[1, 1e15, 1e4, 1e9]),
    "ball": lm.Ball(),
    "l1 ball": lm.L1Ball(),
    "halfspace": lm.Halfspace(normal=ROWS[0], offset=-1),
    "affine": lm.Linear(matrix=ROWS[:2], lower=1, upper=1),
    "polytope": lm.Linear(matrix=ROWS, upper=1) & lm.Box(lower=-2, upper=2),
    "simplex": lm.Simplex(),
    "ellipsoid": lm.Ellipsoid(matrix=ROWS.T @ ROWS),
    "cone": lm.SecondOrderCone(),
    "psd": lm.PSDCone(),
    "convex": lm.Convex(constraints=lambda x: [cp.norm(x[:2]) <= x[2], cp.sum(x) == 1, x >= 0]),
    "projection": lm.Projection(function=onto_simplex),
    "intersection": lm.Simplex() & lm.Ball(radius=0.8),
}
SOLVERS = {info.name: info.options for info in lm.solvers()}
STARTS = "vertex", "beside a bound"
# Coarse options save time, and make a false claim likelier. nevergrad never makes one.
OPTIONS = {
    "nomad": Nomad(final_frame=1e-4, quadratic_search=False, quadratic_poll=False),
    "nelder-mead": NelderMead(final_radius=1e-4),
    "cobyqa": Cobyqa(final_radius=1e-4),
    "split": Split(solver="slsqp"),
}
BUDGETS = {"nevergrad": 5, "msp": 25, "lowder-linear": 120, "nelder-mead": 400}


@cache
def bowl(name, start, seed=0):
    """The problem, its value at the start, and its least value."""
    declared, rng = (
        SETS[name],
        np.random.default_rng([zlib.crc32(f"{name} {start}".encode()), seed]),
    )
    y = rng.normal(size=N)
    if rng.random() < 0.5:  # an answer inside
        y = np.mean([declared.project(y + rng.normal(size=N)) for _ in range(5)], axis=0)
    answer, shape = declared.project(y), np.eye(N) + 0.3 * rng.normal(size=(N, N))
    shift = np.linalg.solve(shape.T, answer - y)
    first = declared.project(-3 * np.abs(rng.normal(size=N)) + np.eye(N)[rng.integers(N)] * 6)
    first += 1e-9 * (answer - first) * (start != "vertex")

    def residuals(x):
        return np.append(shape @ (x - answer) + shift, 1.0)

    def value(x):
        return residuals(x) @ residuals(x)

    variables = [lm.Variable(name="x", start=first)]
    row = lm.Residuals(function=lambda x: [residuals(x)], size=1)
    problem = lm.Problem(variables=variables, components=[row], constraints=[declared], keep=1)
    return problem, value(first), value(answer)


@pytest.mark.parametrize("solver", SOLVERS)
def test_success_is_never_false(solver):
    """Each solver meets every set from one kind of start, and half of them from each."""
    successes, options = 0, OPTIONS.get(solver) or SOLVERS[solver]()
    for number, name in enumerate(SETS, start=len(solver)):
        problem, top, least = bowl(name, STARTS[number % 2])
        result = problem.solve(options, budget=BUDGETS.get(solver, 250))
        assert result.status != "failed", (name, result.message)
        assert not result.success or result.fun - least <= 1e-5 * (top - least) + 1e-12, name
        successes += result.success
    assert successes >= (0 if solver in ("nevergrad", "msp") else 3)


class Hasty(Adapter):
    """Claims that a given point is the answer."""

    name = "hasty"
    capabilities = Capabilities(summary="Stops where it is told to")
    point: tuple = ()

    def minimize(self, task):
        task.objective(self.point or task.start)
        return lm.Status.CONVERGED


@pytest.mark.parametrize("start", STARTS)
@pytest.mark.parametrize("name", SETS)
def test_a_claim_at_the_start_is_refuted_unless_it_is_true(name, start):
    problem, top, least = bowl(name, start, seed=1)
    result = problem.solve(Hasty())
    if top - least > 1e-6:
        assert (result.status, result.fun < top) == ("stalled", True)
        assert "better by" in result.message
    else:
        assert result.success or result.fun < top


def plane(function, start=(0.0, 0.0)):
    variables = [lm.Variable(name="x", start=start, scale=1)]
    return lm.Problem(variables=variables, components=[function])


@pytest.mark.parametrize("solver", [Hasty(point=(1, 2)), Split(solver=Hasty(point=(1, 2)))])
@pytest.mark.parametrize(
    ("function", "status"),
    [
        (lambda x: np.abs(x - [1, 2]).sum(), "converged"),
        (lambda x: 5 + max(x[0] - 1, 3 - 3 * x[0]) + np.abs(x - [1, 2]).max(), "converged"),
        (lambda x: np.sum((x - [1, 2 + 1e-8]) ** 2), "converged"),
        (lambda x: np.sum((x - [1, 2.01]) ** 2), "stalled"),
        (lambda x: 1e9 + np.sum((x - [1, 2.1]) ** 2), "stalled"),
        (lambda x: 1 + 1e4 * (x[1] - x[0] - 1) ** 2 + 0.01 * (x.sum() - 4) ** 2, "stalled"),
        (lambda x: np.exp(40 * np.sum((x - [1, 2.1]) ** 2)), "stalled"),
    ],
)
def test_kinks_pass_and_neither_valleys_nor_poor_starts_excuse(solver, function, status):
    assert plane(function).solve(solver).status == status


def test_a_claim_that_cannot_be_checked_is_no_success():
    result = plane(lambda x: x @ x).solve(Hasty(), budget=3)
    assert (result.status, result.success, result.nfev <= 3) == ("budget", False, True)
    assert "being checked" in result.message


@pytest.mark.parametrize("span", [10, 1000])
@pytest.mark.parametrize("form", ["rows", "one row", "a black box of outliers"])
def test_a_valley_that_only_the_jacobian_shows_refutes_the_claim(form, span):
    """For a line against Unix time, the intercept and slope are dependent to eight digits."""
    u = np.linspace(0, 1, 40)
    t, y = 1.7e9 + span * u, 3 + 2 * u + 0.3 * np.random.default_rng(0).normal(size=40)
    (least,) = np.polyfit(u, y, 1, full=True)[1]
    rows = lm.Residuals(function=lambda x: x[0] + x[1] * t - y, size=40)
    components, keep = {
        "rows": ([rows], 40),
        "one row": ([lm.Residuals(function=lambda x: [rows.function(x)], size=1)], 1),
        "a black box of outliers": ([rows, lm.Residuals(function=lambda x: [99], size=1)], 40),
    }[form]
    variables = [lm.Variable(name="x", shape=2)]
    result = lm.Problem(variables=variables, components=components, keep=keep).solve("dfols")
    assert result.status == "stalled" or result.fun == pytest.approx(least, rel=1e-5)


@pytest.mark.parametrize("bounds", [{}, {"upper": [9, 1]}])
def test_a_fit_at_its_answer_is_not_refuted_by_its_jacobian(bounds):
    """With the bound, the Gauss-Newton step leaves the set."""
    t = np.linspace(0, 1, 20)
    y = 3 + 2 * t + 0.01 * np.random.default_rng(0).normal(size=20)
    rows = lm.Residuals(function=lambda x: x[0] + x[1] * t - y, size=20)
    variables = [lm.Variable(name="x", shape=2, **bounds)]
    assert lm.Problem(variables=variables, components=[rows], keep=20).solve("dfols").success
