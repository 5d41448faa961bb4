import numpy as np
import pytest

from lovomodel._lowder.models.interpolation import Interpolation, curvature_metric
from lovomodel._lowder.models.priors import Priors


def draw(seed, count):
    rng = np.random.default_rng(seed)
    n = rng.integers(2, 7)
    root = rng.normal(size=(n, n))
    p = count(n)
    offsets = rng.normal(size=(p, n)) * 10 ** rng.uniform(-2, 0, (p, 1))
    return rng, offsets, rng.normal(size=n), root + root.T


def quadratic(offsets, gradient, hessian):
    return offsets @ gradient + 0.5 * np.sum(offsets @ hessian * offsets, axis=1)


@pytest.mark.parametrize("seed", range(20))
def test_model_interpolates_any_values(seed):
    rng, offsets, _, previous = draw(seed, lambda n: 2 * n)
    rises = rng.normal(size=len(offsets))
    fit = Interpolation(offsets, rises, curvature_metric(previous)).least_change(previous, 0.0)
    assert quadratic(offsets, fit.gradient, fit.hessian) == pytest.approx(rises, abs=1e-6)


@pytest.mark.parametrize("seed", range(20))
def test_hessian_has_the_least_frobenius_norm(seed):
    rng, offsets, _, _ = draw(seed, lambda n: 2 * n)
    p, n = offsets.shape
    rises = rng.normal(size=p)
    # With the gradient projected out, the pseudoinverse gives the entries of least norm.
    free_of_gradient = np.eye(p) - offsets @ np.linalg.pinv(offsets)
    products = 0.5 * np.einsum("ij,ik->ijk", offsets, offsets).reshape(p, -1)
    least = np.linalg.pinv(free_of_gradient @ products, 1e-12) @ free_of_gradient @ rises
    fit = Interpolation(offsets, rises, np.eye(n)).least_change(np.zeros((n, n)), 0.0)
    assert fit.hessian.ravel() == pytest.approx(least, abs=1e-6 * np.abs(least).max())


@pytest.mark.parametrize("seed", range(20))
def test_quadratic_is_recovered(seed):
    _, offsets, gradient, hessian = draw(seed, lambda n: n * (n + 3) // 2 + 3)
    priors, estimate = Priors(), 0 * hessian
    for _ in range(4):
        fit = priors.fit(offsets, quadratic(offsets, gradient, hessian), estimate)
        estimate = fit.hessian
    assert fit.gradient == pytest.approx(gradient, abs=1e-6)
    assert fit.hessian == pytest.approx(hessian, abs=1e-5)


@pytest.mark.parametrize("seed", range(10))
def test_separable_quadratic_is_recovered_from_few_samples(seed):
    rng = np.random.default_rng(seed)
    offsets, gradient, hessian = (
        rng.normal(size=(19, 8)),
        rng.normal(size=8),
        np.diag(rng.random(8)),
    )
    fit = Priors().fit(offsets, quadratic(offsets, gradient, hessian), 0 * hessian)
    assert fit.hessian == pytest.approx(hessian, abs=1e-3)


@pytest.mark.parametrize("seed", range(10))
def test_lent_hessian_is_used_if_it_is_shared(seed):
    rng = np.random.default_rng(seed)
    root, offsets = rng.normal(size=(8, 8)), rng.normal(size=(12, 8))
    shape = root @ root.T + np.eye(8)
    fit = Priors(shape).fit(offsets, quadratic(offsets, root[0], 3 * shape), 0 * shape)
    assert np.linalg.norm(fit.hessian - 3 * shape) < 0.05 * np.linalg.norm(3 * shape)


def test_higher_terms_keep_far_samples_from_distorting_the_gradient():
    gains = []
    for seed in range(20):
        rng = np.random.default_rng(seed)
        offsets = rng.normal(size=(14, 3)) * np.geomspace(0.01, 2, 14)[:, None]
        conditions = Interpolation(offsets, np.expm1(offsets).sum(axis=1), np.eye(3))
        plain, bent = (conditions.least_change(np.zeros((3, 3)), bend) for bend in (0.0, 0.3))
        assert bent.evidence > plain.evidence
        gains.append(np.abs(plain.gradient - 1).max() / np.abs(bent.gradient - 1).max())
    assert np.median(gains) > 2
