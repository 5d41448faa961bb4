from itertools import combinations

import numpy as np
import pytest

import lovomodel as lm


def cloud(seed):
    rng = np.random.default_rng(seed)
    points = np.vstack([rng.normal(2, 0.3, (5, 2)), rng.uniform(-4, 0, (3, 2))])
    scatter = lambda kept: np.sum((points[kept,] - points[kept,].mean(axis=0)) ** 2)  # noqa: E731
    return points, min(map(scatter, combinations(range(8), 4)))


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("kind", ["scalars", "vector", "mixed"])
def test_best_subset_matches_brute_force(problem, seed, kind):
    points, best = cloud(seed)
    scalars = [lambda x, p=p: np.sum((x - p) ** 2) for p in points]
    components = {
        "scalars": scalars,
        "vector": [lm.ComponentVector(function=lambda x: [f(x) for f in scalars], size=8)],
        "mixed": [lm.Residuals(function=lambda x: x - points[:6], size=6), *scalars[6:]],
    }[kind]
    result = problem(components, keep=4, start=[-2, -2], lower=-5, upper=5).solve()
    assert result.fun == pytest.approx(best, rel=1e-8)
    assert result.success


def test_local_method_ends_at_the_mean_of_its_subset(problem, native):
    points, _ = cloud(0)
    scalars = [lambda x, p=p: np.sum((x - p) ** 2) for p in points]
    result = problem(scalars, keep=4, start=[1, 1]).solve(native)
    assert result.x == pytest.approx(points[result.active].mean(axis=0), abs=1e-6)


def test_too_few_finite_components_asks_for_a_lower_keep(problem):
    result = problem([lambda x: x @ x, lambda x: np.nan], keep=2, shape=1).solve()
    assert result.status == "failed"
    assert "Lower keep" in result.message
