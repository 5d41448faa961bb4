"""The native solver under limits, against closed forms and SciPy's SLSQP."""

import math

import numpy as np
import pytest
from scipy.optimize import minimize

import lovomodel as lm


def can(width, height):
    return {
        "area": math.pi * width * (width / 2 + height),
        "volume": math.pi * width**2 * height / 4,
        "mesh": "fine",
    }


def least_area(volume):
    return 3 * (2 * math.pi * volume**2) ** (1 / 3)


def can_problem(volume=1e-3, limit=None, function=can, **variable):
    variable = {"start": 0.03, "lower": 0.01, "upper": 0.5} | variable
    limits = {"volume": limit or lm.Limit(lower=volume)}
    return lm.Problem(
        variables=[lm.Variable(name=name, **variable) for name in ("width", "height")],
        components=[
            lm.Component(
                function=function, inputs=["width", "height"], objective="area", limits=limits
            )
        ],
    )


def single(function, limits, start, lower=None, upper=None, **fields):
    return lm.Problem(
        variables=[lm.Variable(name="x", start=start, lower=lower, upper=upper)],
        components=[lm.Component(name="box", function=function, objective="f", limits=limits)],
        **fields,
    )


def disc(x):
    """The least of f is −5·radius, for a limit on the squared radius."""
    return {"f": 3 * x[0] + 4 * x[1], "square": x @ x}


@pytest.mark.parametrize("variable", [{}, {"log": True}, {"lower": 0}, {"upper": None}])
@pytest.mark.parametrize("is_equality", [False, True])
def test_the_can_and_the_price_of_its_volume(variable, is_equality):
    limit = lm.Limit(lower=1e-3, upper=1e-3 if is_equality else None)
    result = can_problem(limit=limit, **variable).solve()
    assert result.status == "converged"
    assert result.fun == pytest.approx(least_area(1e-3), rel=1e-8)
    assert result.outputs == can(**result.variables)
    assert result.limits["volume"].price == pytest.approx(2 / 3 * result.fun / 1e-3, rel=1e-4)
    assert result.nfev < 70


@pytest.mark.parametrize("maximize", [False, True])
@pytest.mark.parametrize("unit", [1e-12, 1.0, 1e9])
@pytest.mark.parametrize("solver", ["lowder", "slsqp", "cobyqa"])
def test_a_price_is_the_change_in_fun_for_a_rise_of_the_limit(solver, unit, maximize):
    def outputs(x):
        return {"f": disc(x)["f"], "y": unit * np.array([x @ x, x[0]])}

    limits = {"y": lm.Limit(upper=[4 * unit, 7 * unit])}
    result = single(outputs, limits, [3.0, 1.0], maximize=maximize).solve(solver)
    sign = 1 if maximize else -1
    assert result.success
    assert result.fun == pytest.approx(10 * sign, rel=1e-5)
    assert result.limits["y"].price * unit == pytest.approx([1.25 * sign, 0], rel=1e-2)


@pytest.mark.parametrize("unit", [1e-9, 1e-4, 1e5])
def test_a_variable_that_starts_at_zero_needs_no_scale(unit):
    units = np.array([1.0, unit])
    result = single(lambda x: disc(x / units), {"square": lm.Limit(upper=4)}, [1.0, 0.0]).solve()
    assert result.success
    assert result.x / units == pytest.approx([-1.2, -1.6], abs=1e-4)


SETS = {
    "ball": (lm.Ball(on="x", center=[0.3] * 3, radius=0.4), "ineq"),
    "simplex": (lm.Simplex(on="x"), "eq"),
}


@pytest.mark.parametrize("name", SETS)
@pytest.mark.parametrize("is_equality", [False, True])
def test_a_call_may_break_a_limit_but_never_leaves_the_set(name, is_equality):
    (region, kind), called = SETS[name], []

    def room(x):
        return 0.16 - np.sum((x - 0.3) ** 2) if name == "ball" else x.sum() - 1

    def outputs(x):
        called.append(x)
        return {"f": x @ [-3, 1, 0.5] + x[2] ** 2, "y": x[0] ** 2 - x[1] + x[0] * x[2]}

    limits = {"y": lm.Limit(lower=0.1 if is_equality else None, upper=0.1)}
    result = single(outputs, limits, [0.5, 0.1, 0.4], lower=0, constraints=[region]).solve()
    assert min(map(room, called)) > -1e-12
    assert np.min(called) >= 0
    sides = [
        {"type": kind, "fun": room},
        {"type": "ineq", "fun": lambda x: 0.1 - outputs(x)["y"]},
    ]
    peer = minimize(
        lambda x: outputs(x)["f"], result.x, bounds=[(0, 1)] * 3, constraints=sides, tol=1e-12
    )
    assert result.success
    assert result.fun == pytest.approx(peer.fun, abs=1e-6)


def test_with_keep_all_every_limit_counts():
    def part(x, entry):
        return {"f": (x[entry] - 2) ** 2, "y": x[entry] ** 3}

    components = [
        lm.Component(name=f"c{i}", function=part, args=(i,), objective="f", limits={"y": limit})
        for i, limit in enumerate([lm.Limit(upper=1), lm.Limit(lower=27)])
    ]
    variables = [lm.Variable(name="x", start=[3.0, 1.0])]
    result = lm.Problem(variables=variables, components=components, keep="all").solve()
    assert result.success
    assert result.x == pytest.approx([1, 3], abs=1e-6)
    assert result.limits["c0.y"].price == pytest.approx(-2 / 3, rel=1e-3)
    assert result.limits["c1.y"].price == pytest.approx(2 / 27, rel=1e-3)


def choice(**rows):
    """Each alternative has a base price, and a limit that takes its size to some least one."""

    def design(x, base, needed):
        return {"f": base + x @ x, "strength": x[0] * x[1] / needed}

    components = [
        lm.Component(
            name=name,
            function=design,
            args=row,
            objective="f",
            limits={"strength": lm.Limit(lower=1)},
        )
        for name, row in rows.items()
    ]
    variables = [lm.Variable(name="x", start=[0.2, 0.3], lower=0, upper=10)]
    return lm.Problem(variables=variables, components=components)


def test_the_best_wins_though_it_starts_farthest_from_feasible():
    result = choice(near=(100, 0.01), far=(0, 40), never=(-50, 200), dear=(900, 1)).solve()
    assert (result.success, result.active) == (True, [1])
    assert result.fun == pytest.approx(80, rel=1e-8)
    states = {component.name: component.state for component in result.components}
    assert (states["never"], states["dear"]) == ("infeasible", "parked")
    assert result.calls["dear"] < result.calls["far"]


def test_finish_makes_the_values_of_the_runners_up_final():
    result = choice(a=(0, 1), b=(50, 2), c=(100, 3), d=(900, 1)).solve(lm.Lowder(finish=3))
    assert [c.state for c in result.components] == ["converged"] * 3 + ["parked"]
    assert [c.best for c in result.components[:3]] == pytest.approx([2, 54, 106], rel=1e-8)
    assert result.components[1].limits["strength"].price == pytest.approx(4, rel=1e-3)


def test_with_nothing_feasible_it_returns_the_least_violation():
    result = choice(a=(0, 400), b=(50, 125)).solve()
    assert (result.status, result.success, result.active) == ("infeasible", False, [1])
    assert result.limits["strength"].violation == pytest.approx(0.2)
    assert "'strength'" in result.message


def test_limits_that_contradict_each_other_are_infeasible():
    limits = {"a": lm.Limit(lower=1, upper=1), "b": lm.Limit(lower=4, upper=4)}
    result = single(lambda x: {"f": x @ x, "a": x.sum(), "b": 2 * x.sum()}, limits, [0, 0]).solve()
    assert result.status == "infeasible"
    assert 1 - 1e-5 <= result.x.sum() <= 2 + 1e-5


def test_a_closed_set_of_balances_is_no_vertex():
    def outputs(x):
        a, b = x[0] * x[1] + x[2], x[1] + x[2] ** 2 + x[3]
        return {"f": x @ x, "y": np.array([a, b, a + b])}

    sides = [3.0, 4.0, 7.0]
    start = [2.0, 1.0, 0.5, 3.0]
    result = single(outputs, {"y": lm.Limit(lower=sides, upper=sides)}, start, lower=0.1).solve()
    balances = {"type": "eq", "fun": lambda x: (outputs(x)["y"] - sides)[:2]}
    peer = minimize(lambda x: x @ x, start, constraints=balances, tol=1e-12)
    assert result.success
    assert result.fun == pytest.approx(peer.fun, rel=1e-7)


def test_a_flat_objective_asks_for_any_feasible_point():
    result = single(lambda x: disc(x) | {"f": 0.0}, {"square": lm.Limit(upper=1)}, [3, 4]).solve()
    assert result.success
    assert result.x @ result.x <= 1 + 1e-6


def test_a_start_at_the_answer_is_confirmed():
    limits = {"y": lm.Limit(upper=1)}
    result = single(lambda x: {"f": x @ x, "y": x.sum()}, limits, [0.0, 0.0]).solve()
    assert (result.status, result.fun, result.limits["y"].price) == ("converged", 0, 0)


def test_an_objective_that_falls_for_ever_along_its_limit():
    limits = {"y": lm.Limit(lower=0)}
    result = single(lambda x: {"f": -x[0], "y": x[1] - x[0]}, limits, [0.0, 1.0]).solve()
    assert result.status == "unbounded"


def test_failed_calls_are_stepped_around():
    def outputs(x):
        return disc(x) | ({"square": math.nan} if x @ x > 4.5 or x[0] > 1.01 else {})

    result = single(outputs, {"square": lm.Limit(upper=4)}, [1.0, 1.0]).solve()
    assert result.success
    assert result.failures
    assert result.fun == pytest.approx(-10, rel=1e-7)


def test_outputs_that_a_program_has_printed():
    def printed(width, height):
        return {k: float(f"{v:.7e}") for k, v in can(width, height).items() if k != "mesh"}

    result = can_problem(function=printed).solve()
    assert result.success
    assert result.fun == pytest.approx(least_area(1e-3), rel=1e-5)


@pytest.mark.parametrize("budget", [3, 6, 9, 14])
def test_a_run_that_is_cut_short_returns_its_best_feasible_point(budget):
    seen = []

    def outputs(x):
        seen.append(disc(x))
        return seen[-1]

    result = single(outputs, {"square": lm.Limit(upper=4)}, [1.0, 1.0]).solve(budget=budget)
    assert result.status == "budget"
    assert result.fun == min(call["f"] for call in seen if call["square"] <= 4 + 4e-6)


def test_workers_and_a_study_reach_the_same_answer():
    with lm.Study(can_problem(), batch=4) as study:
        while calls := study.ask():
            for call in calls:
                study.tell(call, can(**call.variables))
    for result in study.result(), can_problem().solve(workers=3):
        assert result.success
        assert result.fun == pytest.approx(least_area(1e-3), rel=1e-8)


def test_old_calls_serve_a_tightened_limit(tmp_path):
    def outputs(x):
        return {"f": np.arange(1, 6) @ np.hypot(1, x - 2), "y": x @ x + x[0] * x[1] ** 2}

    def problem(most):
        return single(outputs, {"y": lm.Limit(upper=most)}, np.zeros(5))

    first = problem(5).solve(journal=tmp_path / "calls")
    cold, warm = problem(4.5).solve(), problem(4.5).solve(known=tmp_path / "calls")
    assert first.success
    assert warm.success
    assert warm.fun == pytest.approx(cold.fun, rel=1e-8)
    assert warm.nfev <= 0.7 * cold.nfev


@pytest.mark.parametrize("tolerance", [1.0, 1e-2, 1e-4])
def test_a_tolerance_ends_the_run_no_later(tolerance):
    problem = choice(a=(0, 1), b=(5, 2), c=(9, 3))
    result = problem.solve(lm.Lowder(tolerance=tolerance))
    assert (result.status, result.components[0].state) == ("converged", "converged")
    assert result.fun == pytest.approx(2, abs=tolerance)
    assert result.limits["strength"].price == pytest.approx(2, rel=0.3)
    assert result.nfev <= 1.2 * problem.solve().nfev


def test_old_calls_of_the_same_problem_leave_little_more_than_the_test(tmp_path):
    cold = can_problem().solve(journal=tmp_path / "calls")
    warm = can_problem().solve(known=tmp_path / "calls")
    assert warm.message.startswith("The optimality test passed")
    assert warm.nfev <= 0.7 * cold.nfev


def test_a_line_of_optima_on_a_simplex():
    def blend(x):
        return {"f": -np.sqrt(x @ [3, 5, 4]), "y": np.exp(x @ [1, 9, 5] / 9)}

    limits, simplex = {"y": lm.Limit(upper=np.exp(6 / 9))}, [lm.Simplex(on="x")]
    result = single(blend, limits, [0.3, 0.3, 0.4], constraints=simplex).solve()
    assert (result.success, result.fun) == (True, pytest.approx(-math.sqrt(4.25)))


def test_limits_under_noise_are_refused_before_any_call():
    with pytest.raises(lm.SolverUnavailableError, match="no limits under noise"):
        can_problem(function=lambda width, height: 1 / 0).solve(lm.Lowder(noise="auto"))
