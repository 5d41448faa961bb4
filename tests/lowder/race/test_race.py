from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import lovomodel as lm
from lovomodel.benchmarks import suite


def calls_to_solve(case, problem=None, tolerance=1e-5, **arguments):
    start = case.problem.evaluate(case.problem._flat().start)
    target = case.best + tolerance * (start - case.best)
    result = (problem or case.problem).solve(target=target, **arguments)
    return next((step.nfev for step in result.history if step.fun <= target), np.inf)


def with_components(case, components):
    return case.problem.model_copy(update={"components": components})


def test_component_that_starts_highest_can_win(problem):
    components = [lambda x, c=c: np.sum(np.cosh(x - c)) - c for c in (0.5, 1.0, 3.0)]
    result = problem(components, shape=3, lower=-5, upper=5).solve()
    assert result.x == pytest.approx([3, 3, 3], abs=1e-6)
    assert [c.state for c in result.components][2] == "converged"
    assert [c.best for c in result.components] == pytest.approx([2.5, 2, 0], abs=0.05)
    assert [c.calls for c in result.components] == list(result.calls.values())


def test_hopeless_component_is_parked_after_one_gradient(problem, bowl):
    components = [bowl, lambda x: 1e9 + bowl(x - 1)]
    result = problem(components, shape=3).solve(lm.Lowder(restarts=0))
    assert result.components[1].state == "parked"
    assert result.components[1].calls <= 3 + 4


def test_components_far_above_the_rest_wait_their_turn():
    case = suite("qd100")[0]
    assert calls_to_solve(case) < 100 + 10 * 25


def test_finished_run_does_not_burn_the_budget():
    problem = suite("mix")[0].problem
    result = problem.solve(budget=10**6)
    assert result.success
    assert result.nfev < 30 * problem._flat().simplex_gradient


@pytest.mark.parametrize(
    ("name", "count", "most"), [("mw", 53, 22), ("hs", 87, 39), ("qd10", 10, 100), ("mix", 8, 280)]
)
def test_call_counts(name, count, most):
    calls = np.array([calls_to_solve(case) for case in suite(name)[:count]])
    assert np.isinf(calls).sum() <= count // 40
    assert np.exp(np.log(calls[np.isfinite(calls)]).mean()) <= most


def test_shifted_and_rescaled_values_take_the_same_calls():
    case = suite("mix")[1]
    moved = [lambda x, c=c: 1e4 * c.function(x) - 3e5 for c in case.problem.components[::-1]]
    other = type(case)(with_components(case, moved), 1e4 * case.best - 3e5)
    assert calls_to_solve(other) == pytest.approx(calls_to_solve(case), rel=0.15)


def test_one_call_of_a_vector_feeds_every_model(problem):
    centres = np.random.default_rng(0).uniform(-3, 3, (40, 4))
    floors = np.linspace(10, 0, 40)
    vector = lm.ComponentVector(
        function=lambda x: np.sum((x - centres) ** 2, axis=1) + floors, size=40
    )
    result = problem([vector], shape=4, lower=-5, upper=5).solve(target=1e-6)
    assert result.active == [39]
    assert result.nfev < 40 * 5  # less than a first sample set for each


def test_restart_leaves_a_poor_local_minimum(problem):
    wells = problem([lambda x: (x[0] ** 2 - 1) ** 2 + 0.3 * x[0]], start=0.9, lower=-2, upper=2)
    assert wells.solve(lm.Lowder(restarts=0)).x[0] > 0
    assert wells.solve().x[0] == pytest.approx(min(np.roots([4, 0, -4, 0.3])), abs=1e-6)


def test_restart_leaves_a_plateau(problem):
    plateau = problem([lambda x: min(4.0, np.sum((x - 3) ** 2))], start=[0, 0], lower=0, upper=5)
    assert plateau.solve().x == pytest.approx([3, 3], abs=1e-6)


def test_larger_budget_repeats_the_same_calls_first(problem, rosenbrock):
    def calls(budget):
        log = []
        components = [lambda x, c=c: log.append((c, *x)) or rosenbrock(x - c) - c for c in (0, 1)]
        problem(components, start=[0, 0]).solve(budget=budget)
        return log

    assert calls(400)[:98] == calls(100)[:98]


def test_workers_reach_the_same_value():
    case = suite("mix")[1]
    with ThreadPoolExecutor(2) as executor:
        result = case.problem.solve(executor=executor, workers=8)
    assert result.fun == pytest.approx(case.best, abs=1e-9)
    assert result.success


def test_scattered_failures_do_not_stop_the_race(chance):
    def flaky(x, function, salt):
        luck = chance(x, salt)
        if luck < 0.05:
            raise RuntimeError("the mesh is tangled")
        return np.nan if luck < 0.1 else np.inf if luck < 0.15 else function(x)

    solved = 0
    for case in suite("mix")[:10]:
        components = [
            lm.Component(function=flaky, args=(c.function, salt))
            for salt, c in enumerate(case.problem.components)
        ]
        calls = calls_to_solve(case, with_components(case, components), 1e-3, on_error="skip")
        solved += calls <= 40 * case.problem._flat().simplex_gradient
    assert solved >= 9
