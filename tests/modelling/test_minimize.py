import inspect

import numpy as np
import pytest
from scipy import optimize, sparse

import lovomodel as lm


def bowl(x, centre=(1, 2)):
    return np.sum((x - centre) ** 2)


def through_scipy(*arguments, **keywords):
    return optimize.minimize(*arguments, method=lm.minimize, **keywords)


both_ways = pytest.mark.parametrize("minimize", [lm.minimize, through_scipy])


def test_it_has_scipys_signature():
    theirs, ours = (
        [(p.name, p.default) for p in inspect.signature(function).parameters.values()]
        for function in (optimize.minimize, lm.minimize)
    )
    assert ours[: len(theirs)] == theirs


@both_ways
@pytest.mark.parametrize(
    "keywords",
    [
        {},
        {"args": np.array([3, -1])},
        {"args": ([3, -1],), "tol": 1e-7},
        {"bounds": [(None, 0.5), (2.5, None)]},
        {"bounds": optimize.Bounds(0, 1.5)},
        {"constraints": optimize.LinearConstraint([1, 1], ub=1)},
        {"bounds": [(0.2, 9)] * 2, "constraints": [optimize.LinearConstraint([[1, 1]], 1, 1)]},
    ],
)
def test_it_agrees_with_slsqp(minimize, keywords):
    theirs = optimize.minimize(bowl, [0, 0], method="SLSQP", **keywords)
    ours = minimize(bowl, [0, 0], **keywords)
    assert isinstance(ours, optimize.OptimizeResult)
    assert (ours.success, ours.status, ours.nfev) == (True, 0, ours.result.nfev)
    assert ours.x == pytest.approx(theirs.x, abs=1e-3)
    assert ours.fun == pytest.approx(theirs.fun, abs=1e-5)


def test_it_takes_sparse_rows_and_our_sets():
    rows = optimize.LinearConstraint(sparse.csr_array([[1.0, 0.0]]), ub=0)
    found = lm.minimize(bowl, [0, 0], constraints=[rows, lm.Ball()])
    assert found.x == pytest.approx([0, 1], abs=1e-4)


@both_ways
def test_a_list_of_functions_is_a_lovo_problem(minimize):
    functions = [lambda x, lift: bowl(x) + lift, lambda x, lift: bowl(x, (5, 2))]
    found = minimize(functions, [1, 1], args=(3,))
    assert (found.active, found.x) == ([1], pytest.approx([5, 2], abs=1e-3))
    assert minimize(functions, [1, 1], args=(3,), options={"keep": 2}).fun == pytest.approx(11)


@both_ways
@pytest.mark.parametrize(
    ("options", "calls"),
    [
        ({"maxfev": 7}, 7),
        ({"maxiter": 3}, 9),
        ({"maxfev": 7, "maxfun": None}, 7),
        ({"budget": 7, "maxfev": None}, 7),
        ({"maxfev": 7, "budget": None}, 7),
        ({"maxfev": 7.5, "maxiter": np.inf}, 7),
        ({"maxfev": np.inf, "maxiter": 3}, 9),
    ],
)
def test_scipys_limits_set_the_budget(minimize, options, calls):
    found = minimize(optimize.rosen, [-1, 1], options=options)
    assert (found.nfev, found.status, found.success) == (calls, 1, False)


@pytest.mark.parametrize("limit", ["maxfev", "maxiter"])
def test_an_infinite_limit_lets_a_run_pass_the_default_budget(limit):
    found = lm.minimize(
        optimize.rosen, np.zeros(3), method="lowder-linear", options={limit: np.inf}, target=0.05
    )
    assert found.fun <= 0.05
    assert found.nfev > 100 * (3 + 1)


@pytest.mark.parametrize("method", ["lowder", "COBYQA", "SLSQP", "Nelder-Mead", "bobyqa"])
def test_a_tolerance_of_zero_goes_on_while_it_can(method):
    found = lm.minimize(optimize.rosen, [0, 0], method=method, tol=0, options={"maxfev": np.inf})
    assert found.success
    assert found.x == pytest.approx([1, 1], abs=1e-7)


@pytest.mark.parametrize(
    "given",
    [
        {},
        {"tol": 1e-6},
        {"options": {"xatol": 1e-8, "disp": False}},
        {"options": {"xatol": 0}, "args": (0.5, 1.0)},
    ],
)
def test_the_examples_of_nelder_mead_in_scipys_manual_succeed(given):
    def rosen(x, a=100.0, b=0.0):
        return np.sum(a * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2) + b

    found = lm.minimize(rosen, [1.3, 0.7, 0.8, 1.9, 1.2], method="Nelder-Mead", **given)
    assert found.success
    assert found.x == pytest.approx(np.ones(5), abs=1e-5)


def test_xatol_is_in_the_units_of_x():
    def kink(x):
        return abs(x[0] - 1234567.891) + abs(x[1] - 2e6)

    rough, fine = (
        lm.minimize(kink, [1e6, 1e6], method="Nelder-Mead", tol=1e-9, options={"xatol": xatol})
        for xatol in (100, 1e-3)
    )
    assert rough.nfev < fine.nfev
    assert fine.x == pytest.approx([1234567.891, 2e6], abs=2e-3, rel=0)


def test_method_tol_and_options_reach_the_solver(capsys):
    rough, fine = (lm.minimize(optimize.rosen, [0, 0], (), "COBYQA", tol=t) for t in (0.1, 1e-6))
    assert rough.nfev < fine.nfev
    options = {"method": "cobyqa", "final_radius": 0.1, "disp": True}
    assert through_scipy(optimize.rosen, [0, 0], options=options).nfev == rough.nfev
    assert "(cobyqa, " in capsys.readouterr().out


@both_ways
def test_callbacks_of_both_kinds(minimize):
    points, values = [], []

    def stop(intermediate_result):
        values.append(intermediate_result.fun)
        if len(values) == 3:
            raise StopIteration

    whole = minimize(bowl, [0, 0], callback=points.append)
    assert [bowl(x) for x in points] == [step.fun for step in whole.result.history]
    stopped = minimize(bowl, [0, 0], callback=stop)
    assert (stopped.status, stopped.success, stopped.fun) == (99, False, values[-1])


def test_what_is_not_used_gets_a_warning():
    with pytest.warns(optimize.OptimizeWarning, match="'maxfevs'; did you mean 'maxfev'"):
        lm.minimize(bowl, [0, 0], options={"maxfevs": 5})
    with pytest.warns(RuntimeWarning, match="does not use derivatives"):
        lm.minimize(bowl, [0, 0], jac=lambda x: 2 * x)
    assert lm.minimize(lambda x: (bowl(x), None), 0, jac=True).x == pytest.approx([1.5], abs=1e-3)


@pytest.mark.parametrize(
    ("keywords", "fault"),
    [
        ({"constraints": {"type": "less", "fun": np.sum}}, r"constraints\[0\]: type must be"),
        ({"constraints": [lm.Simplex(), {"type": "eq"}]}, r"constraints\[1\]: fun must be"),
        ({"constraints": {"type": "eq", "fun": np.sum, "args": 3}}, "args must be a tuple"),
        ({"constraints": optimize.NonlinearConstraint(np.sum, 1, 0)}, "lower is above upper"),
        ({"constraints": np.sum}, "expected a LinearConstraint, a NonlinearConstraint"),
        ({"bounds": [(0, 1)] * 3}, "the 2 entries of x0"),
        ({"bounds": (0, 1)}, "pairs"),
        ({"x0": np.eye(2)}, "one dimension"),
        ({"fun": 3.0}, "fun must be a function"),
        ({"options": {"maxiter": "2"}}, "maxiter must be a number"),
        ({"options": {"maxfev": np.nan}}, "maxfev must be a number from 1 up"),
        ({"options": {"maxfun": 0}}, "maxfun must be a number from 1 up"),
        ({"tol": -1}, "tol must be a number from 0 up"),
        ({"tol": 2, "method": "SLSQP"}, "tol=2 does not suit 'slsqp'"),
        ({"callback": 3}, "callback must be a function"),
    ],
)
def test_a_bad_argument_is_named(keywords, fault):
    with pytest.raises(lm.UsageError, match=fault):
        lm.minimize(**{"fun": pytest.fail, "x0": [0, 0], **keywords})
