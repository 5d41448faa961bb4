"""`Result.fit` against covariances that are worked out here, from exact Jacobians."""

import numpy as np
import pytest
from scipy import stats
from scipy.linalg import null_space
from scipy.optimize import curve_fit

import lovomodel as lm

T = np.linspace(0, 4, 40)
NOISE = np.random.default_rng(1).normal(0, 0.02, 40)
START = {"level": 2.0, "height": 2.0, "rate": 2.0}


def decay(t, level, height, rate):
    return level + height * np.exp(-rate * t)


Y = decay(T, 1, 5, 0.8) + NOISE


def textbook(x, rows=slice(None), normals=None, y=Y):
    """s²(JᵀJ)⁻¹, among the moves that are orthogonal to `normals`."""
    t, fall = T[rows], np.exp(-x[2] * T[rows])
    basis = np.eye(3) if normals is None else null_space(np.atleast_2d(normals))
    jacobian = np.column_stack([np.ones(len(t)), fall, -x[1] * t * fall]) @ basis
    variance = np.sum((decay(t, *x) - y[rows]) ** 2) / (len(t) - basis.shape[1])
    return variance * basis @ np.linalg.inv(jacobian.T @ jacobian) @ basis.T


def errors(result):
    return np.concatenate([np.ravel(error) for error in result.fit.stderr.values()])


def declared(function, start=(2, 2, 2), size=40, keep="all", **variable):
    return lm.Problem(
        variables=[lm.Variable(name="b", start=start, **variable)],
        components=[lm.Residuals(function=function, size=size)],
        keep=keep,
    )


@pytest.mark.parametrize("solver", ["lowder", "dfols", "cobyqa"])
def test_errors_are_those_of_curve_fit(solver):
    sigma = 0.01 * (1 + T)
    x, covariance = curve_fit(decay, T, Y, [1, 5, 1], sigma=sigma)
    result = lm.fit(decay, T, Y, start=START, sigma=sigma, solver=solver)
    deviations, residuals = np.sqrt(covariance.diagonal()), (decay(T, *x) - Y) / sigma
    assert result.fit.covariance == pytest.approx(covariance, rel=1e-3)
    assert errors(result) == pytest.approx(deviations, rel=1e-4)
    correlation = covariance / np.outer(deviations, deviations)
    assert result.fit.correlation == pytest.approx(correlation, abs=1e-4)
    assert result.fit.residuals == pytest.approx(residuals, abs=1e-3)
    assert result.fit.reduced_chi2 == pytest.approx(residuals @ residuals / 37)
    assert (result.fit.degrees_of_freedom, result.fit.note) == (37, "")


@pytest.mark.parametrize("solver", ["lowder", "dfols"])
def test_the_final_test_pays_for_the_jacobian(solver):
    whole = lm.fit(decay, T, Y, start=START, solver=solver)
    assert np.isfinite(errors(whole)).all()
    # So the last call belongs to that test.
    assert lm.fit(decay, T, Y, start=START, solver=solver, budget=whole.nfev - 1).status == "budget"


def test_further_calls_are_counted_and_keep_to_the_budget_and_the_bounds():
    calls = []

    def exact(b):
        calls.append(b)
        return decay(T, *b) - decay(T, 1, 5, 0.8)

    problem = declared(exact, lower=0.5, upper=[3, 5, 3])
    whole = problem.solve()
    assert whole.nfev == len(calls)
    assert (np.array(calls) <= [3, 5, 3]).all()
    assert (errors(whole)[[0, 2]] < 1e-7).all()
    short = problem.solve(budget=whole.nfev - 1)
    assert (short.status, short.nfev) == ("converged", whole.nfev - 1)
    assert np.isnan(errors(short)).all()
    assert "budget" in short.fit.note


@pytest.mark.parametrize("settings", [{"budget": 9}, {"target": 1.0}, {"time_limit": 0}])
def test_a_run_that_is_cut_short_gives_residuals_and_no_errors(settings):
    result = lm.fit(decay, T, Y, start=START, **settings)
    assert np.isnan(errors(result)).all()
    assert np.isnan(result.fit.covariance).sum() == 9
    assert result.fit.residuals == pytest.approx(decay(T, *result.x) - Y)
    assert "did not reach a minimum" in str(result)
    assert lm.Result.model_validate_json(result.model_dump_json()) == result


def test_a_stall_far_from_the_minimum_gives_no_errors():
    def walled(b):
        return decay(T, *b) - Y if b[1] < 4 else np.nan

    result = declared(walled).solve(lm.Lowder(restarts=0), budget=2000)
    assert result.status == "stalled"
    assert not np.isfinite(errors(result)).any()


def test_log_variables_have_errors_in_the_users_units():
    result = declared(lambda b: decay(T, *b) - Y, log=True).solve()
    assert result.fit.covariance == pytest.approx(textbook(result.x), rel=1e-4)


@pytest.mark.parametrize("unit", [1e-12, 1e9])
def test_units_do_not_matter(unit):
    start = {"level": 2 * unit, "height": 2 * unit, "rate": 2 / unit}
    result = lm.fit(decay, T * unit, Y * unit, start=start)
    units = np.array([unit, unit, 1 / unit])
    expected = np.sqrt(textbook(result.x / units).diagonal())
    assert errors(result) / units == pytest.approx(expected, rel=1e-4)


def test_nearly_dependent_parameters_keep_their_errors():
    seconds, y = 1.7e9 + 100 * T, 2 * T + NOISE
    result = lm.fit(lambda t, a, b: a + b * t, seconds, y, start={"a": 0, "b": 0})
    line = stats.linregress(seconds, y)
    assert errors(result) == pytest.approx([line.intercept_stderr, line.stderr], rel=1e-3)


def test_rounded_values_give_the_same_errors():
    result = lm.fit(lambda t, **p: decay(t, **p).round(4), T, Y, start=START)
    assert errors(result) == pytest.approx(np.sqrt(textbook(result.x).diagonal()), rel=0.02)


def test_a_matrix_of_parameters_and_rows_of_several_residuals():
    rng = np.random.default_rng(0)
    design = rng.standard_normal((30, 2))
    y = design @ rng.standard_normal((2, 3)) + 0.1 * rng.standard_normal((30, 3))
    y[4] += 3
    result = lm.fit(lambda x, gain: x @ gain, design, y, start={"gain": np.zeros((2, 3))}, keep=29)
    good = np.delete(design, 4, axis=0)
    variance = np.linalg.lstsq(good, np.delete(y, 4, axis=0))[1].sum() / (29 * 3 - 6)
    expected = np.sqrt(variance * np.linalg.inv(good.T @ good).diagonal())
    assert result.fit.stderr["gain"] == pytest.approx(np.tile(expected[:, None], 3), rel=1e-5)
    assert "gain[1, 2]" in str(result)


def test_several_black_boxes_of_different_widths():
    pairs = lm.Residuals(
        name="late", function=lambda b: (decay(T, *b) - Y)[20:].reshape(10, 2), size=10, inputs="b"
    )
    singles = lm.Residuals(
        name="early", function=lambda b: (decay(T, *b) - Y)[:20], size=20, inputs="b"
    )
    variables = [lm.Variable(name="b", start=[2, 2, 2]), lm.Variable(name="unread", start=1)]
    result = lm.Problem(variables=variables, components=[singles, pairs], keep="all").solve()
    assert result.fit.covariance[:3, :3] == pytest.approx(textbook(result.x[:3]), rel=1e-4)
    assert (result.fit.undetermined, result.fit.degrees_of_freedom) == (["unread"], 37)
    assert np.isnan(result.fit.residuals).sum(axis=0).tolist() == [0, 20]
    assert result.fit.to_pandas()["component"].tolist() == 20 * ["early"] + 10 * ["late"]


@pytest.mark.parametrize("solver", ["lowder", "dfols"])
@pytest.mark.parametrize(
    ("model", "named", "kept"),
    [
        (lambda t, a, b, c, d: decay(t, a, b * d, c), ["b", "d"], [0, 2]),
        (lambda t, a, b, c, d: decay(t, a + d, b, c), ["a", "d"], [1, 2]),
        (lambda t, a, b, c, d: decay(t, a, b, c / d), ["c", "d"], [0, 1]),
        (lambda t, a, b, c, d: decay(t, a, b, c), ["d"], [0, 1, 2]),
    ],
)
def test_undetermined_parameters_are_named_and_the_others_keep_their_errors(
    model, named, kept, solver
):
    result = lm.fit(model, T, Y, start={"a": 2, "b": 2, "c": 2, "d": 1.5}, solver=solver)
    expected = np.sqrt(textbook(curve_fit(decay, T, Y, [1, 5, 1])[0]).diagonal())
    assert result.fit.undetermined == named
    assert [result.fit.stderr[name] for name in named] == [np.inf] * len(named)
    assert errors(result)[kept] == pytest.approx(expected[kept], rel=1e-3)
    assert f"do not determine {', '.join(named)}." in result.message


def test_an_exact_fit_still_names_what_it_does_not_determine():
    result = lm.fit(lambda t, a, b, c: a * b * t + c, T, 6 * T + 1, start=dict.fromkeys("abc", 2))
    assert result.fit.undetermined == ["a", "b"]
    assert result.fit.stderr["c"] < 1e-7


@pytest.mark.parametrize("solver", ["lowder", "dfols"])
@pytest.mark.parametrize("upper", [9, 1.1])
def test_a_parameter_on_a_bound_or_fixed_is_held(upper, solver):
    bounds = {"lower": {"level": 1.1}, "upper": {"level": upper}}
    result = lm.fit(decay, T, Y, start=START, solver=solver, **bounds)
    expected = textbook(result.x, normals=[1, 0, 0])
    assert result.fit.covariance[1:, 1:] == pytest.approx(expected[1:, 1:], rel=1e-4)
    line = next(line for line in str(result).splitlines() if line.startswith("level"))
    if upper == 1.1:
        assert (result.fit.stderr["level"], result.fit.at_bound) == (0, [])
        assert line.endswith("(fixed)")
    else:
        assert np.isnan(result.fit.stderr["level"])
        assert result.fit.at_bound == ["level"]
        assert line.endswith("(on a bound)")


@pytest.mark.parametrize(
    ("constraint", "normal", "is_on_face"),
    [
        (lm.Linear(matrix=[[1, 1, 0]], lower=5.9, upper=5.9), lambda x: [1, 1, 0], False),
        (lm.Halfspace(normal=[1, 1, 0], offset=5.9), lambda x: [1, 1, 0], True),
        (lm.Halfspace(normal=[1, 1, 0], offset=6.1), lambda x: None, False),
        (lm.Ball(radius=5), lambda x: x, True),
    ],
)
def test_errors_respect_equalities_and_active_constraints(constraint, normal, is_on_face):
    result = lm.fit(decay, T, Y, start=START, constraints=[constraint])
    expected = textbook(result.x, normals=normal(result.x))
    assert result.fit.covariance == pytest.approx(expected, rel=2e-3)
    assert ("boundary" in result.fit.note) == is_on_face


def test_shares_on_a_simplex_of_which_one_is_zero():
    design = np.random.default_rng(2).uniform(0, 1, (40, 3))
    y = design @ [0.7, 0.5, -0.2] + NOISE
    start = {"share": np.full(3, 1 / 3)}
    result = lm.fit(lambda x, share: x @ share, design, y, start=start, constraints=[lm.Simplex()])
    expected = np.sqrt(result.fun / 39) / np.linalg.norm(design[:, 0] - design[:, 1])
    assert result.fit.at_bound == ["share[2]"]
    assert errors(result)[:2] == pytest.approx([expected, expected], rel=1e-4)


def test_clear_outliers_leave_the_errors_of_the_good_rows():
    y = Y + 2 * np.isin(range(40), [3, 11, 12, 30])
    problem = declared(lambda b: decay(T, *b) - y, keep=36)
    for result in problem.solve(), lm.choose_keep(problem).result:
        assert result.fit.outliers == [3, 11, 12, 30]
        assert result.fit.covariance == pytest.approx(textbook(result.x, result.active), rel=1e-4)


def test_trimming_good_rows_widens_the_errors_by_the_known_factor():
    result = lm.fit(decay, T, Y, start=START, keep=32)
    inliers = np.argsort(np.abs(result.fit.residuals))[: result.fit.degrees_of_freedom + 3]
    share = 32 / len(inliers)
    q = stats.norm.ppf((1 + share) / 2)
    refitted = curve_fit(decay, T[inliers], Y[inliers], result.x)[0]
    lowest, here = (np.sum((decay(T, *x) - Y)[inliers] ** 2) for x in (refitted, result.x))
    expected = textbook(result.x, inliers) * lowest / here / (share - 2 * q * stats.norm.pdf(q))
    assert len(inliers) >= 36
    assert result.fit.covariance == pytest.approx(expected, rel=1e-3)  # s² is refitted linearly
    assert f"keep={len(inliers)}" in result.fit.note


@pytest.mark.parametrize("width", [1, 2])
def test_intervals_hold_the_truth_when_good_rows_are_trimmed(width):
    held = []
    for seed in range(60 // width):
        y = np.random.default_rng(seed).standard_normal((80, width))
        problem = declared(lambda b, y=y: b - y, np.ones(width), size=80, keep=60)
        result = problem.solve(lm.Lowder(explore=False))
        held.extend(np.abs(result.x) <= 1.96 * errors(result))
    assert 0.88 <= np.mean(held) < 1


def test_as_many_rows_as_parameters_give_no_errors():
    result = lm.fit(lambda t, a, b: a + b * t, [0, 1], [1, 3], start={"a": 0, "b": 0})
    assert result.x == pytest.approx([1, 2])
    assert np.isnan([*errors(result), result.fit.reduced_chi2]).all()
    assert "too few" in result.fit.note


def test_only_residuals_have_a_fit():
    rows = lm.Residuals(function=lambda x: x - 1, size=1)
    variables = [lm.Variable(name="x", start=3)]
    assert lm.Problem(variables=variables, components=[rows, np.sum]).solve(budget=4).fit is None


def test_a_gap_in_the_data_is_no_failed_call(caplog):
    y = np.where(np.arange(40) == 7, np.nan, Y)
    result = declared(lambda b: decay(T, *b) - y, keep=39).solve()
    assert (result.failures, result.fit.missing, result.fit.outliers) == (0, [7], [])
    assert result.fit.covariance == pytest.approx(textbook(result.x, result.active), rel=1e-4)
    assert not caplog.records


def test_a_row_that_fails_only_at_first_is_no_gap():
    lost = []

    def residuals(b):
        lost.append(b[2] > 1.5)
        return np.where(lost[-1] & (np.arange(40) == 7), np.nan, decay(T, *b) - Y)

    result = declared(residuals, keep=39).solve()
    assert lost[0]
    assert (result.failures, result.fit.missing) == (sum(lost), [])
