"""The worst of the lowest few, and limits that some entries may break, against brute force."""

from itertools import combinations

import numpy as np
import pytest
from scipy.optimize import linprog, minimize

import lovomodel as lm
from lovomodel.adapter import Adapter, Capabilities


def worst(components, start, keep="all", constraints=(), maximize=False, **variable):
    return lm.Problem(
        variables=[lm.Variable(name="x", start=start, **variable)],
        components=components,
        constraints=constraints,
        keep=keep,
        combine="worst",
        maximize=maximize,
    )


def vector(function, size):
    return [lm.ComponentVector(function=function, size=size)]


def least_maximum(slopes, values, on_simplex=False):
    """The least over x of max(slopes @ x + values)."""
    count, n = slopes.shape
    simplex = {"A_eq": [[1] * n + [0]], "b_eq": [1]} if on_simplex else {}
    bounds = [(0 if on_simplex else None, None)] * n + [(None, None)]
    rows = np.column_stack([slopes, -np.ones(count)])
    return linprog([0] * n + [1], rows, -values, bounds=bounds, **simplex).fun


CORNERS = np.array([[0.0, 0.0], [4.0, 0.0], [1.0, 3.0], [2.0, 1.0], [1.5, 0.5]])


def distances(x):
    """The least largest one is that from the circumcentre (2, 1), and is 5."""
    return np.sum((x - CORNERS) ** 2, axis=1)


@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e9])
@pytest.mark.parametrize("kind", ["scalars", "vector", "residuals", "maximize", "workers"])
def test_the_smallest_circle_around_some_points(kind, unit):
    sign = -1 if kind == "maximize" else 1
    components = vector(lambda x: sign * unit**2 * distances(x / unit), 5)
    if kind in ("scalars", "workers"):
        components = [lambda x, i=i: unit**2 * distances(x / unit)[i] for i in range(5)]
    if kind == "residuals":
        components = [lm.Residuals(function=lambda x: x - unit * CORNERS, size=5)]
    problem = worst(components, [9 * unit, -7 * unit], maximize=sign < 0)
    result = problem.solve(workers=3 if kind == "workers" else None)
    assert result.status == "converged"
    assert result.x / unit == pytest.approx([2, 1], abs=1e-6)
    assert (result.fun / unit**2, result.dropped) == (pytest.approx(5 * sign), [])


def test_a_kink_on_a_curved_set():
    ball = lm.Ball(on="x", center=[2, 4], radius=1)
    result = worst(vector(distances, 5), [2, 4.5], constraints=[ball]).solve()
    assert result.success
    assert result.x == pytest.approx([2, 3], abs=1e-6)


def test_the_worst_case_under_a_limit():
    def cases(x):
        return {"loss": distances(x), "height": x[1]}

    limits = {"height": lm.Limit(lower=2)}
    box = lm.ComponentVector(function=cases, size=5, objective="loss", limits=limits)
    result = worst([box], [0, 0]).solve()
    assert (result.success, result.fun) == (True, pytest.approx(8))
    assert result.limits["height"].price == pytest.approx(4, rel=1e-3)


@pytest.mark.parametrize("n", [2, 8])
def test_a_maximum_that_ends_at_zero(n):
    result = worst(vector(lambda x: np.r_[x, -x], 2 * n), np.arange(1.0, n + 1)).solve()
    assert (result.success, result.fun) == (True, pytest.approx(0, abs=1e-12))


def test_a_chebyshev_fit_equioscillates():
    """The best cubic for t⁴ leaves the Chebyshev polynomial T₄/8."""
    t = np.cos(np.pi * np.arange(41) / 40)
    residuals = lm.Residuals(function=lambda x: np.polyval(x, t) - t**4, size=41)
    result = worst([residuals], np.zeros(4)).solve()
    assert result.success
    assert result.x == pytest.approx([0, 1, 0, -1 / 8], abs=1e-7)


def test_an_exact_chebyshev_fit():
    t = np.linspace(0, 3, 12)
    data = 2 * np.exp(-0.7 * t)
    residuals = lm.Residuals(function=lambda x: x[0] * np.exp(-x[1] * t) - data, size=12)
    result = worst([residuals], [1, 0.1]).solve()
    assert result.success
    assert result.x == pytest.approx([2, 0.7], abs=1e-6)


def test_load_cases_far_from_the_worst_are_seldom_called():
    rng = np.random.default_rng(0)
    centres = rng.standard_normal((20, 5)) * np.where(np.arange(20) < 4, 3, 0.3)[:, None]

    def loads(x):
        return np.sum(np.cosh((x - centres) / 2), axis=1)

    result = worst([lambda x, i=i: loads(x)[i] for i in range(20)], np.full(5, 2.0)).solve()
    above = {"type": "ineq", "fun": lambda z: z[5] - loads(z[:5])}
    peer = minimize(lambda z: z[5], [0] * 5 + [99], constraints=above, tol=1e-12)
    assert (result.success, result.complete) == (True, True)
    assert result.fun == pytest.approx(peer.fun, rel=1e-8)
    calls = list(result.calls.values())
    assert np.median(calls[4:]) < 0.5 * max(calls)


@pytest.mark.parametrize("seed", range(4))
def test_the_least_value_at_risk(seed):
    losses = np.random.default_rng(seed).standard_t(4, (12, 4)) / 50
    subsets = map(list, combinations(range(12), 10))
    best = min(least_maximum(losses[kept], np.zeros(10), on_simplex=True) for kept in subsets)
    simplex = [lm.Simplex(on="x")]
    result = worst(vector(lambda x: losses @ x, 12), [0.25] * 4, 10, simplex).solve()
    assert (result.success, result.fun) == (True, pytest.approx(best, rel=1e-6))
    assert (losses @ result.x)[result.dropped].min() >= result.fun


@pytest.mark.parametrize("seed", range(4))
def test_the_best_return_under_a_value_at_risk(seed):
    returns = np.random.default_rng(seed).standard_t(4, (12, 4)) / 50 + [0, 0.005, 0.01, 0.02]
    means, most = returns.mean(axis=0), 0.002
    programs = (
        linprog(-means, -returns[list(kept)], [most] * 10, [[1] * 4], [1])
        for kept in combinations(range(12), 10)
    )
    best = max((-program.fun for program in programs if program.success), default=None)
    portfolio = lm.Component(
        function=lambda x: {"mean": means @ x, "loss": -returns @ x},
        objective="mean",
        limits={"loss": lm.Limit(upper=most, keep=10)},
    )
    result = worst([portfolio], [0.25] * 4, 1, [lm.Simplex(on="x")], maximize=True).solve()
    assert result.status == ("infeasible" if best is None else "converged")
    if best is not None:
        assert result.fun == pytest.approx(best, rel=1e-6)
        assert np.sum(-returns @ result.x <= most * (1 + 1e-6)) >= 10


@pytest.mark.parametrize("seed", range(4))
def test_the_least_median_of_squares(seed):
    rng = np.random.default_rng(seed)
    design = np.column_stack([np.ones(9), rng.uniform(0, 10, 9)])
    data = design @ [3, -2] + rng.normal(0, 0.3, 9) + 30 * (rng.random(9) < 0.3)
    best = min(
        least_maximum(np.vstack([design[kept], -design[kept]]), np.r_[-data[kept], data[kept]])
        for kept in map(list, combinations(range(9), 6))
    )
    residuals = lm.Residuals(function=lambda x: design @ x - data, size=9)
    result = worst([residuals], [0, 0], keep=6).solve()
    assert (result.success, result.fun) == (True, pytest.approx(best**2, rel=1e-6))


@pytest.mark.parametrize("seed", range(4))
def test_the_smallest_circle_around_most_points(seed):
    points = np.random.default_rng(seed).standard_t(3, (8, 2))

    def radius(kept):
        inside = {"type": "ineq", "fun": lambda z: z[2] - np.sum((points[kept] - z[:2]) ** 2, 1)}
        return minimize(lambda z: z[2], [0, 0, 99], constraints=inside, tol=1e-12).fun

    best = min(map(radius, map(list, combinations(range(8), 6))))
    result = worst(vector(lambda x: np.sum((points - x) ** 2, axis=1), 8), [1, 1], keep=6).solve()
    assert (result.success, result.fun) == (True, pytest.approx(best, rel=1e-6))


def test_a_failed_entry_is_among_the_dropped():
    result = worst(vector(lambda x: np.append(distances(x), np.nan), 6), [9, -7], keep=5).solve()
    assert (result.success, result.fun, result.dropped) == (True, pytest.approx(5), [5])


@pytest.mark.parametrize(("point", "status"), [((2, 1), "converged"), ((2, 0.5), "stalled")])
def test_an_outside_solver_is_checked_along_the_kink(point, status):
    class Hasty(Adapter):
        name, capabilities = "hasty", Capabilities(summary="Stops where it starts")

        def minimize(self, task):
            return lm.Status.CONVERGED

    assert (
        worst(vector(lambda x: distances(x)[[0, 1, 2, 4]], 4), point).solve(Hasty()).status
        == status
    )
