import re

import numpy as np
import pytest

import lovomodel as lm


@pytest.mark.parametrize("units", [[1e-4, 1e5], [1, 1e9], [1e-9, 1]])
@pytest.mark.parametrize("told_by", ["start", "bounds", "scale"])
def test_variables_that_differ_by_1e9(problem, native, units, told_by):
    units = np.array(units)

    def f(x):
        a, b = x / units - [3, 2]
        return a * a + a * b + b * b

    variable = {
        "start": {"start": units},
        "bounds": {"lower": 0, "upper": 10 * units},
        "scale": {"scale": units},
    }[told_by]
    result = problem([f], **variable).solve(native)
    assert result.x / units == pytest.approx([3, 2], abs=1e-5)
    assert result.success


@pytest.mark.parametrize("size", [1e-18, 1e-150, 1e150])
def test_units_of_the_values_do_not_matter(problem, bowl, native, size):
    result = problem([lambda x: size * (1 + bowl(x))], shape=3).solve(native)
    assert result.x == pytest.approx(bowl.centre, abs=1e-6)
    assert result.success


def test_values_near_1e12_are_solved_as_far_as_rounding_allows(problem, bowl, native):
    result = problem([lambda x: 1e12 + bowl(x)], shape=3).solve(native)
    assert bowl(result.x) < 4 * np.spacing(1e12)
    assert (result.status, result.success) == ("stalled", False)
    assert "Rounding" in result.message


@pytest.mark.parametrize("edge", [0, 1])
def test_interval_1e_9_wide(problem, bowl, native, edge):
    result = problem([bowl], lower=[edge, -5, -5], upper=[edge + 1e-9, 5, 5]).solve(native)
    rest = np.linalg.solve(bowl.matrix[1:, 1:], bowl.matrix[1:, 0] * (bowl.centre[0] - edge))
    assert result.x[1:] == pytest.approx(bowl.centre[1:] + rest, abs=1e-5)
    assert result.success


@pytest.mark.parametrize("solver", [lm.Lowder(), lm.LowderLinear(), lm.LowderLinear(maxcrit=1)])
def test_corner_is_reached_exactly_and_passes_the_test(problem, bowl, solver):
    result = problem([bowl], lower=[1, 1, 3], upper=9).solve(solver)
    assert result.x.tolist() == [1, 1, 3]
    assert (result.success, result.stationarity) == (True, 0)


def test_loose_bounds_cost_no_accuracy(problem, rosenbrock):
    result = problem([rosenbrock], shape=2, lower=-1e6, upper=1e6).solve()
    assert result.x == pytest.approx([1, 1], abs=1e-6)


def test_loose_bounds_give_no_false_success(problem, rosenbrock):
    result = problem([rosenbrock], shape=2, lower=-1e6, upper=1e6).solve("lowder-linear")
    assert not result.success or result.fun < 1e-6


@pytest.mark.parametrize("start", [[1e-9, 1e-17, 1], [1e-12] * 3, [1e-300, 0, -1e-5]])
def test_tiny_start_is_not_taken_for_a_tiny_unit(problem, bowl, start):
    result = problem([lambda x: 5 + bowl(x)], start=start).solve()
    assert result.x == pytest.approx(bowl.centre, abs=1e-6)


@pytest.mark.parametrize("salt", range(3))
def test_noise_stalls_near_the_noise_level(problem, rosenbrock, chance, salt):
    noisy = problem([lambda x: rosenbrock(x) + 1e-3 * (2 * chance(x, salt) - 1)], start=[-1.2, 1])
    result = noisy.solve(budget=600)
    assert rosenbrock(result.x) < 2e-2
    assert (result.status, result.success) == ("stalled", False)
    assert "noise" in result.message


@pytest.mark.parametrize("text", ["{:.6g}", "{:.5f}"])
def test_printed_values_converge_to_their_last_digit(problem, bowl, native, text):
    result = problem([lambda x: float(text.format(1 + bowl(x)))], shape=3).solve(native)
    assert bowl(result.x) < 1e-4
    assert result.status == "converged"
    assert "rounded" in result.message
    assert (
        bowl(result.x) <= float(re.search(r"accurate to about (\S+)\.", result.message)[1]) < 1e-4
    )


def test_ridge_of_a_kink_is_not_called_a_minimum(problem, native):
    kink = problem([lambda x: 3 * abs(x[0] - x[1]) + 0.1 * (x.sum() - 2) ** 2], start=[-3, 1])
    result = kink.solve(native)
    assert not result.success or result.fun < 1e-6


def test_constant_is_stationary(problem, native):
    assert problem([lambda x: 5.0], shape=2).solve(native).success


def test_small_entry_of_a_start_in_a_set_keeps_the_common_unit(problem, bowl):
    ball = problem([bowl], start=[0.005, 0.5, 0.2], constraints=[lm.Ball()])
    assert ball._flat().scale.tolist() == [1, 1, 1]
