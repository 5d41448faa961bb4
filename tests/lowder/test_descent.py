from itertools import groupby

import numpy as np
import pytest

import lovomodel as lm

LOCAL = [lm.Lowder(explore=False), lm.LowderLinear()]


def test_rosenbrock_within_250_calls(problem, rosenbrock):
    result = problem([rosenbrock], start=[-1.2, 1]).solve(budget=250)
    assert result.fun < 1e-10
    assert result.success


@pytest.mark.parametrize("solver", LOCAL, ids=lambda s: s.name)
def test_index_swaps_to_a_component_that_becomes_lower(problem, solver):
    first = lambda x: np.sum((x - 2) ** 2)  # noqa: E731
    second = lambda x: 3 * np.sum((x - 2.5) ** 2) - 4  # noqa: E731
    result = problem([first, second], start=[0, 0]).solve(solver)
    assert result.active == [1]
    assert result.x == pytest.approx([2.5, 2.5], abs=1e-6)
    assert (result.success, result.criticality) == (True, "strong")


@pytest.mark.parametrize("solver", LOCAL, ids=lambda s: s.name)
def test_local_method_stays_with_its_component(problem, solver):
    components = [lambda x: x @ x + 1, lambda x: np.sum((x - 9) ** 2)]
    assert problem(components, start=[1, 1]).solve(solver).fun == pytest.approx(1)


@pytest.mark.parametrize("nrhomax", [0, 3, 10])
def test_only_the_active_component_is_called_between_whole_evaluations(problem, bowl, nrhomax):
    log = []
    components = [
        lambda x, i=i: log.append((x.tobytes(), i)) or bowl(x) + 100 * i for i in range(3)
    ]
    result = problem(components, start=[0, 0, 0]).solve(lm.LowderLinear(nrhomax=nrhomax))
    others = [[i for _, i in calls if i] for _, calls in groupby(log, key=lambda call: call[0])]
    assert all(called in ([], [1, 2]) for called in others)
    assert 2 <= result.calls["f1"] <= result.nit / (nrhomax + 1) + 3


def test_component_is_modelled_in_its_inputs_only(native):
    def declare(padding):
        variables = [lm.Variable(name="a", start=[3, 4]), lm.Variable(name="b", shape=padding)]
        component = lm.Component(function=lambda a: np.sum((a - 1) ** 2), inputs=["a"])
        return lm.Problem(variables=variables, components=[component])

    small, large = declare(1).solve(native), declare(30).solve(native)
    assert large.variables["a"] == pytest.approx([1, 1], abs=1e-6)
    assert large.nfev <= small.nfev + 2


def test_many_variables_take_few_gradients(problem):
    weights, n = np.arange(1, 31), 30
    lowest = n**2 / (1 + np.sum(1 / weights))
    coupled = problem([lambda x: weights @ (x - 1) ** 2 + x.sum() ** 2], shape=n)
    assert coupled.solve(target=lowest + 1e-3, budget=6 * n).status == "target"


def test_fixed_entries_are_removed(problem, bowl, native):
    result = problem([bowl], lower=[-5, -1.2, -5], upper=[5, -1.2, 5]).solve(native)
    assert result.x == pytest.approx(bowl.centre, abs=1e-6)


@pytest.mark.parametrize(
    "function", [lambda x: x[0], lambda x: -x @ x, lambda x: x[0] - 2 * x[1]], ids=range(3)
)
def test_unbounded_problem_says_so(problem, native, function):
    result = problem([function], start=[0.1, 1]).solve(native)
    assert (result.status, result.success) == ("unbounded", False)


def test_unbounded_along_a_valley(problem):
    valley = problem([lambda x: x[0] + x[1] + (x[0] - x[1]) ** 2], start=[0, 1])
    assert valley.solve().status == "unbounded"


def test_saddle_at_the_start_is_left(problem, native):
    result = problem([lambda x: x[0] ** 2 - x[1] ** 2 + x[1] ** 4], start=[0, 0]).solve(native)
    assert result.fun == pytest.approx(-0.25)


def test_equal_values_on_the_first_samples_are_no_optimum(problem, native):
    # Symmetric about the middle of the linear solver's first step.
    assert problem([lambda x: (x[0] - 1) ** 2], start=[0.5, 0.5]).solve(native).fun < 1e-12
