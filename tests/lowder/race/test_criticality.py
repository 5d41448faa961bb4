import numpy as np
import pytest

import lovomodel as lm


def test_tie_between_stationary_components_is_strong(problem, bowl, native):
    result = problem([bowl, lambda x: 2 * bowl(x)], shape=3).solve(native)
    assert result.criticality == "strong"


@pytest.mark.parametrize("solver", [lm.Lowder(explore=False), lm.LowderLinear()])
def test_weakly_critical_start_is_left(problem, solver):
    # Both are 0 at the corner, and only the first is stationary there.
    components = [lambda x: x[0], lambda x: x[0] ** 2 - x[0]]
    result = problem(components, start=0, lower=0, upper=2).solve(solver)
    assert result.fun == pytest.approx(-0.25)


def test_tie_between_subsets_is_only_known_to_be_weak(problem, native):
    result = problem([lambda x: x @ x + 1] * 3, keep=2, start=[1, 1]).solve(native)
    assert (result.success, result.criticality) == (True, "weak")


def test_unfinished_run_claims_nothing(problem, rosenbrock, native):
    result = problem([rosenbrock], start=[-1.2, 1]).solve(native, budget=20)
    assert (result.status, result.success, result.criticality) == ("budget", False, None)
    assert result.stationarity > 1e-4


@pytest.mark.parametrize("budget", range(20, 140, 7))
def test_success_always_refers_to_the_returned_point(problem, budget):
    components = [lambda x, c=c: np.sum(np.cosh(x - c)) - c for c in (0.5, 1.0, 2.0)]
    result = problem(components, start=[0, 0]).solve(budget=budget)
    centre = (0.5, 1.0, 2.0)[result.active[0]]
    assert not result.success or result.x == pytest.approx([centre] * 2, abs=1e-5)
