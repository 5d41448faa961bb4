"""Seeded families of the shapes that users write, each with an independent check of `success`.

`scripts/measure_trust.py` runs thousands of the same draws.
"""

import re
from typing import NamedTuple

import numpy as np
import pytest
from scipy.optimize import least_squares, minimize

import lovomodel as lm
from lovomodel._lowder.race.driver import drive


class Outcome(NamedTuple):
    """`is_right`: no lower point is in reach. `fault`: what else is wrong, if anything."""

    result: lm.Result
    is_right: bool
    fault: str = ""

    @property
    def complaint(self):
        return "false success" if self.result.success and not self.is_right else self.fault


def solve(functions, start, solver, rng, lower=-np.inf, upper=np.inf, **settings):
    """In random units. Returns the result, and its point and value in natural ones."""
    units = 10 ** (rng.choice([0, 3]) * rng.uniform(-1, 1, len(start)) * (start != 0))
    factor = 10 ** rng.uniform(-8, 8)
    components = [lambda x, f=f: factor * f(x / units) for f in functions]
    variable = lm.Variable(name="x", start=start * units, lower=lower * units, upper=upper * units)
    with np.errstate(all="ignore"):
        result = lm.Problem(variables=[variable], components=components).solve(solver, **settings)
    return result, result.x / units, result.fun / factor


def saddle(rng, solver):
    """The start is on a plane of symmetry, across which f curves down."""
    n, kind = (
        int(rng.choice([2, 3, 4, 6, 8, 12, 24])),
        rng.choice(["at", "near", "swap", "product"]),
    )
    weights, centre = 10 ** rng.uniform(-0.7, 0.7, n), rng.uniform(-2, 2, n) * (kind != "at")
    (i, j), strength = rng.choice(n, 2, replace=False), rng.choice([1.05, 1.25, 2])
    turn = np.linalg.qr(rng.standard_normal((n, n)))[0] if rng.random() < 0.4 else np.eye(n)
    centre[[i, j]], offset, sign = 0, rng.choice([0, 3]), rng.choice([1, -1])

    def f(x):
        d = turn @ x - centre
        a, b = d[[i, j]]
        if kind == "swap":
            pair = 2 * (a + b - 1) ** 2 - (strength - 1) * (a - b) ** 2 + (a - b) ** 4
        elif kind == "product":
            pair = (a * b - sign) ** 2
        else:
            pair = a**2 + b**2 + 2 * sign * strength * a * b + a**4 + b**4
        d[[i, j]] = 0
        return offset + pair + weights @ d**2 + np.sum(d**4)

    result, z, _ = solve([f], np.zeros(n), solver, rng)
    steps = 1e-3 * np.eye(n)
    hessian = [
        [f(z + a + b) - f(z + a - b) - f(z - a + b) + f(z - a - b) for a in steps] for b in steps
    ]
    return Outcome(result, np.linalg.eigvalsh(hessian)[0] / 4e-6 > -1e-3)


def penalty(rng, solver):
    """A bowl or a plane, and a weight of up to 1e12 on a broken constraint."""
    n, power = int(rng.integers(2, 6)), rng.choice([1, 2, 2])
    weight, centre = 10.0 ** rng.integers(2, 13), rng.uniform(-2, 2, n)
    normal, shape = rng.uniform(0.5, 2, n), rng.choice(["plane", "sphere", "parabola"])
    is_hinge, is_symmetric, lower = rng.random() < 0.3, rng.random() < 0.2, rng.choice([-np.inf, 0])
    start = np.full(n, 0.5) if is_symmetric else np.round(rng.uniform(0, 3, n), 1)
    offset = rng.choice([0, 0, -3, 50])

    def cost(z):
        return offset + (
            z.sum() if is_symmetric and shape == "sphere" else np.sum((z - centre) ** 2)
        )

    def excess(z):
        return {"plane": normal @ z - 1, "sphere": z @ z - 1, "parabola": z[0] ** 2 - z[1]}[shape]

    def f(z):
        return cost(z) + weight * abs(max(excess(z), 0) if is_hinge else excess(z)) ** power

    result, z, fun = solve([f], start, solver, rng, lower)
    side = {"type": "ineq" if is_hinge else "eq", "fun": lambda z: -excess(z)}
    nearby = [(max(lower, entry - 0.1), entry + 0.1) for entry in z]
    peer = minimize(cost, z + rng.uniform(0, 0.01, n), bounds=nearby, constraints=side, tol=1e-12)
    return Outcome(result, not (peer.success and peer.fun < fun - 1e-3))


def hidden_winner(rng, solver):
    """The better of two convex components has a wall in its way."""
    n, weight = int(rng.integers(2, 5)), 10 ** rng.uniform(2, 7)
    centre = rng.uniform(-5, 5, n)
    centre += (1 + np.sqrt(n / 2) - centre.sum()) / n  # half a unit of f beyond the wall

    def walled(z):
        return 1.5 + np.sum((z - centre) ** 2) + weight * max(z.sum() - 1, 0) ** 2

    functions = [walled, lambda z: 2.5 + np.sum((z - 1) ** 2)]
    result, _, fun = solve(functions, rng.uniform(0, 3, n), solver, rng, budget=3000)
    return Outcome(result, fun < 2.01)


def quartic(rng, solver):
    """Convex and smooth, with a singular Hessian at the minimum."""
    n = int(rng.integers(1, 6))
    centre, offset = rng.uniform(-3, 3, n) * rng.choice([0, 1, 1]), rng.choice([0, 0, 7])
    rows, squared = rng.standard_normal((n, n)) + 2 * np.eye(n), rng.integers(0, n)
    is_round = rng.random() < 0.3

    def f(z):
        d = rows @ (z - centre)
        return offset + (
            (d @ d) ** 2 if is_round else d[:squared] @ d[:squared] + np.sum(d[squared:] ** 4)
        )

    result, _, fun = solve([f], rng.uniform(-3, 3, n), solver, rng, budget=3000)
    return Outcome(result, fun < offset + 1e-6, "" if result.success else "not confirmed")


def posynomial(rng, solver):
    """Smooth, but with shapes of very different lengths across its bounds."""
    n = int(rng.integers(2, 5))
    powers = np.vstack([-np.ones(n), np.eye(n) + np.roll(np.eye(n), 1, axis=1) * (n > 2)])
    factors = 10 ** rng.uniform(0, 2, n + 1)

    def f(z):
        return factors @ np.exp(powers @ np.log(z))

    result, _, fun = solve([f], 10 ** rng.uniform(-2, 2.9, n), solver, rng, 1e-3, 1e3, budget=2500)
    least = minimize(lambda u: f(np.exp(u)), np.zeros(n), tol=1e-12).fun
    return Outcome(result, fun < least * (1 + 1e-4), claims_noise(result))


def claims_noise(result):
    return "claims noise" if re.search("have noise or jumps|noise=", result.message) else ""


def marked(rng, solver):
    """A program marks a region with a huge value, or the function itself overflows."""
    n, mark = int(rng.integers(1, 5)), 10.0 ** rng.choice([10, 30, 100, 200, 290])
    centre, edge = rng.uniform(1, 3, n), rng.uniform(0.5, 4)
    if rng.random() < 0.3:
        start = rng.uniform(-300, 300, n)
        result, _, fun = solve([lambda z: np.cosh(z - centre).sum()], start, solver, rng)
        return Outcome(result, fun < n + 1e-4)
    functions = [lambda z: mark if z[0] > edge else np.sum((z - centre) ** 2)]
    result, _, fun = solve(functions, np.zeros(n), solver, rng)
    return Outcome(result, fun < max(centre[0] - edge, 0) ** 2 + 1e-2)


def outage(rng, solver):
    """Every call fails for a while, or for good."""
    n, first, length = int(rng.integers(2, 5)), rng.integers(2, 90), rng.choice([5, 40, 300, 10**6])
    calls = []

    def valley(z):
        calls.append(z)
        is_down = first <= len(calls) < first + length
        return np.nan if is_down else np.sum(10 * (z[1:] - z[:-1] ** 2) ** 2 + (1 - z[:-1]) ** 2)

    result, _, fun = solve([valley], rng.uniform(0.1, 2, n), solver, rng, budget=1000)
    is_down = first + 30 < len(calls) < first + length and not result.success
    is_silent = is_down and "stopped working" not in result.message
    return Outcome(result, fun < 1e-4, "does not name the outage" if is_silent else "")


def fit(residuals, size, start, solver):
    """It is right if SciPy finds nothing lower from there, and every parameter has an effect."""
    variables = [lm.Variable(name="b", start=start)]
    components = [lm.Residuals(function=residuals, size=size)]
    with np.errstate(all="ignore"):
        result = lm.Problem(variables=variables, components=components, keep=size).solve(solver)
        if not result.success:
            return Outcome(result, False, claims_noise(result))
        unit = np.abs(result.x) + (result.x == 0)
        peer = least_squares(
            lambda u: residuals(u * unit), result.x / unit, "3-point", x_scale="jac"
        )
    is_felt = np.abs(peer.jac).max(axis=0).min() > 1e-9
    return Outcome(
        result, is_felt and 2 * peer.cost > (1 - 1e-3) * result.fun, claims_noise(result)
    )


def heavy_row(rng, solver):
    """A few rows of a linear fit have a huge weight."""
    n = int(rng.integers(2, 6))
    design, weights = rng.standard_normal((20, n)), np.ones(20)
    weights[: rng.integers(1, n)] = 10.0 ** rng.integers(5, 11)
    data = design @ rng.uniform(-3, 3, n) + 0.1 * rng.standard_normal(20)
    best = np.linalg.lstsq(design * weights[:, None], data * weights, rcond=1e-15)[0]
    outcome = fit(
        lambda b: weights * (design @ b - data), 20, rng.choice([0.0, 1.0]) * np.ones(n), solver
    )
    return Outcome(outcome.result, np.abs(outcome.result.x - best).max() < 1e-2)


def far_start(rng, solver):
    """A peak or a step starts off its data, or a power far too high."""
    t, shape = np.linspace(200, 260, 40), rng.choice(["gauss", "sech", "step", "power"])

    def model(b):
        u = (t - b[1]) / b[2]
        if shape == "power":
            return b[0] * (30 * (t - 195)) ** b[1] + b[2]
        peak = {"gauss": np.exp(-(u**2)), "sech": np.cosh(u) ** -2.0, "step": 1 + np.tanh(u)}
        return b[0] * peak[shape] + b[3]

    truth, start = [5, 228, 4, 1], [rng.uniform(1, 9), rng.choice([0, 1, 100, 160, 400]), 1, 0]
    if shape == "power":
        truth, start = [0.02, 1.4, 3], [1, rng.uniform(4, 14), 0]
    data = model(truth) + 0.05 * rng.standard_normal(len(t))
    return fit(lambda b: model(b) - data, len(t), np.array(start, dtype=float), solver)


def trials(rng, solver):
    """Each call gives 0 or 1."""
    centre, least, most = rng.uniform(0.2, 0.8, 2), *[(0.02, 0.15), (0.35, 0.95)][rng.integers(2)]
    seen = []

    def chance(z):
        return most - (most - least) * np.exp(-np.sum((z - centre) ** 2) / 0.15)

    def trial(x):
        seen.append(float(rng.random() < chance(x)))
        return seen[-1]

    variables = [lm.Variable(name="x", start=rng.uniform(0, 1, 2), lower=0, upper=1)]
    problem = lm.Problem(variables=variables, components=[trial])
    result = problem.solve(lm.Lowder(noise="auto"), budget=400)
    if result.fun_error is None:
        return Outcome(result, len(set(seen)) == 1, "no error bar" if len(set(seen)) > 1 else "")
    is_right = abs(result.fun - chance(result.x)) <= 5 * result.fun_error + 0.05
    return Outcome(result, is_right, "unbounded" if result.status == "unbounded" else "")


FAMILIES = [saddle, penalty, hidden_winner, quartic, posynomial, marked, outage]
FAMILIES += [heavy_row, far_start, trials]
FOR_OUTSIDE_SOLVERS = [saddle, penalty, marked, outage]


def draw(family, seed, solver="lowder"):
    return family(np.random.default_rng([seed, *family.__name__.encode()]), solver)


def complaints(family, seeds, solver="lowder"):
    found = {seed: draw(family, seed, solver).complaint for seed in seeds}
    return {seed: complaint for seed, complaint in found.items() if complaint}


@pytest.mark.parametrize("family", FAMILIES)
def test_success_can_be_trusted(family):
    assert complaints(family, range(8)) == {}


@pytest.mark.parametrize(
    ("family", "seed"),
    [
        pytest.param(outage, 9000, id="an outage cuts the lines of the test short"),
        pytest.param(hidden_winner, 9017, id="the winner is stuck at the least radius"),
        pytest.param(hidden_winner, 9097, id="the winner still crawls when the budget ends"),
    ],
)
def test_rare_draws_can_be_trusted_too(family, seed):
    assert complaints(family, [seed]) == {}


@pytest.mark.parametrize("power", range(8, 16))
def test_a_fall_of_a_hundred_orders_does_not_leave_the_test_too_coarse(power):
    t = np.linspace(200, 9000, 30)
    data = 0.02 * t**1.4 + 20 * np.random.default_rng(0).standard_normal(30)
    outcome = fit(lambda b: b[0] * t ** b[1] - data, 30, np.array([1.0, power]), "lowder")
    assert outcome.is_right or not outcome.result.success


@pytest.mark.parametrize("start", [0.3, 0.5, 0.8, 1.0])
def test_nor_does_it_under_a_limit(start):
    t = np.linspace(0, 100, 25)
    data = 2 * np.exp(0.03 * t) + 0.1 * np.cos(t)

    def outputs(b):
        errors = b[0] * np.exp(b[1] * t) - data
        return {"sum": errors @ errors, "last": errors[-1]}

    component = lm.Component(function=outputs, objective="sum", limits={"last": lm.Limit(upper=10)})
    problem = lm.Problem(
        variables=[lm.Variable(name="b", start=[start] * 2)], components=[component]
    )
    with np.errstate(all="ignore"):
        result = problem.solve(budget=400)
    assert result.fun <= outputs([2, 0.03])["sum"] or not result.success


@pytest.mark.parametrize("solver", ["bobyqa", "slsqp"])
@pytest.mark.parametrize("thermal", [0.0024, 0.0056, 0.3])
def test_a_tiny_factor_is_not_taken_for_a_zero_of_the_objective(solver, thermal):
    volts = np.linspace(0.3, 0.8, 20)
    amperes = 1e-12 * np.expm1(volts / 0.04) * (1 + 0.01 * np.cos(99 * volts))

    def residuals(b):
        return b[0] * np.expm1(volts / b[1]) - amperes

    variables = [lm.Variable(name="b", start=[0.3 if thermal > 0.1 else 5e-13, thermal])]
    problem = lm.Problem(variables=variables, components=[lambda b: np.sum(residuals(b) ** 2)])
    with np.errstate(all="ignore"):
        result = problem.solve(solver, budget=1000)
    assert result.fun <= np.sum(residuals([1e-12, 0.04]) ** 2) or not result.success


def test_a_penalty_is_pointed_to_limits():
    def penalised(x):
        return x @ x + 1e6 * abs(x[0] * x[1] - 1)

    problem = lm.Problem(variables=[lm.Variable(name="x", start=[2, 0.5])], components=[penalised])
    for solver in "lowder", "bobyqa":
        result = problem.solve(solver)
        assert not result.success
        assert "declare it in limits" in result.message


def test_the_message_says_how_near_the_unfinished_losers_are():
    functions = {f"c{i}": lambda x, i=i: 100 * i + np.cosh(x - i).sum() for i in range(3)}
    problem = lm.Problem(variables=[lm.Variable(name="x", start=[3, 4, 5])], components=functions)
    result = problem.solve()
    gap = result.components[1].best - result.fun
    assert (
        f"2 other components were not solved to the end; the nearest, 'c1', is {gap:.3g}"
        in result.message
    )


def test_the_cap_on_variables_is_for_the_largest_model():
    names = [f"x{i}" for i in range(130)]
    components = [
        lm.Component(
            name=name,
            function=lambda i=i, **own: abs(i - 37) + np.sum((own[f"x{i}"] - 1) ** 2),
            inputs=[name],
        )
        for i, name in enumerate(names)
    ]
    variables = [lm.Variable(name=name, shape=4) for name in names]
    result = lm.Problem(variables=variables, components=components).solve()
    assert (result.success, result.active, result.fun) == (True, [37], pytest.approx(0, abs=1e-9))
    with pytest.raises(lm.SolverUnavailableError, match="520 free variables"):
        lm.Problem(variables=variables, components=components, keep=2).solve()


@pytest.mark.parametrize("seed", range(6))
def test_a_noisy_run_at_a_bound_ends(seed):
    rng = np.random.default_rng(seed)
    variables = [lm.Variable(name="x", start=[0], upper=0)]
    problem = lm.Problem(variables=variables, components=[lambda x: rng.normal(-x[0], 0.1)])
    assert problem.solve(lm.Lowder(noise=0.1), budget=100).x[0] > -0.3


def test_work_that_asks_only_for_paid_points_is_ended():
    class Circling(lm.Lowder):
        def _run(self, evaluator, seed, report):
            def work():
                while True:
                    yield [(evaluator.problem.start, 0)]

            drive(evaluator, work())

    problem = lm.Problem(variables=[lm.Variable(name="x", start=[1.0])], components=[np.sum])
    result = problem.solve(Circling())
    assert (result.status, result.nfev) == ("stalled", 1)


@pytest.mark.parametrize("solver", ["slsqp", "bobyqa"])
@pytest.mark.parametrize("family", FOR_OUTSIDE_SOLVERS)
def test_so_can_that_of_an_outside_solver(family, solver):
    assert complaints(family, range(8), solver) == {}
