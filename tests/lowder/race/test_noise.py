"""Noisy runs, judged by the true value at the point that they return."""

import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.optimize import least_squares

import lovomodel as lm
from lovomodel import benchmarks
from lovomodel._cli import main

AUTO = lm.Lowder(noise="auto")
CENTRES = np.array([[0, 0], [1, 0], [0, 1], [5, 5], [-4, 3.0]])
FLOORS = np.array([1, 1, 1, 0.5, 2])


def bowls(x):
    return ((x - CENTRES) ** 2).sum(axis=1) + FLOORS


def noisy(function, level, seed=0):
    rng = np.random.default_rng(seed)

    def call(x):
        value = function(x)
        return value + level * rng.standard_normal(np.shape(value))

    return call


def assert_sharp(result, true_value, best, level):
    assert result.status == "converged"
    assert true_value - best <= 0.1 * level
    assert abs(result.fun - true_value) <= 4 * result.fun_error <= 2 * level


@pytest.mark.parametrize("noise", ["0.1", "relative:0.01", "cells:0.01"])
def test_mix_is_solved_far_below_its_noise(noise):
    cases = [case for case in benchmarks.suite("mix", 3) if case.problem._flat().n <= 4][:3]
    for run in benchmarks.run(cases, [AUTO], noise=noise, gradients=50):
        assert run.true_value - run.best <= 0.1 * run.deviation
        assert abs(run.estimate - run.true_value) <= 4 * run.estimate_error <= 2 * run.deviation


def test_error_bars_hold_and_are_not_far_too_wide(problem, bowl):
    scores = []
    for seed in range(20):
        result = problem([noisy(bowl, 0.1, seed)], start=[2, 2, 0]).solve(AUTO, budget=150)
        scores.append((result.fun - bowl(result.x)) / result.fun_error)
    assert 0.5 < np.sqrt(np.mean(np.square(scores))) < 1.7


@pytest.mark.parametrize("units", [[1, 1, 1], [1e-6, 1, 1e5]])
@pytest.mark.parametrize("level", [1e-6, 0.01, 3])
def test_any_level_in_any_units(problem, bowl, units, level):
    result = problem([noisy(lambda x: bowl(x / units), level)], start=[0, 0, 0]).solve(AUTO)
    assert_sharp(result, bowl(result.x / units), 0, level)


def test_a_known_level_saves_the_calls_that_would_find_it(problem, bowl):
    result = problem([noisy(bowl, 0.1)], start=[2, 2, 0]).solve(lm.Lowder(noise=0.1), budget=90)
    assert bowl(result.x) < 0.05
    assert result.fun_error < 0.1


def test_components_hold_estimates_and_not_lucky_values(problem):
    components = [noisy(lambda x, i=i: bowls(x)[i], 0.1, i) for i in (0, 3)]
    result = problem(components, start=[2, 2]).solve(AUTO)
    assert [report.best for report in result.components] == pytest.approx([1, 0.5], abs=0.1)
    assert result.fun == result.values.min() == result.history[-1].fun
    assert result.complete
    assert "separate" not in result.message
    assert f"± {result.fun_error:.2g}" in str(result)
    assert lm.Result.model_validate_json(result.model_dump_json()) == result


def test_a_tie_is_named(problem):
    components = [noisy(lambda x, i=i: bowls(x)[i], 0.1, i) for i in (0, 1)]
    result = problem(components, start=[2, 2]).solve(AUTO, budget=300)
    assert "cannot separate" in result.message
    assert "'f0'" in result.message


@pytest.mark.parametrize("is_vector", [False, True])
@pytest.mark.parametrize(("keep", "best"), [(1, 0.5), (3, 3 + 4 / 3)])
def test_vectors_and_subsets(problem, is_vector, keep, best):
    components = [noisy(lambda x, i=i: bowls(x)[i], 0.05, i) for i in range(5)]
    if is_vector:
        components = [lm.ComponentVector(function=noisy(bowls, 0.05), size=5)]
    result = problem(components, keep=keep, start=[2, 2]).solve(AUTO)
    assert_sharp(result, np.sort(bowls(result.x))[:keep].sum(), best, 0.05 * keep**0.5)


@pytest.mark.parametrize("option", ["auto", 0.01])
def test_a_fit_estimates_the_residuals_without_their_noise(problem, option):
    times = np.linspace(0, 4, 30)
    data = 3 * np.exp(-0.7 * times) + 1 + 0.05 * np.random.default_rng(9).standard_normal(30)
    clean = np.setdiff1d(range(30), [3, 11, 20])
    data[[3, 11, 20]] += 2

    def residuals(x):
        return x[0] * np.exp(-x[1] * times) + x[2] - data

    best = 2 * least_squares(lambda x: residuals(x)[clean], [3, 0.7, 1]).cost
    fit = problem([lm.Residuals(function=noisy(residuals, 0.01), size=30)], 27, start=[1, 1, 0])
    result = fit.solve(lm.Lowder(noise=option))
    assert result.dropped == [3, 11, 20]
    assert_sharp(result, np.sum(residuals(result.x)[clean] ** 2), best, 0.02 * best**0.5)


def test_no_call_is_repeated_or_leaves_the_set(problem):
    points, function = [], noisy(lambda x: np.sum((x - [2, 0, 0]) ** 2), 0.01)
    declared = problem(
        [lambda x: points.append(x) or function(x)],
        constraints=[lm.Ball(center=[0, 0, 0], radius=1)],
        start=[0, 0.5, 0],
    )
    result = declared.solve(AUTO, budget=200)
    assert_sharp(result, np.sum((result.x - [2, 0, 0]) ** 2), 1, 0.01)
    assert np.linalg.norm(points, axis=1).max() <= 1 + 1e-12
    assert len({x.tobytes() for x in points}) == len(points) == result.nfev


def test_a_tolerance_ends_the_run(problem, bowl):
    solver = lm.Lowder(noise="auto", tolerance=0.05)
    result = problem([noisy(bowl, 0.1)], start=[2, 2, 0]).solve(solver, budget=1000)
    assert (result.status, result.nfev < 200) == ("converged", True)
    assert max(bowl(result.x), result.fun_error) <= 0.05


def test_a_tolerance_that_the_budget_cannot_reach_is_no_success(problem, bowl):
    solver = lm.Lowder(noise="auto", tolerance=1e-4)
    result = problem([noisy(bowl, 0.1)], start=[2, 2, 0]).solve(solver, budget=150)
    assert result.status == "budget"
    assert float(result.message.split("noise of about ")[1].split(",")[0]) == pytest.approx(
        0.1, 0.5
    )


def test_a_descent_that_the_budget_cuts_is_no_success(problem, rosenbrock):
    for seed in range(4):
        result = problem([noisy(rosenbrock, 0.01, seed)], start=[-1.2, 1]).solve(AUTO, budget=200)
        assert not result.success or rosenbrock(result.x) < 0.02


def test_a_run_that_ends_early_still_has_an_error_bar(problem, bowl):
    declared = problem([noisy(bowl, 0.1)], start=[2, 2, 0])
    result = declared.solve(lm.Lowder(noise=0.1), callback=lambda best: best.nfev > 9)
    assert (result.status, result.fun_error) == ("stopped", 0.1)
    assert "lucky" in result.message


def test_a_resumed_run_ends_as_the_unbroken_one(problem, bowl, tmp_path):
    function, values = noisy(bowl, 0.1), []
    whole = problem([lambda x: values.append(function(x)) or values[-1]], start=[2, 2, 0])
    unbroken, replay = whole.solve(AUTO, budget=200), iter(values)
    declared, journal = problem([lambda x: next(replay)], start=[2, 2, 0]), tmp_path / "j.jsonl"
    declared.solve(AUTO, budget=200, journal=journal, callback=lambda best: best.nfev == 130)
    resumed = declared.solve(AUTO, budget=200, journal=journal)
    assert (resumed.fun, resumed.fun_error) == (unbroken.fun, unbroken.fun_error)
    assert np.array_equal(resumed.x, unbroken.x)


def test_workers_and_maximising(bowl, chance):
    declared = lm.Problem(
        variables=[lm.Variable(name="x", start=[2, 2, 0])],
        components=[lambda x: 5 - bowl(x) + 0.1 * 12**0.5 * (chance(x) - 0.5)],
        maximize=True,
    )
    with ThreadPoolExecutor(4) as executor:
        result = declared.solve(AUTO, workers=4, executor=executor)
    assert bowl(result.x) < 0.01
    assert result.fun == pytest.approx(5, abs=4 * result.fun_error)


def test_failing_calls_and_penalty_values_are_left_out(problem, bowl, chance):
    function = noisy(bowl, 0.1)

    def fragile(x):
        return np.nan if chance(x) < 0.1 else 1e30 if chance(x, 1) < 0.03 else function(x)

    result = problem([fragile], start=[2, 2, 0.1]).solve(AUTO)
    assert_sharp(result, bowl(result.x), 0, 0.1)


def test_a_penalty_value_among_the_first_samples_freezes_no_variable(problem, bowl, chance):
    def solve(seed):
        function = noisy(bowl, 0.1, seed)

        def fragile(x):
            is_first_step = x[0] == x[1] == 2 and x[2] > 0.102
            is_penalty = chance(x, 1) < 0.03 or (is_first_step and x[2] < 0.2)
            return np.nan if chance(x) < 0.1 else 1e30 if is_penalty else function(x)

        return problem([fragile], start=[2, 2, 0.1]).solve(AUTO)

    reached = [bowl(result.x) for result in map(solve, range(20, 60, 2)) if result.success]
    assert len(reached) >= 18
    assert max(reached) < 0.05


@pytest.mark.parametrize("seed", range(8))
def test_failing_calls_do_not_hide_the_noise(problem, bowl, chance, seed):
    function = noisy(lambda x: 1200 + 100 * bowl(x), 5, seed)
    fragile = problem([lambda x: np.nan if chance(x, seed) < 0.2 else function(x)], start=[2, 2, 0])
    result = fragile.solve(AUTO, budget=300)
    assert abs(result.fun - 1200 - 100 * bowl(result.x)) <= 4 * result.fun_error <= 20
    assert not result.success or 100 * bowl(result.x) <= 5


def test_rounding_is_not_averaged_away(problem, bowl):
    result = problem([lambda x: round(bowl(x) + 0.033, 1)], start=[2, 2, 0]).solve(AUTO)
    assert abs(result.fun - bowl(result.x) - 0.033) <= 3 * result.fun_error


def test_smooth_problems_cost_no_more(problem, rosenbrock):
    fit = problem([lm.Residuals(function=lambda x: bowls(x) - 2, size=5)], 4, start=[2, 2])
    cases = [case.problem for case in benchmarks.suite("mix", 3)[:2]]
    for declared in [fit, problem([rosenbrock], start=[-1.2, 1]), *cases]:
        plain, careful = declared.solve(), declared.solve(AUTO)
        assert (careful.fun_error, careful.success) == (None, True)
        assert careful.nfev <= 1.1 * plain.nfev


@pytest.mark.parametrize("noise", ["0.1", "relative:0.01", "cells:0.1"])
def test_without_the_option_a_run_ends_near_the_answer_and_names_it(noise):
    for run in benchmarks.run(benchmarks.suite("mix", 0)[2:4], ["lowder"], noise=noise):
        assert (run.status, run.estimate_error) == ("stalled", None)
        assert run.true_value - run.best < 6 * run.deviation
        level = float(run.message.split("of about ")[1].split(",")[0])
        assert 'noise="auto"' in run.message
        assert 1 / 3 < level / run.deviation < 3


@pytest.mark.parametrize("noise", [0, -1.0, np.inf, np.nan, True, "yes"])
def test_a_bad_option_is_refused(noise):
    with pytest.raises(ValueError, match="noise"):
        lm.Lowder(noise=noise)


def test_a_target_is_not_reached_by_luck(problem, bowl):
    for target, status in (-0.1, "converged"), (0.1, "target"):
        declared = problem([noisy(bowl, 0.1)], start=[2, 2, 0])
        assert declared.solve(lm.Lowder(noise=0.1), target=target).status == status


def test_noise_on_the_command_line(tmp_path, capfd):
    (tmp_path / "model.py").write_text(
        "import random\n"
        "import lovomodel as lm\n"
        "draw = random.Random(0).gauss\n"
        "problem = lm.Problem(variables=[lm.Variable(name='x', start=3)],\n"
        "    components=[lambda x: (x[0] - 1) ** 2 + draw(0, 0.1)])\n"
    )
    for flag in "auto", "0.1":
        assert main(["solve", str(tmp_path / "model.py"), "--json", "--noise", flag]) == 0
        assert 0 < json.loads(capfd.readouterr().out)["fun_error"] < 0.05
    assert main(["solve", str(tmp_path / "model.py"), "--noise", "loud"]) == 2
    assert "positive number or auto" in capfd.readouterr().err


@pytest.mark.parametrize(("price", "active"), [(0.5, [1]), (1.5, [0])])
def test_a_component_that_cannot_move_takes_part(price, active):
    result = lm.Problem(
        variables=[lm.Variable(name="x", start=3), lm.Variable(name="p", lower=price, upper=price)],
        components=[
            lm.Component(function=noisy(lambda z: 1 + z[0] ** 2, 0.05)),
            lm.Component(function=lambda p: p, inputs=["p"]),
        ],
    ).solve(AUTO, budget=150)
    assert (result.active, result.fun) == (active, pytest.approx(min(price, 1), abs=0.03))


def test_a_run_ends_once_an_interval_has_no_new_numbers(problem):
    function = noisy(lambda x: ((x[0] - 1e15) / 2) ** 2, 0.1)
    result = problem([function], lower=1e15 - 4, upper=1e15 + 5, start=1e15 + 3).solve(AUTO)
    assert result.nfev <= 73  # the floats there are an eighth apart
    assert abs(result.x[0] - 1e15) <= 1
