import numpy as np
import pytest
from scipy.optimize import minimize

from lovomodel._lowder.geometry.subproblems import ball_step, bounded_step


def draw(seed, convex=False):
    rng = np.random.default_rng(seed)
    n = rng.integers(1, 9)
    root = rng.normal(size=(n, n)) * 10 ** rng.uniform(-2, 1, n)
    hessian = root @ root.T if convex else root + root.T
    lower, upper = -rng.exponential(size=n), rng.exponential(size=n)
    lower[rng.random(n) < 0.3] = 0
    upper[rng.random(n) < 0.2] = np.inf
    return rng.normal(size=n), hessian, 10 ** rng.uniform(-2, 1), lower, upper


def model(d, g, h):
    return d @ g + 0.5 * np.sum(d @ h * d, axis=-1)


@pytest.mark.parametrize("is_linear", [False, True])
def test_box_step_is_feasible_and_beats_the_whole_projected_gradient_path(is_linear):
    for seed in range(300):
        g, h, radius, lower, upper = draw(seed)
        d = bounded_step(g, None if is_linear else h, radius, lower, upper)
        assert np.all((lower <= d) & (d <= upper))
        assert np.linalg.norm(d) <= radius * (1 + 1e-12)
        h = 0 * h if is_linear else h
        path = np.clip(-np.geomspace(1e-6, 1e4, 400)[:, None] * g, lower, upper)
        cauchy = model(path[np.linalg.norm(path, axis=1) <= radius], g, h).min()
        assert model(d, g, h) <= cauchy + 1e-9 * abs(cauchy), seed


def test_box_step_matches_slsqp_on_convex_models():
    for seed in range(60):
        g, h, radius, lower, upper = draw(seed, convex=True)
        ball = {"type": "ineq", "fun": lambda d, r=radius: 1 - d @ d / r**2}
        bounds = list(zip(lower, upper, strict=True))
        peer = minimize(model, 0 * g, (g, h), bounds=bounds, constraints=ball, tol=1e-12)
        d = bounded_step(g, h, radius, lower, upper)
        assert model(d, g, h) <= peer.fun + 1e-6 * abs(peer.fun) + 1e-12, seed


def test_ball_step_satisfies_the_conditions_for_a_global_minimiser():
    for seed in range(200):
        g, h, radius, _, _ = draw(seed)
        d = ball_step(g, h, radius)
        shift = -(g + h @ d) @ d / (d @ d)
        assert h @ d + shift * d == pytest.approx(-g, abs=1e-6)
        assert shift >= max(0, -np.linalg.eigvalsh(h)[0]) - 1e-7
        assert shift * (radius - np.linalg.norm(d)) == pytest.approx(0, abs=1e-7)


def test_ball_step_in_the_hard_case():
    d = ball_step(np.array([0.0, 1.0]), np.diag([-1.0, 1.0]), 2.0)
    assert [abs(d[0]), d[1]] == pytest.approx([np.sqrt(3.75), -0.5])


@pytest.mark.parametrize("size", [1e-250, 1e250])
def test_steps_do_not_depend_on_the_units_of_the_model(size):
    g, h, *rest = draw(3)
    assert bounded_step(size * g, size * h, *rest) == pytest.approx(bounded_step(g, h, *rest))
