"""Intervals, derived values and information criteria, against closed forms."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import lovomodel as lm

T = np.arange(12.0)
Y = 1 + 2 * T + np.random.default_rng(3).normal(0, 0.05, 12)
PEER = stats.linregress(T, Y)
START = {"a": 0, "b": 0}


def line(t, a, b):
    return a + b * t


def stored(*arguments, **options):
    return lm.Result.model_validate_json(lm.fit(*arguments, **options).model_dump_json()).fit


@pytest.fixture(scope="module")
def fit():
    return stored(line, T, Y, start=START)


@pytest.mark.parametrize("level", [0.5, 0.95, 0.999])
def test_an_interval_is_students(fit, level):
    assert fit.interval(level) == {
        "a": pytest.approx(stats.t.interval(level, 10, PEER.intercept, PEER.intercept_stderr)),
        "b": pytest.approx(stats.t.interval(level, 10, PEER.slope, PEER.stderr)),
    }


@pytest.mark.parametrize("level", [0, 1, 95, np.nan, "0.9", None])
def test_a_level_is_a_share(fit, level):
    with pytest.raises(lm.UsageError, match="between 0 and 1"):
        fit.interval(level)


def test_a_derived_error_allows_for_the_correlation(fit):
    (b, a), covariance = np.polyfit(T, Y, 1, cov=True)
    slopes = np.array([a / b**2, -1 / b])
    expected = pytest.approx((-a / b, math.sqrt(slopes @ covariance @ slopes)), rel=1e-5)
    assert fit.derived(lambda b, a: -a / b) == expected
    assert fit.derived(lambda **p: -p["a"] / p["b"]) == expected
    assert fit.derived(lambda a, b=7, sign=-1: sign * a / b) == expected
    assert fit.derived(lambda b: 1e200 * b)[1] == pytest.approx(1e200 * PEER.stderr, rel=1e-5)


def test_parameters_and_derived_values_may_be_arrays_or_complex():
    fit = stored(lambda t, p: line(t, *p), T, Y, start={"p": [0, 0]})
    errors = np.array([PEER.intercept_stderr, PEER.stderr])
    assert fit.derived(lambda p: np.outer([1, 2], p))[1] == pytest.approx(np.outer([1, 2], errors))
    assert fit.derived(lambda p: p[0] + 1j * p[1])[1] == pytest.approx(complex(*errors))
    low, high = fit.interval()["p"]
    assert high - low == pytest.approx(2 * stats.t.ppf(0.975, 10) * errors)


def test_trimming_widens_both_as_it_does_stderr():
    fit = stored(line, T, Y, start=START, keep=10)
    assert "allow for trimming" in fit.note
    assert fit.derived(lambda b: b)[1] == pytest.approx(fit.stderr["b"])
    assert np.ptp(fit.interval()["b"]) > 2 * stats.t.ppf(0.975, 10) * PEER.stderr


def test_a_derived_value_lacks_an_error_only_if_a_parameter_that_it_uses_does():
    loose = stored(lambda t, a, b, c: a * c + b * t, T, Y, start={"a": 1, "b": 0, "c": 2})
    assert loose.derived(lambda a, b: [a + b, b])[1] == pytest.approx([np.inf, PEER.stderr], 1e-4)
    assert loose.interval()["a"] == (-np.inf, np.inf)
    bounded = stored(line, T, Y - 5, start=START, lower={"a": 0})
    assert np.isnan(bounded.derived(lambda a, b: math.sqrt(a) + b)[1])
    assert bounded.derived(lambda a, b: b)[1] == pytest.approx(bounded.stderr["b"])
    assert np.isnan(bounded.interval()["a"]).all()
    unfinished = stored(line, T, Y, start=START, budget=2)
    assert np.isnan([unfinished.derived(lambda a: a)[1], *unfinished.interval()["a"]]).all()


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda a, B: a, "no parameter 'B'; did you mean 'b'"),
        (np.exp, "takes parameters by their names"),
        ("a / b", "takes parameters by their names"),
        (lambda a: None, "must return a number"),
        (lambda a: [a, [a, a]], "must return a number"),
    ],
)
def test_a_function_that_cannot_be_used_is_named(fit, function, message):
    with pytest.raises(lm.UsageError, match=message):
        fit.derived(function)


@pytest.mark.parametrize(
    ("y", "options", "count", "unknowns"),
    [
        (Y, {}, 12, 2),
        (np.where(T == 5, np.nan, Y + 9 * (T == 3)), {"keep": 10}, 10, 2),
        (Y, {"keep": 10}, 10, 2),
        (Y + 0.01j * np.cos(T), {}, 24, 2),
        (Y, {"upper": {"b": 1}}, 12, 2),
        (Y, {"fixed": ["a"]}, 12, 1),
        (Y, {"constraints": [lm.Linear(matrix=[[1, 1]], lower=3, upper=3)]}, 12, 1),
        (Y, {"budget": 2}, 12, 2),
    ],
)
def test_the_criteria_count_kept_residuals_and_are_recovered_for_version_2(
    y, options, count, unknowns
):
    result = lm.fit(line, T, y, start=START, **options)
    deviance = count * math.log(result.fun / count)
    expected = pytest.approx((deviance + 2 * unknowns, deviance + unknowns * math.log(count)))
    assert (result.fit.aic, result.fit.bic) == expected
    older = json.loads(result.model_dump_json()) | {"format_version": 2}
    del older["fit"]["aic"], older["fit"]["bic"], older["fit"]["absolute_sigma"]
    fit = lm.Result.model_validate(older).fit
    assert (fit.aic, fit.bic) == expected


def test_a_released_result_gains_criteria_and_intervals():
    sample = Path(__file__).parents[2] / "released/format-2/result-of-a-table.json"
    result = lm.Result.model_validate_json(sample.read_text())
    assert result.fit.aic == pytest.approx(10 * math.log(result.fun / 10) + 4)
    low, high = result.fit.interval()["slope"]
    assert low < 0.5 < high
    assert result.fit.derived(lambda slope: 2 * slope)[1] == pytest.approx(
        2 * result.fit.stderr["slope"]
    )
