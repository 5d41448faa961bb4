"""Outside solvers under limits, against answers in closed form."""

import math

import numpy as np
import pytest

import lovomodel as lm
from lovomodel.adapter import Adapter, Capabilities

smooth_solvers = pytest.mark.parametrize("solver", ["slsqp", "cobyqa"])


def single(function, limits, start, lower=None, upper=None, **fields):
    return lm.Problem(
        variables=[lm.Variable(name="x", start=start, lower=lower, upper=upper)],
        components=[lm.Component(function=function, objective="f", limits=limits)],
        **fields,
    )


@smooth_solvers
@pytest.mark.parametrize("unit", [1e-12, 1.0, 1e9])
@pytest.mark.parametrize("level", [0.0, 2.0])
@pytest.mark.parametrize("is_equality", [False, True])
def test_the_units_of_an_output_do_not_matter(solver, unit, level, is_equality):
    limit = lm.Limit(lower=level * unit if is_equality else None, upper=level * unit)
    problem = single(
        lambda x: {"f": x.sum(), "g": unit * (x @ x - 2 + level)}, {"g": limit}, [2.0, -1.0]
    )
    result = problem.solve(solver)
    assert result.limits["g"].is_met
    assert result.fun == pytest.approx(-2, abs=1e-4)


def test_nomad_takes_an_inequality_in_farads():
    limits = {"g": lm.Limit(upper=2e-12)}
    problem = single(lambda x: {"f": x.sum(), "g": 1e-12 * (x @ x)}, limits, [2.0, -1.0], -3, 3)
    assert problem.solve("nomad", target=-1.999, budget=300).status == "target"


def test_nomad_takes_an_equality():
    limits = {"h": lm.Limit(lower=2e9, upper=2e9)}
    problem = single(lambda x: {"f": x.sum(), "h": 1e9 * (x @ x)}, limits, [2.0, -1.0], -3, 3)
    assert problem.solve("nomad", target=-1.99, budget=600).status == "target"


def test_slsqp_takes_dependent_and_constant_equalities():
    def function(x):
        return {"f": x @ x, "h": [x.sum(), 3 * x.sum(), 5.0, x.sum() ** 2]}

    levels = [2, 6, 5, 4]
    result = single(function, {"h": lm.Limit(lower=levels, upper=levels)}, [3.0, 0.5]).solve(
        "slsqp"
    )
    assert result.x == pytest.approx([1, 1], abs=1e-3)
    assert result.limits["h"].is_met


def test_a_tolerance_of_zero_is_met_exactly():
    limits = {"g": lm.Limit(upper=2, tolerance=0)}
    result = single(lambda x: {"f": x.sum(), "g": x @ x}, limits, [-3.0, -2.0]).solve("slsqp")
    assert result.x @ result.x <= 2
    assert result.fun == pytest.approx(-2, abs=1e-7)


@smooth_solvers
def test_limits_beside_a_set(solver):
    def function(x):
        assert abs(x.sum() - 1) < 1e-8
        return {"f": -x[0], "g": x @ x}

    problem = single(
        function, {"g": lm.Limit(upper=0.5)}, [0.2, 0.3, 0.5], constraints=[lm.Simplex()]
    )
    assert problem.solve(solver).x == pytest.approx([2 / 3, 1 / 6, 1 / 6], abs=2e-3)


@smooth_solvers
def test_a_flat_objective_finds_a_feasible_point(solver):
    result = single(lambda x: {"f": 1.0, "g": x.prod()}, {"g": lm.Limit(lower=9)}, [1.0, 2.0])
    assert result.solve(solver).x.prod() >= 9 * (1 - 1e-6)


@smooth_solvers
def test_a_limit_out_of_reach_is_named(solver):
    problem = single(
        lambda x: {"f": x[0], "g": x.sum()}, {"g": lm.Limit(lower=3)}, [0.1, 0.2], 0, 1
    )
    result = problem.solve(solver)
    assert (result.status, result.success) == ("infeasible", False)
    assert "'g' is" in result.message
    assert result.limits["g"].violation == pytest.approx(1, abs=1e-3)


@smooth_solvers
def test_calls_that_all_fail(solver):
    result = single(lambda x: math.nan, {"g": lm.Limit(lower=3)}, [0.1, 0.2]).solve(solver)
    assert result.status == "failed"


@smooth_solvers
def test_with_keep_all_every_limit_counts(solver):
    def part(i, least):
        limits = {"g": lm.Limit(lower=least)}
        return lm.Component(
            function=lambda x: {"f": x[i] ** 2, "g": x[i] ** 3}, objective="f", limits=limits
        )

    problem = lm.Problem(
        variables=[lm.Variable(name="x", start=[3, 1])],
        components=[part(0, 1), lambda x: x.sum(), part(1, 8)],
        keep="all",
    )
    assert problem.solve(solver).x == pytest.approx([1, 2], abs=1e-4)


def rod(name, price, strength, **own):
    """Its least cost is price × 100 / strength."""

    def function(area):
        assert own.get("lower", {}).get("area", 0) <= area <= own.get("upper", {}).get("area", 100)
        return {"cost": price * area, "stress": 100 / area} if price else math.nan

    limits = {"stress": lm.Limit(upper=strength)}
    return lm.Component(
        name=name, function=function, inputs=["area"], objective="cost", limits=limits, **own
    )


def rods(*components):
    area = lm.Variable(name="area", lower=0.1, upper=100, start=1)
    return lm.Problem(variables=[area], components=components)


@smooth_solvers
def test_split_gives_each_alternative_its_bounds_start_and_state(solver):
    problem = rods(
        rod("steel", 3, 50),
        rod("thin", 0.1, 10, upper={"area": 5}),
        rod("wood", 0.2, 5, lower={"area": 8}, start={"area": 9}),
        rod("broken", None, 5),
    )
    result = problem.solve(f"split:{solver}")
    assert (result.status, result.active) == ("converged", [2])
    assert [c.state for c in result.components] == [
        "converged",
        "infeasible",
        "converged",
        "failed",
    ]
    assert [c.best for c in result.components] == pytest.approx([6, 0.5, 4, math.inf], rel=1e-5)


def test_split_says_infeasible_only_once_every_search_has_ended():
    problem = rods(rod("a", 1, 10, upper={"area": 5}), rod("b", 1, 10, upper={"area": 8}))
    result = problem.solve("split:slsqp")
    assert (result.status, result.active) == ("infeasible", [1])
    assert problem.solve(lm.adapter.Split(solver="slsqp", gradients=1)).status == "budget"


@pytest.mark.parametrize("solver", ["slsqp", "bobyqa"])
def test_own_bounds_without_limits_need_split(solver):
    def near(x):
        assert x[0] >= 2
        return x[0] ** 2

    problem = lm.Problem(
        variables=[lm.Variable(name="x", lower=-5, upper=5, start=1)],
        components=[lambda x: x[0] ** 2 + 5, lm.Component(function=near, lower={"x": 2})],
    )
    with pytest.raises(lm.SolverUnavailableError, match=f"'split:{solver}'"):
        problem.solve(solver)
    result = problem.solve(f"split:{solver}")
    assert (result.status, result.active, result.fun) == ("converged", [1], pytest.approx(4))


@pytest.mark.parametrize("solver", ["slsqp", "cobyqa", "nomad", "split:slsqp"])
def test_a_limit_with_keep_is_refused(solver):
    problem = single(pytest.fail, {"g": lm.Limit(upper=1, keep=2)}, [0.0])
    with pytest.raises(lm.SolverUnavailableError, match="'g' has keep"):
        problem.solve(solver)


def test_a_plug_in_gets_slacks_from_the_calls_of_the_objective():
    seen = {}

    class Probe(Adapter):
        name = "probe"
        capabilities = Capabilities(summary="", limits=True)

        def minimize(self, task):
            seen.update(vars(task), f=task.objective(task.start), slacks=task.slacks(task.start))
            return lm.Status.CONVERGED

    limits = {"a": lm.Limit(lower=2e8, upper=8e8), "b": lm.Limit(lower=4, upper=4, tolerance=0.1)}
    result = single(lambda x: {"f": 7.0, "a": 3e8, "b": 5}, limits, [1.0]).solve(Probe())
    assert (seen["f"], result.nfev, result.status) == (7, 1, "infeasible")
    assert seen["slacks"] == pytest.approx([0.5, 0.25, 0.625])
    assert seen["is_equality"].tolist() == [False, True, False]
    assert seen["tolerance"] == pytest.approx(np.array([1e-6, 0.025, 1e-6]))
