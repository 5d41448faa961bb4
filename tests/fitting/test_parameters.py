"""Parameters that carry their own bounds, and models that are undefined on a bound."""

import math

import lmfit
import numpy as np
import pytest
from astropy.modeling.models import Linear1D
from scipy.optimize import curve_fit

import lovomodel as lm

T = np.arange(12.0)
Y = 1 + 2 * T + np.random.default_rng(3).normal(0, 0.05, 12)
START = {"a": 0, "b": 1}
BEST = np.polyfit(T, Y, 1)[::-1]


def line(t, a, b):
    return a + b * t


@pytest.mark.parametrize(
    "fields",
    [
        {"a": {"value": 0, "vary": False}},
        {"b": {"value": 1, "max": 1.5}},
        {"a": {"value": 3, "min": 2, "max": 9}, "twice": {"expr": "2 * a"}},
    ],
)
def test_lmfits_parameters_mean_what_they_do_there(fields):
    start = lmfit.create_params(**START | fields)
    peer = lmfit.minimize(lambda p: line(T, p["a"], p["b"]) - Y, start, method="least_squares")
    for given in start, dict(start):
        result = lm.fit(line, T, Y, start=given)
        assert result.x == pytest.approx([peer.params[name].value for name in "ab"], abs=1e-6)


def test_the_tighter_of_two_bounds_holds():
    start = lmfit.create_params(a=0, b={"value": 1, "max": 1.5})
    for upper, slope in (1.8, 1.5), (1.2, 1.2):
        assert lm.fit(line, T, Y, start=start, upper={"b": upper}).x[1] == slope


def test_astropys_parameters_are_read_likewise():
    peer = Linear1D(slope=1, intercept=0, fixed={"intercept": True}, bounds={"slope": (None, 1.5)})
    assert lm.fit(line, T, Y, start={"a": peer.intercept, "b": peer.slope}).x.tolist() == [0, 1.5]


def test_a_parameter_that_is_tied_to_others_is_refused():
    with pytest.raises(lm.UsageError, match=r"'b' is tied .* '2 \* a'"):
        lm.fit(line, T, Y, start=lmfit.create_params(a=1, b={"expr": "2 * a"}))


@pytest.mark.parametrize("start", [0, 1, 3, 10])
@pytest.mark.parametrize(
    "rate",
    [lambda tau: 1 / tau, lambda tau: float(tau) ** -1, lambda tau: math.exp(-math.log(tau))],
    ids=["division", "power", "logarithm"],
)
def test_a_model_may_be_undefined_on_a_bound(rate, start):
    def model(t, a, tau):
        return a * np.exp(-rate(tau) * t / 3)

    y = model(T, 5, 0.5) + (Y - line(T, 1, 2))
    result = lm.fit(model, T, y, start={"a": 1, "tau": start}, lower={"tau": 0})
    assert result.success
    assert result.x == pytest.approx(curve_fit(model, T, y, [5, 0.5])[0], rel=1e-4)


def test_a_limit_on_the_bound_is_a_value():
    result = lm.fit(lambda t, k: 1 / (1 + 1 / k), T, -Y, start={"k": 1}, lower=0)
    assert (result.success, result.x[0], result.failures) == (True, 0, 0)


def test_an_error_away_from_the_bounds_is_still_raised():
    with pytest.raises(lm.BlackBoxError, match=r"math domain error|expected a positive"):
        lm.fit(lambda t, a, b: math.log(a - 5), T, Y, start=START, fixed=["b"], lower=0)


def test_a_parameter_is_written_as_a_plain_number():
    result = lm.fit(lambda t, a, b: line(t, float(repr(a)), float(f"{b}")), T, Y, start=START)
    assert result.x == pytest.approx(BEST)
