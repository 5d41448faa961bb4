import numpy as np
from scipy.optimize import least_squares

import lovomodel as lm

T = np.linspace(0.5, 12, 24)


def solve(residuals, start):
    components = [lm.Residuals(function=residuals, size=len(residuals(np.array(start, float))))]
    variables = [lm.Variable(name="p", start=start, lower=0)]
    return lm.Problem(variables=variables, components=components, keep=components[0].size).solve()


def decay(seed):
    data = 10 * np.exp(-0.3 * T) + 2 + np.random.default_rng(seed).normal(scale=0.1, size=24)
    return lambda p: p[0] * np.exp(-p[1] * T) + p[2] - data


def test_small_jumps_neither_trap_a_fit_nor_use_up_its_budget():
    calls = 0
    for seed in range(5):
        smooth, phases = decay(seed), np.random.default_rng([seed, 1]).uniform(0, 6, 24)

        def rough(p, smooth=smooth, phases=phases):
            return smooth(p) + 0.01 * np.sign(np.sin(300 * p.sum() + phases))

        result = solve(rough, [5, 1, 1])
        assert result.fun <= np.sum(rough(least_squares(smooth, [10, 0.3, 2]).x) ** 2)
        calls += result.nfev
    assert calls < 850  # 660 when measured


def test_noise_that_only_spoils_the_differences_costs_few_calls():
    calls = 0
    for seed in range(5):
        smooth, rng = decay(seed), np.random.default_rng([seed, 2])
        result = solve(lambda p, f=smooth, rng=rng: f(p) + rng.normal(0, 1e-9, 24), [5, 1, 1])
        assert result.success
        assert result.fun < (1 + 1e-6) * 2 * least_squares(smooth, [10, 0.3, 2]).cost
        calls += result.nfev
    assert calls < 250  # 207 when measured


def test_a_pattern_in_outputs_that_are_listed_in_turn_leads_to_a_restart():
    """Neighbouring residuals have opposite signs, so only those two rows apart are correlated."""

    def model(p):
        return p[0] * np.column_stack([np.cos(p[1] * T), -np.cos(p[1] * T + 0.3)]).ravel() + p[2]

    data = model([3, 1.3, 1]) + np.random.default_rng(0).normal(scale=0.05, size=48)
    best = 2 * least_squares(lambda p: model(p) - data, [3, 1.3, 1]).cost
    ends = [solve(lambda p: model(p) - data, [2, rate, 1]).fun for rate in (0.6, 0.7, 0.8, 2.0)]
    assert sum(fun < 1.001 * best for fun in ends) >= 2  # each descent alone ends in another basin
