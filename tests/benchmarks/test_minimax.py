import pickle

import numpy as np
import pytest
from scipy.optimize import minimize

from lovomodel.benchmarks._minimax_formulas import minimax_problems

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
