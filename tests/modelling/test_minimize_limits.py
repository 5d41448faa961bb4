"""`minimize` with SciPy's nonlinear constraints, on Hock and Schittkowski's problem 71."""

import numpy as np
import pytest
from scipy import optimize

import lovomodel as lm

START, BOUNDS, BEST = [1, 5, 5, 1], [(1, 5)] * 4, 17.0140173
FORMS = {
    "dicts": [
        {"type": "ineq", "fun": lambda x, least: x.prod() - least, "args": (25,)},
        {"type": "EQ", "fun": lambda x: x @ x - 40, "jac": pytest.fail},
    ],
    "objects": [
        optimize.NonlinearConstraint(np.prod, 25, np.inf),
        optimize.NonlinearConstraint(lambda x: [x @ x], [40], [40]),
    ],
    "vector": optimize.NonlinearConstraint(lambda x: (x.prod(), x @ x), [25, 40], [np.inf, 40]),
}


def hs71(x, factor=1.0):
    return factor * (x[0] * x[3] * x[:3].sum() + x[2])


@pytest.mark.parametrize("form", FORMS)
def test_each_form_through_scipy(form):
    found = optimize.minimize(
        hs71, START, (2.0,), lm.minimize, bounds=BOUNDS, constraints=FORMS[form],
        options={"method": "SLSQP"},
    )  # fmt: skip
    assert (found.success, found.status) == (True, 0)
    assert found.fun == pytest.approx(2 * BEST, rel=1e-6)
    assert found.maxcv == pytest.approx(max(25 - found.x.prod(), abs(found.x @ found.x - 40)))


def test_one_call_evaluates_all_at_one_point_inside_the_linear_constraints():
    values, limits = [], []

    def spoiling(log, function):
        def call(x):
            log.append(tuple(x))
            value, x[:] = function(x), np.nan
            return value

        return call

    constraints = [
        optimize.LinearConstraint([1, 0], lb=-0.5),
        {"type": "ineq", "fun": spoiling(limits, lambda x: 1 - x @ x)},
    ]
    found = lm.minimize(spoiling(values, np.sum), [2, 2], method="slsqp", constraints=constraints)
    assert found.x == pytest.approx([-0.5, -(0.75**0.5)], abs=1e-5)
    assert values == limits
    assert found.nfev == len(values)
    assert min(x[0] for x in values) >= -0.5 - 1e-9


def test_an_infeasible_problem_reports_its_violation():
    beyond = optimize.NonlinearConstraint(np.prod, 3, np.inf)
    found = lm.minimize(np.sum, [0.5, 0.5], method="slsqp", bounds=[(0, 1)] * 2, constraints=beyond)
    assert (found.success, found.status, found.maxcv) == (False, 2, pytest.approx(2))
    assert "constraints[0]" in found.message


@pytest.mark.parametrize(
    ("method", "keep", "best"), [("split:slsqp", 1, -2.0), ("slsqp", "all", -(5**0.5))]
)
def test_the_constraints_hold_for_several_functions(method, keep, best):
    disc = {"type": "ineq", "fun": lambda x: 1 - x @ x}
    functions = {"a": lambda x: x[0], "b": lambda x: 2 * x[1]}
    found = lm.minimize(functions, [0.1, 0.1], method=method, constraints=disc, keep=keep)
    assert found.fun == pytest.approx(best, abs=1e-4)


def test_catol_is_the_tolerance_and_keep_feasible_gets_a_warning():
    near = optimize.NonlinearConstraint(np.sum, 1.05, np.inf, keep_feasible=True)
    with pytest.warns(optimize.OptimizeWarning, match="keep_feasible") as caught:
        found = lm.minimize(
            np.sum, [1], method="slsqp", bounds=[(0, 1)], constraints=near, catol=0.1
        )
    assert caught[0].filename == __file__
    assert found.result.limits["constraints[0]"].is_met
    assert found.maxcv == pytest.approx(0.05, abs=1e-6)


def test_a_journal_notices_other_args_of_a_constraint(tmp_path):
    def solve(radius):
        disc = {"type": "ineq", "fun": lambda x, r: r - x @ x, "args": (radius,)}
        return lm.minimize(np.sum, [0, 0], method="slsqp", constraints=disc, journal=tmp_path / "j")

    assert solve(2).nfev == solve(2).nfev
    with pytest.raises(lm.LovoError, match="args"):
        solve(8)
