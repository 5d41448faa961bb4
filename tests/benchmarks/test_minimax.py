import pickle

import numpy as np
import pytest
from scipy.optimize import minimize

from lovomodel.benchmarks import suite
from lovomodel.benchmarks._disguise import disguise
from lovomodel.benchmarks._minimax_formulas import minimax_problems
from lovomodel.benchmarks._noise import NoiseModel

PROBLEMS = {problem.name: problem for problem in minimax_problems()}


@pytest.mark.parametrize("name", PROBLEMS)
def test_slsqp_on_the_epigraph_reaches_the_best_value(name):
    problem = PROBLEMS[name]
    x0 = np.array(problem.start, dtype=float)
    fit = minimize(
        lambda z: z[-1],
        np.append(x0, problem.function(x0).max()),
        method="SLSQP",
        jac="3-point",
        constraints={"type": "ineq", "fun": lambda z: z[-1] - problem.function(z[:-1])},
        options={"ftol": 1e-12, "maxiter": 300},
    )
    assert problem.function(fit.x[:-1]).max() == pytest.approx(problem.best, rel=1e-7, abs=1e-9)


def test_functions_pickle_keep_their_size_and_neither_warn_nor_raise_far_away():
    for problem in pickle.loads(pickle.dumps(list(PROBLEMS.values()))):
        for size in (0.0, -0.1, 1e3, -1e3, 1e200, -1e200):
            assert problem.function(np.full(len(problem.start), size)).shape == (problem.size,)


def test_the_suite_has_each_problem_as_a_worst_case():
    cases = suite("minimax")
    assert [case.name for case in cases] == list(PROBLEMS)
    for case, problem in zip(cases, PROBLEMS.values(), strict=True):
        start = np.array(problem.start, dtype=float)
        assert case.problem.evaluate(start) == problem.function(start).max()
        assert case.best == problem.best


def _values_of_a_plain_script(problem):
    """The largest value at each point that SLSQP asks for, in order."""
    seen, x0 = {}, np.array(problem.start, dtype=float)

    def room(z):
        return z[-1] - seen.setdefault(z[:-1].tobytes(), problem.function(z[:-1]))

    start, limits = np.append(x0, problem.function(x0).max()), {"type": "ineq", "fun": room}
    options = {"ftol": 1e-12, "maxiter": 300}
    minimize(lambda z: z[-1], start, method="SLSQP", constraints=limits, options=options)
    return np.array([values.max() for values in seen.values()])


def test_the_slsqp_adapter_is_no_weaker_than_a_plain_script():
    ours, plain = [], []
    for case in suite("minimax"):
        problem = PROBLEMS[case.name]
        budget = 100 * (len(problem.start) + 1)
        values = _values_of_a_plain_script(problem)[:budget]
        level = case.best + 1e-5 * (values[0] - case.best)
        plain.append(np.argmax(values <= level) + 1 if values.min() <= level else np.nan)
        result = case.problem.solve("slsqp", budget=budget, target=level)
        ours.append(result.nfev if result.fun <= level else np.nan)
    assert np.isfinite(ours).sum() >= np.isfinite(plain).sum()
    assert np.nanmean(np.log(np.divide(ours, plain))) <= 0


def _flat(name):
    return next(case for case in suite("minimax") if case.name == name).problem._flat()


def _worst(flat, x):
    return flat.black_boxes[0].function(np.array(x, dtype=float)).max()


@pytest.mark.parametrize("noise", ["1e-6", "relative:1e-6"])
def test_the_deviation_of_a_worst_case_is_that_of_one_component(noise):
    flat, model = _flat("minmaxbd"), NoiseModel.read(noise)
    values = [_worst(model.apply(flat, [seed]), flat.start) for seed in range(200)]
    assert model.deviation(flat, np.mean(values)) == pytest.approx(np.std(values), rel=0.2)


def test_a_disguise_keeps_the_worst_case_up_to_scale_and_shift():
    flat, rng = _flat("wong1"), np.random.default_rng(0)
    hidden = disguise(flat, _worst(flat, flat.start), rng)
    pairs = [[_worst(p, x) for p in (flat, hidden)] for x in rng.normal(size=(5, flat.n))]
    assert hidden.is_worst
    assert np.corrcoef(np.transpose(pairs))[0, 1] == pytest.approx(1)
