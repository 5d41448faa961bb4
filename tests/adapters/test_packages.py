"""Each real package, on problems with known answers."""

import locale
import shutil
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor

import nlopt
import numpy as np
import pytest
from pydantic import ValidationError
from scipy import optimize

import lovomodel as lm
import lovomodel_adapters as adapters

LOCAL = ["bobyqa", "cobyqa", "nelder-mead", "nomad", "msp", "dfols", "slsqp"]


def fit(function, size, constraints=(), keep=None, **variable):
    return lm.Problem(
        variables=[lm.Variable(name="x", **variable)],
        components=[lm.Residuals(function=function, size=size)],
        constraints=constraints,
        keep=keep or size,
    )


def offset(x):
    return [x[0] - 3.1, x[1] - 2.2, 1]


ANSWERS = {
    "plain": (lambda: fit(offset, 3, shape=2), [3.1, 2.2]),
    "corner": (lambda: fit(offset, 3, shape=2, lower=0, upper=1), [1, 1]),
    "tiny values": (lambda: fit(lambda x: 1e-9 * np.array(offset(x)), 3, shape=2), [3.1, 2.2]),
    "units": (
        lambda: fit(lambda x: offset(x * [1e6, 1e-3]), 3, shape=2, scale=[1e-6, 1e3]),
        [3.1e-6, 2.2e3],
    ),
    "one variable": (lambda: fit(lambda x: [x[0] - 0.7, 1], 2), [0.7]),
    "simplex": (lambda: fit(offset, 3, [lm.Simplex()], shape=2), [0.95, 0.05]),
    "outlier": (lambda: fit(lambda x: x[0] - np.array([1, 2, 3, 50]), 4, keep=3), [2]),
}


@pytest.mark.parametrize("solver", LOCAL)
@pytest.mark.parametrize("name", ANSWERS)
def test_a_local_solver_converges_to_the_answer(solver, name):
    declare, answer = ANSWERS[name]
    result = declare().solve(solver, budget=1500)
    assert (result.status, result.success) == ("converged", True)
    assert result.x == pytest.approx(answer, rel=1e-4)


@pytest.mark.parametrize("solver", ["bobyqa", "cobyqa", "nelder-mead"])
def test_a_descent_without_end_is_not_called_converged(solver):
    variables = [lm.Variable(name="x", shape=2)]
    problem = lm.Problem(variables=variables, components=[lambda x: x[0] + x[1] ** 2])
    assert problem.solve(solver).status == "unbounded"


@pytest.mark.parametrize("solver", LOCAL)
def test_a_flat_objective_is_no_failure(solver):
    result = fit(lambda x: [3.0], 1, shape=2, lower=0, upper=1).solve(solver, budget=40)
    assert result.status != "failed"
    assert result.nfev > 5


def test_bobyqa_makes_the_calls_of_nlopt_with_its_defaults():
    direct, adapted = [], []

    def rosenbrock(x, log):
        log.append(tuple(x))
        return 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2

    optimizer = nlopt.opt(nlopt.LN_BOBYQA, 2)
    optimizer.set_min_objective(lambda x, _: rosenbrock(x, direct))
    optimizer.set_lower_bounds([-2, -np.inf])
    optimizer.set_maxeval(60)
    optimizer.optimize([-1.2, 1])
    lm.Problem(
        variables=[lm.Variable(name="x", start=[-1.2, 1], lower=[-2, None])],
        components=[lambda x: rosenbrock(x, adapted)],
    ).solve("bobyqa", budget=60)
    assert adapted == direct


@pytest.mark.parametrize(
    "options",
    [
        adapters.Bobyqa(initial_radius=0.25),
        adapters.Cobyqa(initial_radius=0.25),
        adapters.NelderMead(initial_radius=0.25),
        adapters.Dfols(initial_radius=0.25),
    ],
)
def test_the_initial_radius_is_the_first_step(options):
    seen = []
    fit(lambda x: seen.append(x) or offset(x), 3, shape=2, scale=4).solve(options, budget=2)
    assert np.abs(seen[1]).max() == 1


@pytest.mark.parametrize(
    "coarse",
    [
        adapters.Bobyqa(final_radius=1e-2),
        adapters.Cobyqa(final_radius=1e-2),
        adapters.NelderMead(final_radius=1e-2),
        adapters.Dfols(final_radius=1e-2),
        adapters.Nomad(initial_frame=0.5, final_frame=1e-2, quadratic_search=False),
    ],
)
def test_a_coarser_tolerance_ends_sooner(coarse):
    problem = fit(offset, 3, shape=2)
    result = problem.solve(coarse)
    assert result.status == "converged"
    assert result.nfev < problem.solve(coarse.name).nfev


@pytest.mark.parametrize("name", adapters.__all__)
def test_options_are_frozen_and_refuse_unknown_ones(name):
    options = getattr(adapters, name)
    with pytest.raises(ValidationError, match="rhobeg"):
        options(rhobeg=1)
    assert options() in {options()}  # only a frozen model is hashable


def test_radii_must_be_in_order():
    with pytest.raises(ValidationError, match="above final_radius"):
        adapters.Cobyqa(initial_radius=1e-9)
    with pytest.raises(ValidationError, match="below final_frame"):
        adapters.Nomad(initial_frame=1e-9)


@pytest.mark.parametrize("solver", ["bobyqa", "cobyqa", "slsqp", "nomad"])
@pytest.mark.parametrize(
    ("factor", "variable"),
    [
        (1, {"start": [1 + 1e-9, 2], "lower": 1}),
        (1, {"start": [1e-9, 1e-7], "lower": 0, "upper": 4}),
        (1, {"start": [0.9, 2], "lower": 0, "upper": [4, 1e15]}),
        (1e20, {"shape": 2}),
        (1e100, {"shape": 2}),
    ],
)
def test_bounds_and_sizes_do_not_handicap_a_solver(solver, factor, variable):
    result = fit(lambda x: factor * np.array(offset(x)), 3, **variable).solve(solver)
    assert result.x == pytest.approx([3.1, 2.2], rel=1e-4)


@pytest.mark.parametrize("solver", ["bobyqa", "cobyqa", "slsqp"])
def test_a_tiny_start_in_tiny_units_keeps_them(solver):
    problem = fit(lambda x: [np.exp(-2e-11 / x[0]) - 0.5], 1, start=[1e-11], lower=1e-15, upper=1)
    result = problem.solve(solver)
    assert result.success
    assert result.x[0] * np.log(2) / 2e-11 == pytest.approx(1, rel=1e-5)


@pytest.mark.parametrize("name", ["CmaFmin2", "NLOPT_GN_CRS2_LM"])
def test_the_seed_reaches_the_packages_that_nevergrad_runs(name):
    problem = fit(offset, 3, shape=2, lower=0, upper=4)
    first, second = (problem.solve(f"nevergrad:{name}", budget=20, seed=1) for _ in range(2))
    assert first.history == second.history


def test_nomad_ignores_a_decimal_comma(tmp_path, monkeypatch):
    command = ["localedef", "-i", "de_DE", "-f", "ISO-8859-1", tmp_path / "de_DE"]
    if not shutil.which(command[0]) or subprocess.run(command, check=False).returncode:
        pytest.skip("no German locale can be built here")
    monkeypatch.setenv("LOCPATH", str(tmp_path))
    before = locale.setlocale(locale.LC_NUMERIC)
    locale.setlocale(locale.LC_NUMERIC, "de_DE")
    try:
        result = fit(offset, 3, shape=2, lower=0, upper=4.5).solve("nomad")
        assert locale.localeconv()["decimal_point"] == ","
    finally:
        locale.setlocale(locale.LC_NUMERIC, before)
    assert result.x == pytest.approx([3.1, 2.2], rel=1e-4)


@pytest.mark.parametrize("solver", ["nomad", "nevergrad:OnePlusOne"])
def test_the_seed_reaches_the_package(solver):
    problem = fit(offset, 3, shape=2)
    first, second = (problem.solve(solver, budget=30, seed=seed) for seed in (1, 2**40 + 2))
    assert first.history != second.history


@pytest.mark.parametrize("name", ["MetaModel", "CMA", "Cobyla", "ScrHammersleySearch", "PSO"])
def test_nevergrad_takes_mixed_bounds(name):
    """MetaModel fails on NumPy 2.4 unless repaired, and the samplers on infinite bounds."""
    problem = fit(
        lambda x: x - [1, -1, 0.2, 0.5],
        4,
        start=[0, 0, 0.5, 0],
        lower=[-2, None, 0, None],
        upper=[2, None, None, 1],
    )
    result = problem.solve(f"nevergrad:{name}", budget=40)
    assert (result.status, result.nfev, result.solver) == ("budget", 40, f"nevergrad:{name}")
    assert result.fun < 0.9 * result.history[0].fun
    assert "penalty" not in result.message


def test_nevergrad_keeps_all_workers_busy():
    meeting = threading.Barrier(4, timeout=60)

    def together(x):
        if x.any():
            meeting.wait()
        return offset(x)

    with ThreadPoolExecutor(4) as pool:
        result = fit(together, 3, shape=2).solve(
            "nevergrad:RandomSearch", budget=13, executor=pool, workers=4
        )
    assert (result.status, result.nfev) == ("budget", 13)


def points_of(run, start, lower, upper):
    """The first samples of a solver, whatever their order."""
    points = []

    def function(x):
        points.append(tuple(x.tolist()))
        return np.sum((x - 3) ** 2)

    run(function, start, optimize.Bounds(lower, upper))
    return set(points)


def our_cobyqa(function, start, bounds):
    lm.minimize(function, start, method="cobyqa", bounds=bounds, budget=5)


@pytest.mark.parametrize(
    "box", [([9, 9], 2, 10), ([1, 2], 0, [1, 5]), ([2, -1], [1, -np.inf], np.inf)]
)
def test_cobyqa_takes_the_first_steps_of_scipy_in_ordinary_units(box):
    def theirs(function, start, bounds):
        optimize.minimize(function, start, method="COBYQA", bounds=bounds, options={"maxfev": 5})

    assert points_of(our_cobyqa, *box) == points_of(theirs, *box)


def test_cobyqa_stays_near_its_start_in_large_units():
    start = np.array([7e3, 7e6])
    steps = np.array(list(points_of(our_cobyqa, start, 0, [1e4, 1e7]))) / start - 1
    assert np.abs(steps).max(axis=0) == pytest.approx([0.2, 0.2], abs=0.1)
