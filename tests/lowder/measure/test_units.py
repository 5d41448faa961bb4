"""The right answer in the user's own units, with no `scale`."""

import logging
import math
import re

import numpy as np
import pytest
from scipy.optimize import least_squares

import lovomodel as lm
from lovomodel import benchmarks

REWRITINGS = ["zeros", "ones", "offset", "loose"]
SHARES = np.linspace(0, 1, 40)
SCATTER = np.random.default_rng(0).standard_normal(40)


def fit(residuals, start, keep=40, **variable):
    return lm.Problem(
        variables=[lm.Variable(name="b", start=start, **variable)],
        components=[lm.Residuals(function=residuals, size=40)],
        keep=keep,
    )


def least_sum(data, rows=slice(None)):
    return np.polyfit(SHARES[rows], data[rows], 1, full=True)[1][0]


@pytest.mark.parametrize("kind", REWRITINGS)
def test_rewritten_problems_are_solved_in_little_more_than_the_plain_calls(kind):
    cases = benchmarks.suite("mix", 1)[:6]
    runs = list(
        benchmarks.run(cases, "lowder", gradients=40, stop_at=1e-5, rewrite=["plain", kind])
    )
    assert all(run.status == "stopped" for run in runs)
    ratios = [new.nfev / old.nfev for old, new in zip(runs[:6], runs[6:], strict=True)]
    assert np.exp(np.log(ratios).mean()) < 1.5


@pytest.mark.parametrize(("name", "kind"), [("cx6", "zeros"), ("cx35", "ones")])
def test_a_boundary_does_not_hide_a_unit_that_is_far_too_small(name, kind):
    """Steps that slide along a curved boundary mix the variables."""
    case = next(case for case in benchmarks.suite("cx", 1) if case.name == name)
    (run,) = benchmarks.run([case], "lowder", seed=1, rewrite=[kind])
    assert run.status == "converged"
    assert run.history[-1][1] == pytest.approx(case.best, abs=1e-8)
    assert run.nfev < 12 * run.gradient_calls


@pytest.mark.parametrize("kind", REWRITINGS)
def test_rewritten_fits_keep_their_answers(kind):
    for run in benchmarks.run(benchmarks.suite("trim", 2)[::5], "lowder", rewrite=kind):
        assert (run.status, run.history[-1][1]) == ("converged", pytest.approx(run.best, rel=1e-6))


@pytest.mark.parametrize("height", [1e14, 1e22])
@pytest.mark.parametrize("start", [[0, 0], [1, 1]])
def test_line_through_huge_values(height, start):
    data = height * (1 + 2 * SHARES + SCATTER / 200)
    result = fit(lambda b: b[0] * SHARES + b[1] - data, start).solve()
    assert (result.success, result.fun) == (True, pytest.approx(least_sum(data), rel=1e-6))


@pytest.mark.parametrize("span", [86400, 60])
@pytest.mark.parametrize("wrong", [[], [2, 17, 30]])
def test_line_against_unix_time(span, wrong):
    times, data = 1.8e9 + span * SHARES, 3 + 5 * SHARES + SCATTER / 20
    data[wrong] += 4
    result = fit(lambda b: b[0] * times + b[1] - data, [0, 0], 40 - len(wrong)).solve()
    assert (result.success, result.dropped) == (True, wrong)
    assert result.fun == pytest.approx(least_sum(data, result.active), rel=1e-4)


@pytest.mark.parametrize("span", [3e7, 86400, 3600, 60])
@pytest.mark.parametrize("start", [[0, 0], [1, 1]])
def test_line_against_unix_time_as_one_value(problem, span, start):
    times, data = 1.8e9 + span * SHARES, 3 + 5 * SHARES + SCATTER / 20
    result = problem([lambda b: np.sum((b[0] * times + b[1] - data) ** 2)], start=start).solve()
    assert (result.success, result.fun) == (True, pytest.approx(least_sum(data), rel=1e-4))


def test_slow_decay_from_zero():
    times = 200 + 5000 * SHARES
    data = 60 * np.exp(-times / 900) + 7 + 0.3 * SCATTER

    def residuals(b):
        with np.errstate(all="ignore"):
            return b[0] * np.exp(-b[1] * times) + b[2] - data

    best = least_squares(residuals, [60, 1 / 900, 7], x_scale=[60, 1e-3, 7], ftol=1e-14)
    assert fit(residuals, [0, 0, 0]).solve().fun == pytest.approx(2 * best.cost, rel=1e-6)


@pytest.mark.parametrize("start", [0, 1, 4e-12])
def test_answer_of_picofarads(problem, start):
    result = problem([lambda x: (x[0] / 3e-12 - 1) ** 2], start=[start], lower=0).solve()
    assert (result.success, result.x[0]) == (True, pytest.approx(3e-12, rel=1e-3, abs=0))


@pytest.mark.parametrize("upper", [1e9, 1e20, np.finfo(float).max])
def test_upper_bound_that_stands_for_infinity(problem, upper):
    result = problem([lambda x: x[0] + 4 / x[0]], lower=[1e-12], upper=[upper]).solve()
    assert (result.success, result.x[0]) == (True, pytest.approx(2, rel=1e-4))


def test_answer_far_beyond_the_start_is_not_taken_for_unbounded(problem):
    result = problem([lambda x: np.sum((x / 1e17 - [2, 3]) ** 2)], start=[1e3, 1e3]).solve()
    assert (result.success, result.x.tolist()) == (True, pytest.approx([2e17, 3e17], rel=1e-5))


def test_units_may_differ_between_components(problem, bowl):
    units = np.array([1e-4, 1, 1e4])
    components = [lambda x: 0.1 + bowl(x * units) / 50, lambda x: bowl(x / units)]
    result = problem(components, shape=3).solve()
    assert (result.success, result.active) == (True, [1])
    assert result.x / units == pytest.approx(bowl.centre, abs=1e-5)


@pytest.mark.parametrize("size", [1e3, 1e6])
def test_loser_that_only_looks_flat_is_not_parked(problem, bowl, size):
    components = [lambda x: 1 + bowl(x) / 50, lambda x: bowl(x / size)]
    assert problem(components, shape=3).solve().active == [1]


@pytest.mark.parametrize("seed", range(6))
def test_narrow_valley_wins_when_it_is_the_lowest(problem, bowl, seed):
    rng = np.random.default_rng(seed)
    axes = np.linalg.qr(rng.standard_normal((3, 3)))[0] * np.array([1, 1e3, 1e3])[:, None]
    components = [lambda x: 0.3 + bowl(x), lambda x: np.sum((axes @ (x - 2)) ** 2)]
    assert problem(components, shape=3).solve().fun < 1e-8


def test_ignored_variable_is_no_obstacle_and_stays_near(problem, bowl, native):
    result = problem([lambda x: bowl(x[:3])], start=[0, 0, 0, 7]).solve(native)
    assert result.success
    assert abs(result.x[3]) < 100


def test_error_in_a_far_test_of_an_idle_variable_does_not_end_the_run(problem):
    idle = problem([lambda x: (x[0] - 1) ** 2 + 0 * math.exp(x[1])], shape=2)
    result = idle.solve(lm.Lowder(restarts=0))
    assert (result.success, result.failures > 0) == (True, True)


def test_variable_that_has_lost_its_effect_is_named():
    data = 1 + np.exp(-SHARES)  # a falling curve, which this rising model fits best when flat
    problem = lm.Problem(
        variables=[lm.Variable(name="level", start=1), lm.Variable(name="rate", start=500)],
        components=[
            lm.Residuals(
                function=lambda x: x[0] - np.exp(-abs(x[1]) * (1 + SHARES)) - data, size=40
            )
        ],
        keep=40,
    )
    result = problem.solve(lm.Lowder(explore=False))
    assert (result.status, "depend on rate" in result.message) == ("stalled", True)


def test_flat_minimum_is_converged(problem):
    dead_zone = problem([lambda x: max(x[0] - 1, 0) ** 2 + (x[1] - 2) ** 2 + 3], start=[4, 0])
    result = dead_zone.solve()
    assert (result.success, result.fun) == (True, pytest.approx(3, abs=1e-9))


def test_declared_scale_is_respected(problem, bowl, caplog):
    with caplog.at_level(logging.INFO, "lovomodel"):
        result = problem([lambda x: bowl(x * [1, 1, 1e3])], shape=3, scale=1).solve()
    assert result.success
    assert "rescales" not in caplog.text


@pytest.mark.parametrize("change", [lambda f: 1e15 * f, lambda f: 1e-15 * f, lambda f: f + 1e4])
def test_units_of_the_values_change_neither_answer_nor_cost(change):
    ratios = []
    for case in benchmarks.suite("mix", 1)[:3]:
        changed = [lambda x, c=c: change(c.function(x)) for c in case.problem.components]
        plain = case.problem.solve()
        result = case.problem.model_copy(update={"components": changed}).solve()
        assert result.success
        assert result.x == pytest.approx(plain.x, abs=1e-3)
        ratios.append(result.nfev / plain.nfev)
    assert np.mean(ratios) == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("seed", [0, 3, 7])
def test_optimum_at_a_vertex_is_converged(problem, seed):
    cost = np.random.default_rng(seed).normal(size=5)
    ball = lm.L1Ball(center=0.2, radius=0.4)
    region = [lm.Simplex(), ball]
    declared = problem([lambda x: cost @ x + 0.1 * x @ x], shape=5, constraints=region)
    result = declared.solve()
    assert result.success
    assert declared.project(result.x - cost - 0.2 * result.x) == pytest.approx(result.x, abs=1e-7)


def test_log_gives_each_iteration_and_each_decision(problem, bowl, caplog):
    units = np.array([1e-4, 1, 1e4])
    components = [lambda x: bowl(x / units), lambda x: 5 + bowl(x / units + 1)]
    with caplog.at_level(logging.DEBUG, "lovomodel"):
        result = problem(components, shape=3).solve()
    steps = re.findall(
        r"iteration \d+: (trust region|criticality), δ=\S+ Δ=\S+ ρ=\S+ π=", caplog.text
    )
    assert 0.8 * result.nit <= len(steps) <= result.nit
    for decision in (
        "rescales, as",
        "'f1' is parked: it is",
        "'f0' stops, converged",
        "restarts end",
    ):
        assert decision in caplog.text
