import math
from concurrent.futures import ThreadPoolExecutor
from itertools import combinations

import numpy as np
import pytest
from scipy.optimize import least_squares, lsq_linear, minimize
from scipy.spatial.transform import Rotation

import lovomodel as lm

T = np.linspace(0, 4, 40)
TRUTH = np.array([1.0, 5.0, 0.8])
WRONG = list(range(0, 40, 5))
CLEAN = np.delete(np.arange(40), WRONG)


def curve(b):
    with np.errstate(all="ignore"):
        return b[0] + b[1] * np.exp(-b[2] * T)


DATA = curve(TRUTH) + 0.02 * np.random.default_rng(0).standard_normal(40)
DATA[WRONG] += np.random.default_rng(1).uniform(1, 3, 8)


def residuals(b):
    return curve(b) - DATA


BEST = least_squares(lambda b: residuals(b)[CLEAN], TRUTH, xtol=1e-15, ftol=1e-15, gtol=1e-15)


def fit(function=residuals, start=(2, 2, 2), size=40, keep=32, constraints=(), **variable):
    return lm.Problem(
        variables=[lm.Variable(name="b", start=start, **variable)],
        components=[lm.Residuals(function=function, size=size)],
        constraints=constraints,
        keep=keep,
    )


def regression(seed, size=12):
    """Four outliers of high leverage, which lead a local descent astray."""
    rng = np.random.default_rng(seed)
    design = np.column_stack([np.ones(size), rng.standard_normal((size, 2))])
    data = design @ (20 * rng.standard_normal(3)) + rng.standard_normal(size)
    design[:4, 1] += 6
    return design, data


@pytest.mark.parametrize("seed", range(8))
def test_linear_fits_reach_the_brute_force_optimum_in_five_gradients(seed):
    design, data = regression(seed)
    subsets = map(list, combinations(range(12), 7))
    best = min(np.linalg.lstsq(design[s], data[s])[1][0] for s in subsets)
    result = fit(lambda b: design @ b - data, np.zeros(3), 12, 7).solve(budget=20)
    assert result.fun == pytest.approx(best, rel=1e-8)
    assert (result.status, result.criticality) == ("converged", "strong")


@pytest.mark.parametrize("seed", range(4))
def test_bounded_linear_fits_reach_the_brute_force_optimum(seed):
    design, data = regression(seed, 10)
    fits = (
        lsq_linear(design[s], data[s], (-8, 8), method="bvls")
        for s in map(list, combinations(range(10), 6))
    )
    result = fit(lambda b: design @ b - data, np.zeros(3), 10, 6, lower=-8, upper=8).solve()
    assert result.fun == pytest.approx(2 * min(f.cost for f in fits), rel=1e-8)


def test_without_exploring_it_stays_with_the_nearest_subset():
    data = np.array([0.0, 0.3, 0.6, 9.0, 9.01, 9.02])
    problem = fit(lambda b: b - data, [1.0], 6, 3)
    assert problem.solve(lm.Lowder(explore=False)).x == pytest.approx([0.3])
    assert problem.solve().x == pytest.approx([9.01])


@pytest.mark.parametrize("start", [(2, 2, 2), (0, 0, 0), (1e-12, 1e-12, 1e-12), (1, 1, 1)])
def test_a_curve_is_fitted_and_the_run_stops_by_itself(start):
    result = fit(start=start).solve()
    assert (result.status, result.dropped) == ("converged", WRONG)
    assert result.x == pytest.approx(BEST.x, rel=1e-6)
    assert result.nfev < 300
    assert result.nit > 0
    assert result.stationarity < 1e-5


@pytest.mark.parametrize("factor", [1e-80, 1e80])
def test_no_unit_of_a_variable_or_of_the_residuals_matters(factor):
    units = np.array([1e-7, 1e9, 1e-4])
    result = fit(lambda b: factor * residuals(b / units), 2 * units).solve(budget=60)
    assert result.status == "converged"
    assert result.x == pytest.approx(BEST.x * units, rel=1e-6, abs=0)


def test_a_unit_that_is_far_too_small_does_not_pass_for_convergence():
    units = np.array([1e4, 1e8, 1])
    result = fit(lambda b: residuals(b / units), (0, 0, 1)).solve(lm.Lowder(explore=False))
    assert result.status == "converged"
    assert result.x == pytest.approx(BEST.x * units, rel=1e-6)


def test_an_ill_conditioned_fit_from_zero_converges():
    t, powers = np.arange(1, 30)[:, None] / 29, np.arange(12)

    def watson(x):
        slope, value = (powers * t ** (powers - 1.0)) @ x, t**powers @ x
        return np.r_[slope - value**2 - 1, x[0], x[1] - x[0] ** 2 - 1]

    result = fit(watson, np.zeros(12), 31, 31).solve(budget=600)
    assert result.status == "converged"
    assert result.fun == pytest.approx(4.72238e-10, rel=1e-5, abs=0)


def test_a_narrow_peak_far_from_zero_needs_no_scale():
    t = 2_450_000 + np.linspace(-5, 5, 50)

    def peak(b):
        return b[0] * np.exp(-(((t - b[1]) / b[2]) ** 2))

    data = peak([3, 2_450_000.4, 1.2])
    data[::7] += 2
    result = fit(lambda b: peak(b) - data, [2, 2_450_000, 1], 50, 42).solve()
    assert result.x - [0, 2_450_000, 0] == pytest.approx([3, 0.4, 1.2], rel=1e-6)


def test_a_variable_that_is_idle_at_the_start_is_not_thrown_far():
    def exact(b):  # math.exp raises where NumPy would give inf
        return [b[0] + b[1] * math.exp(-b[2] * t) - y for t, y in zip(T, 1e3 * DATA, strict=True)]

    assert fit(exact, (0, 0, 0)).solve().dropped == WRONG


def test_large_residuals_converge():
    t = np.arange(1, 21) / 5

    def brown_dennis(x):
        return (x[0] + t * x[1] - np.exp(t)) ** 2 + (x[2] + x[3] * np.sin(t) - np.cos(t)) ** 2

    result = fit(brown_dennis, [25, 5, -5, -1], 20, 20).solve()
    assert result.status == "converged"
    assert result.fun == pytest.approx(85822.2016263563, rel=1e-10)


def test_a_jacobian_that_vanishes_at_the_answer_converges():
    result = fit(lambda b: b**2 + 1, [2, -1], 2, 2).solve()
    assert result.status == "converged"
    assert result.fun == pytest.approx(2, abs=1e-10)


def test_a_restart_leaves_a_saddle():
    result = fit(lambda b: residuals([b[0], b[1] ** 2, BEST.x[2]]), (0, 0)).solve()
    assert result.fun == pytest.approx(2 * BEST.cost)


def test_rows_of_points_are_kept_or_dropped_whole():
    rng = np.random.default_rng(2)
    source = 10 * rng.standard_normal((60, 3))
    target = Rotation.from_rotvec([0.4, -0.5, 0.3]).apply(source) + 7
    target += 0.05 * rng.standard_normal((60, 3))
    target[:20] += [6, 0, 0]
    centred = [cloud[20:] - cloud[20:].mean(axis=0) for cloud in (target, source)]
    _, distance = Rotation.align_vectors(*centred)
    result = fit(
        lambda b: Rotation.from_rotvec(b[:3]).apply(source) + b[3:] - target, np.zeros(6), 60, 40
    ).solve(budget=70)
    assert result.dropped == list(range(20))
    assert result.fun == pytest.approx(distance**2, rel=1e-6)


def test_several_black_boxes_with_inputs_and_rows_of_other_widths():
    points = np.array([[1.0, 2.0], [1.2, 2.2], [50.0, 0.0]])
    result = lm.Problem(
        variables=[
            lm.Variable(name="b", start=[2, 2, 2]),
            lm.Variable(name="centre", shape=2),
            lm.Variable(name="unused", start=3),
        ],
        components=[
            lm.Residuals(function=residuals, inputs=["b"], size=40),
            lm.Residuals(function=lambda centre: points - centre, inputs=["centre"], size=3),
        ],
        keep=34,
    ).solve(lm.Lowder(), budget=300)
    assert result.status == "converged"
    assert result.fun <= 2 * BEST.cost + 0.04 + 1e-9
    assert 42 in result.dropped


@pytest.mark.parametrize(
    ("declared", "slack"),
    [
        (lm.Ball(center=0, radius=4.9), lambda b: 4.9**2 - b @ b),
        (lm.Halfspace(normal=[1, 1, 1], offset=6.5), lambda b: 6.5 - b.sum()),
        (lm.Simplex(total=6.5), lambda b: 6.5 - b.sum()),
        (lm.Box(lower=0, upper=4.8), lambda b: 4.8 - b[1]),
    ],
)
def test_sets_agree_with_slsqp(declared, slack):
    expected = minimize(
        lambda b: np.sum(residuals(b)[CLEAN] ** 2),
        TRUTH,
        method="SLSQP",
        constraints={"type": "ineq", "fun": slack},
        options={"ftol": 1e-14},
    )
    result = fit(constraints=[declared]).solve(budget=80)
    assert result.status == "converged"
    assert result.fun == pytest.approx(expected.fun, rel=1e-6)


def test_fixed_variables():
    level = BEST.x[0]
    result = fit(start=(level, 2, 2), lower=[level, 0, 0], upper=[level, 9, 9]).solve()
    assert result.x == pytest.approx(BEST.x, rel=1e-6)
    frozen = fit(lower=2, upper=2).solve()
    assert (frozen.status, frozen.nfev) == ("converged", 1)


@pytest.mark.parametrize("keep", [1, 2, 3])
def test_no_more_rows_than_variables_are_fitted_exactly(keep):
    result = fit(keep=keep).solve()
    assert result.status == "converged"
    assert result.fun < 1e-20


@pytest.mark.parametrize(
    "spoil",
    [
        lambda b, rng: np.where(np.arange(40) % 10 == 0, np.nan, residuals(b)),
        lambda b, rng: np.where(np.arange(40) % 10 == 0, 1e30 * b[0], residuals(b)),
        lambda b, rng: np.where(rng.random(40) < 0.02, np.inf, residuals(b)),
        lambda b, rng: np.nan if rng.random() < 0.2 else residuals(b),
        lambda b, rng: np.nan if b[2] > 1.5 else residuals(b),
    ],
    ids=["missing rows", "huge rows", "flaky rows", "flaky calls", "failed start"],
)
def test_failures_are_worked_around(spoil):
    rng = np.random.default_rng(3)
    result = fit(lambda b: spoil(b, rng)).solve()
    assert result.fun == pytest.approx(2 * BEST.cost, rel=1e-6)


@pytest.mark.parametrize(
    ("spoil", "loss"),
    [
        (lambda y, rng: y + 1e-6 * rng.standard_normal(40), 1e-3),
        (lambda y, rng: y + 1e-3 * rng.standard_normal(40), 0.05),
        (lambda y, rng: np.array([float(f"{v:.6g}") for v in y]), 1e-3),
        (lambda y, rng: y.astype(np.float32), 1e-3),
    ],
    ids=["slight noise", "noise", "six digits", "single precision"],
)
def test_slight_noise_and_rounding_converge_near_the_answer(spoil, loss):
    rng = np.random.default_rng(4)
    result = fit(lambda b: spoil(curve(b), rng) - DATA).solve()
    assert result.status == "converged"
    assert "noise" in result.message
    assert np.sum(residuals(result.x)[CLEAN] ** 2) < (1 + loss) * 2 * BEST.cost


@pytest.mark.parametrize(
    ("function", "status"),
    [
        (lambda b: DATA, "stalled"),
        (lambda b: np.nan, "failed"),
        (lambda b: np.nan if b[2] < 1.5 else residuals(b), None),
    ],
    ids=["constant", "always failing", "answer out of reach"],
)
def test_no_false_success(function, status):
    result = fit(function).solve(budget=200)
    assert not result.success
    assert status in (None, result.status)


def test_a_tie_between_subsets_is_weakly_critical():
    result = fit(lambda b: np.r_[b - 1, b + 1, 2, 2], [0.3], 4, 3).solve()
    assert (result.fun, result.criticality) == (pytest.approx(6), "weak")


def test_a_smaller_budget_makes_the_same_calls_and_claims_only_what_was_tested():
    def calls(budget):
        seen = []
        result = fit(lambda b: seen.append(b.tobytes()) or residuals(b)).solve(budget=budget)
        assert not result.success or result.fun == pytest.approx(2 * BEST.cost, rel=1e-8)
        return seen

    whole = calls(None)
    assert len(set(whole)) == len(whole)
    for budget in (1, 3, 10, 25, 50):
        assert calls(budget) == whole[:budget]


def test_workers_reach_the_same_answer():
    with ThreadPoolExecutor(3) as executor:
        result = fit().solve(executor=executor, workers=3, budget=80)
    assert result.x == pytest.approx(BEST.x, rel=1e-6)


def test_the_users_radii_and_scale_are_used():
    seen = []
    problem = fit(lambda b: seen.append(b) or residuals(b), scale=[1, 2, 4])
    problem.solve(lm.Lowder(initial_sample_radius=0.05), budget=4)
    assert np.abs(np.array(seen[1:]) - 2) == pytest.approx(np.diag([0.05, 0.1, 0.2]))


def test_many_rows_are_searched_by_a_sample_of_them():
    rng = np.random.default_rng(5)
    design = rng.standard_normal((12_000, 4))
    data = design @ [3, -1, 4, 2] + 0.01 * rng.standard_normal(12_000)
    design[:4000], data[:4000] = design[:4000] + 10, 0
    result = fit(lambda b: design @ b - data, np.zeros(4), 12_000, 7_500).solve(budget=25)
    assert result.x == pytest.approx([3, -1, 4, 2], abs=2e-3)
