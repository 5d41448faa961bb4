"""Counts, rounded readings and clipped values, many of which match a model exactly."""

import numpy as np
import pytest

import lovomodel as lm
from lovomodel._fitting.choosing.ties import Ties

T = np.arange(60.0)
BAD = [7, 31, 50]


def line(t, a, b):
    return a + b * t


def decay(t, a, b):
    return a * np.exp(-b * t)


def peak(t, a, b):
    return a * np.exp(-0.5 * ((t - b) / 3) ** 2)


DATA = {
    "counts": (decay, (30, 0.17), lambda rng, y: rng.poisson(y)),
    "rates": (decay, (30, 0.17), lambda rng, y: rng.poisson(7 * y / 3) * 3 / 7),
    "rare counts": (line, (0.3, 0.002), lambda rng, y: rng.poisson(y)),
    "steady": (line, (20.2, 0.001), lambda rng, y: rng.normal(y, 0.3).round()),
    "steep": (line, (3, 2), lambda rng, y: rng.normal(y, 0.5).round()),
    "tenths": (decay, (3, 0.2), lambda rng, y: rng.normal(y, 0.04).round(1).astype(np.float32)),
    "clipped": (peak, (10, 30), lambda rng, y: rng.normal(y - 0.1, 0.3).clip(0)),
}


@pytest.mark.parametrize("outliers", [[], BAD])
@pytest.mark.parametrize("kind", DATA)
def test_good_rows_are_kept_and_outliers_dropped(kind, outliers):
    model, (a, b), draw = DATA[kind]
    y = draw(np.random.default_rng(50), model(T, a, b)).astype(float)
    y[outliers] += 8.37 * np.abs(y - model(T, a, b)).max()
    result = lm.fit(model, T, y, start={"a": 0.9 * a, "b": 0.9 * b}, keep="auto")
    assert result.success
    assert set(outliers) <= set(result.dropped)
    assert len(result.dropped) <= len(outliers) + 2
    assert ("as if clipped" in result.message) == (kind == "clipped")


def test_each_response_has_its_own_step_and_sigma():
    rng = np.random.default_rng(0)
    y = np.c_[rng.normal(20.2, 0.3, 60).round(), rng.normal(20.2, 0.03, 60).round(1)]
    sigma = np.outer(1 + T / 60, [1, 0.1])
    assert lm.fit(lambda t, a: a, T, y, sigma=sigma, start={"a": 0}, keep="auto").dropped == []


@pytest.mark.parametrize(("slope", "shift"), [(0, 95), (0, 0.3), (2, 3), (2, 1e-3), (10, 10)])
def test_exact_whole_numbers_still_lose_their_outliers(slope, shift):
    y = line(T, 5, slope) + shift * np.isin(T, BAD)
    assert lm.fit(line, T, y, start={"a": 0, "b": 1}, keep="auto").dropped == BAD


@pytest.mark.parametrize(
    ("values", "step"),
    [
        ([3, 17, 250], 1),
        ([1e6 + 0.25, 1e6 + 0.31, 1e6 + 7.77], 0.01),
        (np.array([0, 0, 1, 1, 2, 3]) * 5 / 1023, 5 / 1023),
        (np.array([20, 20, 20, 25, 25, 30]), 5),
        (np.array([0.1, 0.2, 0.3, 0.7]) + 0.2 - 0.3, 0.1),
        (np.sqrt([2, 3, 5]), 0),
    ],
)
def test_the_step_is_read_from_the_values(values, step):
    column = np.array(values, dtype=float)[:, None]
    assert np.sqrt(Ties.of(column, np.full_like(column, 2)).steps) == pytest.approx(
        step / 2, abs=1e-8
    )


def test_declared_residuals_hide_the_step_so_the_ties_are_named():
    y = np.random.default_rng(0).normal(20.2, 0.4, 60).round()
    rows = lm.Residuals(function=lambda a: a - y, size=60)
    problem = lm.Problem(variables=[lm.Variable(name="a")], components=[rows], keep="all")
    assert "dropped ones are tied" in str(lm.choose_keep(problem))
