"""Noise that grows with the signal, against outliers."""

import numpy as np
import pytest

import lovomodel as lm

T = np.linspace(0, 5, 66)
START = {"a": 0, "b": 1}


def line(t, a, b):
    return a + b * t


def proportional(seed):
    return line(T, 0.1, 2) * (1 + 0.05 * np.random.default_rng(seed).standard_normal(66))


def even(seed):
    return line(T, 0.1, 2) + 0.1 * np.random.default_rng(seed).standard_normal(66)


def test_clean_rows_are_kept_and_the_message_says_why():
    results = [lm.fit(line, T, proportional(seed), start=START, keep="auto") for seed in range(4)]
    assert sum(len(result.dropped) for result in results) <= 0.04 * 4 * 66
    assert all("uneven noise" in result.message for result in results)


def test_residuals_alone_show_the_signal():
    y = 10 * np.exp(-T) * (1 + 0.1 * np.random.default_rng(0).standard_normal(66))
    problem = lm.Problem(
        variables=[lm.Variable(name="b", start=[8, 1.2], log=True)],
        components=[lm.Residuals(function=lambda b: b[0] * np.exp(-b[1] * T) - y, size=66)],
        keep="all",
    )
    choice = lm.choose_keep(problem)
    assert choice.keep >= 64
    assert "uneven noise" in str(choice)


def test_outliers_are_still_found_and_the_errors_allow_for_the_noise():
    y = proportional(5) + 6 * np.isin(range(66), [4, 30, 60])
    result = lm.fit(line, T, y, start=START, keep="auto")
    assert result.dropped == [4, 30, 60]
    design = np.c_[np.ones(66), T][result.active]
    inverse = np.linalg.pinv(design)
    spread = result.fit.residuals[result.active] / (1 - (design @ inverse).diagonal())
    assert result.fit.covariance == pytest.approx(inverse * spread**2 @ inverse.T, rel=1e-4)


def test_even_or_weighted_noise_is_not_called_uneven():
    sigma = line(T, 0.1, 2)
    for y, weights in (even(0), None), (proportional(0), sigma):
        result = lm.fit(line, T, y, start=START, sigma=weights, keep="auto")
        assert (result.dropped, "uneven" in result.message) == ([], False)


@pytest.mark.parametrize("count", [1, 13])
def test_outliers_where_the_signal_is_largest_are_no_noise(count):
    y = even(1) - 0.8 * (np.arange(66) >= 66 - count)
    assert lm.fit(line, T, y, start=START, keep="auto").dropped == list(range(66 - count, 66))
