"""The options of `fit`, against SciPy's `curve_fit` and lmfit."""

import lmfit
import numpy as np
import pytest
from scipy import stats
from scipy.optimize import curve_fit

import lovomodel as lm

T = np.linspace(0, 5, 30)
SIGMA = 0.05 + 0.02 * T
START = {"a": 3.0, "k": 1.0, "c": 0.4}


def decay(t, a, k, c):
    return c + a * np.exp(-k * t)


Y = decay(T, 5, 0.8, 0.5) + SIGMA * np.random.default_rng(1).standard_normal(30)
IS_BAD = np.isin(range(30), [4, 11, 25])


def errors_of(result):
    return np.array(list(result.fit.stderr.values()))


@pytest.mark.parametrize("options", [{}, {"log": ["a", "k"]}, {"lower": 0, "log": "k"}])
@pytest.mark.parametrize("absolute_sigma", [False, True])
@pytest.mark.parametrize("keep", ["all", "auto", 27, 0.9])
def test_values_and_covariance_are_those_of_curve_fit(options, absolute_sigma, keep):
    is_bad = IS_BAD & (keep != "all")
    sigma = {"sigma": 3 * SIGMA, "absolute_sigma": absolute_sigma}
    result = lm.fit(decay, T, Y + 4 * is_bad, start=START, keep=keep, **sigma, **options)
    sigma["sigma"] = sigma["sigma"][~is_bad]
    x, covariance = curve_fit(decay, T[~is_bad], Y[~is_bad], list(START.values()), **sigma)
    assert result.x == pytest.approx(x, rel=1e-4)
    assert result.fit.covariance == pytest.approx(covariance, rel=1e-2)
    assert result.fit.predict(0)[1] == pytest.approx(
        result.fit.derived(lambda a, c: a + c)[1], 1e-3
    )
    assert result.fit.note == ""


@pytest.mark.parametrize("solver", ["lowder", "dfols"])
@pytest.mark.parametrize("absolute_sigma", [False, True])
@pytest.mark.parametrize("fixed", [[], ["c"], ["a", "k"]])
def test_fixed_parameters_criteria_and_derived_values_are_lmfits(fixed, absolute_sigma, solver):
    parameters = lmfit.create_params(**START, area={"expr": "a / k + c"})
    for name in fixed:
        parameters[name].vary = False
    peer = lmfit.Model(decay).fit(
        Y, parameters, t=T, weights=1 / SIGMA, scale_covar=not absolute_sigma
    )
    options = {"fixed": fixed, "sigma": SIGMA, "absolute_sigma": absolute_sigma, "solver": solver}
    result = lm.fit(decay, T, Y, start=START, **options)
    fit = lm.Result.model_validate_json(result.model_dump_json()).fit
    assert result.x == pytest.approx([peer.params[name].value for name in START], rel=1e-4)
    assert errors_of(result) == pytest.approx([peer.params[name].stderr for name in START], 1e-3)
    assert (fit.aic, fit.bic) == pytest.approx((peer.aic, peer.bic), abs=1e-3)
    assert (fit.degrees_of_freedom, fit.reduced_chi2) == pytest.approx((peer.nfree, peer.redchi))
    area = peer.params["area"]
    assert fit.derived(lambda a, k, c: a / k + c) == pytest.approx((area.value, area.stderr), 1e-3)
    assert str(fit).count("(fixed)") == len(fixed)


@pytest.mark.parametrize("rows", [2, 3])
@pytest.mark.parametrize("solver", ["lowder", "dfols"])
def test_an_absolute_sigma_gives_errors_where_there_is_no_scatter(rows, solver):
    t, design = T[:rows], np.c_[np.ones(rows), T[:rows]]
    options = {"start": {"a": 0, "b": 0}, "sigma": 0.1, "absolute_sigma": True, "solver": solver}
    result = lm.fit(lambda t, a, b: a + b * t, t, 1 + 2 * t, **options)
    expected = 0.1 * np.sqrt(np.diag(np.linalg.inv(design.T @ design)))
    assert errors_of(result) == pytest.approx(expected, rel=1e-3)
    assert result.fit.interval()["a"] == pytest.approx(
        stats.norm.interval(0.95, 1, 0.1 * np.sqrt(np.linalg.inv(design.T @ design)[0, 0])), 1e-3
    )


def test_an_absolute_sigma_that_the_residuals_refute_is_questioned():
    fit = lm.fit(decay, T, Y, start=START, sigma=SIGMA / 5, absolute_sigma=True).fit
    assert f"the residuals are {np.sqrt(fit.reduced_chi2):.3g} times as large" in fit.note


def test_one_bound_holds_for_every_parameter_that_is_not_fixed():
    seen = []

    def model(t, a, k, c):
        seen.append([a, k, c])
        return decay(t, a, k, c)

    result = lm.fit(model, T, Y - 2, start=START | {"c": -1.5}, fixed="c", lower=0.9, upper=4)
    peer = curve_fit(lambda t, a, k: decay(t, a, k, -1.5), T, Y - 2, [3, 1], bounds=(0.9, 4))[0]
    assert result.x == pytest.approx([*peer, -1.5], rel=1e-5)
    assert (np.min(seen, axis=0) >= [0.9, 0.9, -1.5]).all()
    assert (np.max(seen, axis=0) <= [4, 4, -1.5]).all()


def test_a_search_by_ratios_stays_positive_and_crosses_decades():
    def model(t, a, k, c):
        assert k > 0
        return decay(1e6 * t, a, k, c)

    result = lm.fit(model, T, Y, start=START | {"k": 1e-8}, log=["k"], lower=-10)
    assert result.x * [1, 1e6, 1] == pytest.approx(curve_fit(decay, T, Y)[0], rel=1e-4)


def test_everything_may_be_fixed():
    result = lm.fit(decay, T, Y, start=START, fixed=START.keys(), log=["k"])
    assert (result.variables, result.fit.degrees_of_freedom) == (START, 30)
    assert result.fit.aic == pytest.approx(30 * np.log(np.mean((decay(T, **START) - Y) ** 2)))


@pytest.mark.parametrize(
    ("share", "count"), [(0.7, 14), (np.float32(0.85), 17), (0.99, 20), (1.0, 20)]
)
def test_a_share_counts_the_rows_that_have_data(share, count):
    y = np.where(np.arange(30) % 3, Y, np.nan)
    result = lm.fit(decay, T, y, start=START, keep=share, solver=lm.Lowder(explore=False))
    assert len(result.active) == count


def test_a_float_of_one_stays_a_count_where_one_row_is_a_fit():
    with pytest.warns(UserWarning, match='keep="all" for every row'):
        assert len(lm.fit(lambda t, a: a, T, Y, start={"a": 1}, keep=1.0).active) == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fixed": ["C"]}, "fixed: start has no parameter 'C'; did you mean 'c'"),
        ({"fixed": {"c": 2}}, "fixed must list names.*values in start"),
        ({"fixed": ["c"], "lower": {"c": 1}}, "'c' is held at its start, which lies outside"),
        ({"log": True}, "log must list names"),
        ({"log": ["c"], "start": START | {"c": 0}}, "'c'.*positive start"),
        ({"lower": [0, 0, 0]}, "or be one number for all"),
        ({"lower": np.nan}, "lower is NaN"),
        ({"absolute_sigma": True}, "needs sigma"),
        ({"absolute_sigma": "no", "sigma": 1}, "True or False"),
        ({"keep": 0.05}, "keep=0.05 gives 2.* than the 3 parameters"),
        ({"fix": ["c"]}, "did you mean 'fixed'"),
    ],
)
def test_a_mistake_is_named_before_any_call(options, message):
    with pytest.raises(lm.UsageError, match=message):
        lm.fit(lambda t, a, k, c: pytest.fail("called"), T, Y, **{"start": START} | options)
