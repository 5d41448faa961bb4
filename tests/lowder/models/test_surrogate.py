import numpy as np
import pytest

from lovomodel._lowder.models.surrogate import Surrogate

RNG = np.random.default_rng(0)
ROWS, JACOBIAN = RNG.standard_normal((6, 1)), RNG.standard_normal((3, 6))
BENDS = RNG.standard_normal((6, 3, 3))


def quadratic(offsets):
    return offsets @ JACOBIAN + np.einsum("si,rij,sj->sr", offsets, BENDS, offsets)


def surrogate(offsets, differences):
    return Surrogate(ROWS, np.ones(6), offsets, differences, 1e-15, is_second_order=False)


def test_enough_samples_recover_quadratic_residuals():
    offsets, step = np.split(1e-3 * np.random.default_rng(1).standard_normal((13, 3)), [12])
    model = surrogate(offsets, quadratic(offsets))
    assert model.slopes == pytest.approx(JACOBIAN, abs=1e-5)
    assert pytest.approx(quadratic(step), abs=1e-8) == (model.at(step[0]) - ROWS).T


def test_a_failed_entry_costs_its_row_only_that_sample():
    offsets = np.random.default_rng(2).standard_normal((5, 3))
    differences = offsets @ JACOBIAN
    differences[0, 1] = differences[3, 1] = differences[2, 4] = np.nan
    assert surrogate(offsets, differences).slopes == pytest.approx(JACOBIAN)


def test_the_expansion_matches_differences_of_the_model():
    offsets = 0.3 * np.random.default_rng(3).standard_normal((8, 3))
    model, weights, step = surrogate(offsets, quadratic(offsets)), np.arange(6.0), offsets[0] / 2

    def half(s):
        return weights @ model.at(s)[:, 0] ** 2 / 2

    def gradient(s):
        return model.expansion(s, model.at(s), weights)[0]

    def central(function):
        return np.array([function(step + h) - function(step - h) for h in 1e-6 * np.eye(3)]) / 2e-6

    slope, gauss_newton, curvature = model.expansion(step, model.at(step), weights)
    assert slope == pytest.approx(central(half), rel=1e-6)
    assert gauss_newton + curvature == pytest.approx(central(gradient), rel=1e-5)
