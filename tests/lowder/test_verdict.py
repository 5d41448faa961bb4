"""A run ends when its answer is good enough, and says so."""

import json

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import least_squares, minimize

import lovomodel as lm
from lovomodel._cli import main
from lovomodel.benchmarks import suite

CASES = suite("mix", 1)[:8]
TIMES = np.linspace(0, 4, 40)
DATA = 1 + 5 * np.exp(-0.8 * TIMES) + np.random.default_rng(0).normal(0, 0.02, 40)
SPOILT = DATA + 2 * np.isin(range(40), [3, 11, 12, 30])


def decay(b):
    with np.errstate(all="ignore"):
        return b[0] + b[1] * np.exp(-b[2] * TIMES)


def fit(residuals, keep=40, start=(2, 2, 2)):
    return lm.Problem(
        variables=[lm.Variable(name="b", start=start)],
        components=[lm.Residuals(function=residuals, size=40)],
        keep=keep,
    )


def slsqp_calls(case):
    flat = case.problem._flat()
    settings = {"method": "SLSQP", "bounds": [(-5, 5)] * flat.n, "options": {"ftol": 1e-7}}
    return sum(minimize(b.function, flat.start, **settings).nfev for b in flat.black_boxes)


@pytest.mark.parametrize(("tolerance", "gap", "most"), [(None, 3e-7, 0.75), (1e-3, 3e-3, 0.65)])
def test_finished_runs_take_fewer_calls_than_slsqp(tolerance, gap, most):
    ratios = []
    for case in CASES:
        result = case.problem.solve(lm.Lowder(tolerance=tolerance))
        assert result.success
        assert result.fun - case.best < gap
        ratios.append(result.nfev / slsqp_calls(case))
    assert np.exp(np.log(ratios).mean()) < most


def test_tolerance_is_in_the_units_of_the_objective(problem, rosenbrock):
    runs = [
        problem([lambda x, a=a: a * rosenbrock(x)], start=[-1.2, 1]).solve(
            lm.Lowder(tolerance=a / 1e3)
        )
        for a in (2.0**-30, 2.0**30)
    ]
    assert runs[0].nfev == runs[1].nfev < problem([rosenbrock], start=[-1.2, 1]).solve().nfev
    assert all(run.success and rosenbrock(run.x) < 3e-3 for run in runs)


def test_tolerance_shortens_a_fit():
    problem = fit(lambda b: decay(b) - SPOILT, 36)
    exact, rough = problem.solve(), problem.solve(lm.Lowder(tolerance=1e-3))
    assert (rough.success, rough.dropped) == (True, exact.dropped)
    assert rough.fun - exact.fun < 1e-3
    assert rough.nfev < exact.nfev


def test_tolerance_in_a_file_and_on_the_command_line(tmp_path, capfd):
    script = tmp_path / "model.py"
    script.write_text(
        "import lovomodel as lm\n"
        "problem = lm.Problem(variables=[lm.Variable(name='x', start=[-1.2, 1])],\n"
        "    components=[lambda x: 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2])\n"
    )
    calls = []
    for flags in [], ["--tolerance", "1e-2"]:
        assert main(["solve", str(script), "--json", *flags]) == 0
        calls.append(json.loads(capfd.readouterr().out)["nfev"])
    assert calls[1] < calls[0]
    assert main(["solve", str(script), "--tolerance", "1e-2", "--solver", "cobyqa"]) == 2
    assert "lowder" in capfd.readouterr().err


@pytest.mark.parametrize("rounded", [lambda v: float(f"{v:.6g}"), np.float32], ids=["6", "single"])
def test_rounded_values_converge(rounded):
    for case in CASES[:4]:
        components = [lambda x, c=c: rounded(c.function(x)) for c in case.problem.components]
        result = case.problem.model_copy(update={"components": components}).solve()
        assert result.success
        assert case.problem.evaluate(result.x) - case.best < 1e-3
        assert "accurate to about" in result.message


def test_integrator_at_its_default_tolerance_converges():
    def logistic(b, **tolerances):
        growth = lambda _, y: b[0] * y * (1 - y / b[1])  # noqa: E731
        return solve_ivp(growth, (0, 4), [b[2]], t_eval=TIMES, **tolerances).y[0]

    data = logistic([2, 9, 0.3], rtol=1e-10) + np.random.default_rng(1).normal(0, 0.2, 40)
    best = least_squares(lambda b: logistic(b, rtol=1e-10, atol=1e-12) - data, [2, 9, 0.3])
    result = fit(lambda b: logistic(np.abs(b)) - data, start=[1, 5, 1]).solve()
    assert result.success
    assert result.fun == pytest.approx(2 * best.cost, rel=0.02)


def test_loud_noise_in_a_fit_stalls():
    rng = np.random.default_rng(2)
    result = fit(lambda b: decay(b) - DATA + rng.normal(0, 0.3, 40)).solve()
    assert not result.success


def test_clear_outliers_need_no_restart():
    problem = fit(lambda b: decay(b) - SPOILT, 36)
    assert problem.solve().nfev == problem.solve(lm.Lowder(restarts=0)).nfev


def test_doubtful_subset_is_restarted():
    problem = fit(lambda b: decay(b) - SPOILT, 28)
    assert problem.solve().nfev > problem.solve(lm.Lowder(restarts=0)).nfev


@pytest.mark.parametrize("problem", [CASES[0].problem, fit(lambda b: decay(b) - SPOILT, 28)])
def test_search_that_the_budget_cut_short_says_so(problem):
    whole = problem.solve(budget=10**5)
    cut = problem.solve(budget=whole.nfev - 3)
    assert "budget" not in whole.message
    assert (cut.status, "budget" in cut.message) == ("converged", True)
