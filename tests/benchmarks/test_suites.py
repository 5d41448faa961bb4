import math
import pickle

import numpy as np
import pytest
from scipy.optimize import approx_fprime, minimize

import lovomodel as lm
from lovomodel.benchmarks import Case, suite
from lovomodel.benchmarks._shapes import SHAPES, draw_basin


def start(case):
    return case.problem._flat().start


def values(case, x):
    return np.array([c.function(np.array(x, dtype=float)) for c in case.problem.components])


def span(numbers):
    numbers = list(numbers)
    return min(numbers), max(numbers)


@pytest.mark.parametrize(
    ("name", "count", "variables", "components"),
    [
        # The first three are the paper's table of its test sets.
        ("mw", 53, (2, 12), (2, 65)),
        ("hs", 87, (2, 10), (2, 4)),
        ("qd10", 50, (10, 10), (10, 10)),
        ("QD75", 50, (10, 10), (75, 75)),
        ("mw-sum", 53, (2, 12), (1, 1)),
        ("mix", 50, (3, 10), (3, 8)),
        ("cx", 40, (3, 10), (3, 8)),
    ],
)
def test_sizes(name, count, variables, components):
    cases = suite(name)
    assert len({case.name for case in cases}) == len(cases) == count
    assert span(case.problem._flat().n for case in cases) == variables
    assert span(len(case.problem.components) for case in cases) == components
    assert all(c.inputs is None for case in cases for c in case.problem.components)


# Moré, Garbow and Hillstrom (1981): the sum of squares at the standard start, and its minimum.
@pytest.mark.parametrize(
    ("number", "at_start", "least"),
    [
        (1, 72.0, 45 - 9),
        (3, None, 35 * 34 / (2 * 71)),
        (5, None, (35**2 + 3 * 35 - 6) / (2 * 67)),
        (7, 24.2, 0),
        (9, 2500.0, 0),
        (11, 215.0, 0),
        (13, 400.5, 48.9842),
        (15, 41.6817, 8.21487e-3),
        (17, 5.31317e-3, 3.07505e-4),
        (18, 1.69361e9, 87.9458),
        (19, None, 2.28767e-3),
        (21, None, 1.39976e-6),
        (23, None, 4.72238e-10),
        (25, 1031.15, 0),
        (26, 4171.31, 124.362),
        (27, 7.92669e6, 85822.2),
        (31, 3.86177e-2, 3.51687e-3),
        (33, None, 6.50395e-3),
        (35, 273.248, 0),
        (36, None, 5.46489e-5),
        (37, 2.09342, 4.01377e-2),
        # The last three families, with the values at the start worked out from their formulas.
        (39, 4 * (1 + 15**2), None),
        (43, 0.25 + 4 * 3.75**2, 0),
        (46, None, 0),
        (52, None, 0),
    ],
)
def test_mw_agrees_with_the_literature(number, at_start, least):
    parts, whole = suite("mw")[number - 1], suite("mw-sum")[number - 1]
    assert values(parts, start(parts)).sum() == pytest.approx(whole.problem.evaluate(start(whole)))
    if at_start is not None:
        assert whole.problem.evaluate(start(whole)) == pytest.approx(at_start, rel=1e-5)
    if least is not None:
        assert whole.best == pytest.approx(least, rel=1e-5, abs=1e-18)


@pytest.mark.parametrize("name", ["mw", "mw-sum", "hs", "mix"])
def test_black_boxes_neither_warn_nor_raise_far_away(name):
    for case in suite(name):
        for size in (0.0, 1e3, -1e3, 1e200, -1e200):
            x = case.problem.project(np.full(start(case).size, size))
            assert not (values(case, x) < (-46 if name == "hs" else 0)).any()


# Hock and Schittkowski (1981): the value at the start, a minimiser, and the minimum.
@pytest.mark.parametrize(
    ("name", "x0", "f0", "solution", "least"),
    [
        ("hs1", [-2, 1], 909, [1, 1], 0),
        ("hs3", [10, 1], 1.00081, [0, 0], 0),
        ("hs4", [1.125, 0.125], 3.323568, [1, 0], 8 / 3),
        ("hs5", [0, 0], 1, [0.5 - math.pi / 3, -0.5 - math.pi / 3], -(3**0.5) / 2 - math.pi / 3),
        ("hs25", [100, 12.5, 3], 32.835, [50, 25, 1.5], 0),
        ("hs38", [-3, -1, -3, -1], 19192, [1, 1, 1, 1], 0),
        ("hs45", [2] * 5, 26 / 15, [1, 2, 3, 4, 5], 1),
        ("hs110", [9] * 10, -43.134337, [9.35025655] * 10, -45.77846971),
    ],
)
def test_hs_agrees_with_the_literature(name, x0, f0, solution, least):
    function = next(
        c.function for case in suite("hs") for c in case.problem.components if c.name == name
    )
    assert function(np.array(x0, dtype=float)) == pytest.approx(f0, rel=1e-6)
    assert function(np.array(solution, dtype=float)) == pytest.approx(least, abs=1e-8)


def test_hs_best_values_are_the_minima_of_a_multistart():
    rng, minima = np.random.default_rng(0), {}
    for case in suite("hs"):
        variable = case.problem.variables[0]
        black_box = tuple(zip(variable.lower, variable.upper, strict=True))
        found = []
        for component in case.problem.components:
            if (component.name, black_box) not in minima:
                starts = [
                    case.problem.project(rng.uniform(-2, 4, len(black_box))) for _ in range(4)
                ]
                # The second finds the minimum of problem 25, which a plateau surrounds.
                for guess in ([5.0], [40, 20, 1.5]):
                    starts.append(case.problem.project(np.resize(guess, len(black_box))))
                fits = [
                    minimize(component.function, x, bounds=black_box, tol=1e-14) for x in starts
                ]
                minima[component.name, black_box] = min(fit.fun for fit in fits)
            found.append(minima[component.name, black_box])
        assert case.best == pytest.approx(min(found), abs=2e-8), case.name


def test_qd_follows_the_formula_and_larger_suites_extend_smaller():
    small, large = suite("qd10", seed=3)[7], suite("qd25", seed=3)[7]
    x = np.linspace(0, 10, 10)
    assert values(large, x)[:10].tolist() == values(small, x).tolist()
    for i, component in enumerate(small.problem.components[:3], 1):
        fit = minimize(component.function, start(small), bounds=[(0, 10)] * 10, tol=1e-14)
        assert fit.fun == pytest.approx(5**i, rel=1e-6)
    assert small.best == 5
    assert start(small).tolist() == [5] * 10


@pytest.mark.parametrize("name", ["qd10", "mix", "cx"])
def test_a_seed_selects_the_draw(name):
    first, again, other = (suite(name, seed)[0] for seed in (1, 1, 2))
    assert first.problem.evaluate(start(first)) == again.problem.evaluate(start(again))
    assert first.problem.evaluate(start(first)) != other.problem.evaluate(start(other))


@pytest.mark.parametrize("shape", SHAPES)
def test_basins_have_their_gradient_and_floor(shape):
    rng = np.random.default_rng(1)
    basin = draw_basin(rng, (shape,), rng.normal(size=5), (0.5, 2), 10)
    x = rng.normal(size=5)
    assert basin.gradient(x) == pytest.approx(approx_fprime(x, basin), rel=1e-4, abs=1e-5)
    assert basin(basin.centre) == pytest.approx(basin.floor)
    assert not np.allclose(basin.gradient(2 * x - basin.centre), 2 * basin.gradient(x), rtol=1e-3)


def test_mix_best_is_the_lowest_minimum_and_is_stationary():
    for case in suite("mix", seed=5)[:4]:
        fits = [
            minimize(c.function, start(case), jac=c.function.gradient, tol=1e-10)
            for c in case.problem.components
        ]
        lowest = int(np.argmin([fit.fun for fit in fits]))
        assert case.best == pytest.approx(fits[lowest].fun, abs=1e-9)
        assert case.stationarity(fits[lowest].x, lowest) < 1e-5
        assert case.stationarity(start(case), lowest) > 0.1


@pytest.mark.parametrize("name", ["mw", "mw-sum", "hs", "qd10", "mix", "cx"])
def test_cases_can_be_sent_to_any_executor(name):
    case = suite(name)[0]
    copy = pickle.loads(pickle.dumps(case))
    assert copy.problem.evaluate(start(copy)) == case.problem.evaluate(start(case))


def test_bad_arguments():
    with pytest.raises(lm.UsageError, match=r"no suite 'qd11'.*qd10"):
        suite("qd11")
    with pytest.raises(lm.UsageError, match="seed"):
        suite("mix", seed=-1)
    with pytest.raises(lm.UsageError, match="no gradients"):
        suite("mw")[6].stationarity([0, 0], 0)
    with pytest.raises(lm.UsageError, match="finite"):
        Case(suite("mw")[6].problem, best=math.nan)
    with pytest.raises(lm.UsageError, match="needs a Problem"):
        Case("mw")


def smooth_constraints(sets, n):
    """The sets as functions that are not negative inside, and functions that are zero."""
    for s in sets:
        match s:
            case lm.Ball():
                yield "ineq", lambda x, s=s: s.radius**2 - np.sum((x - s.center) ** 2)
            case lm.Halfspace():
                yield "ineq", lambda x, s=s: s.offset - x @ s.normal
            case lm.Linear() if s.lower == s.upper:
                yield "eq", lambda x, s=s: s.matrix @ x - s.lower
            case lm.Linear():
                yield "ineq", lambda x, s=s: np.r_[s.matrix @ x - s.lower, s.upper - s.matrix @ x]
            case lm.Simplex():
                yield from [("ineq", lambda x: x), ("eq", lambda x: x.sum() - 1)]
            case lm.SecondOrderCone():
                yield "ineq", lambda x: x[0] - np.linalg.norm(x[1:])
            case lm.PSDCone():
                k = math.isqrt(n)
                rows, columns = np.triu_indices(k, 1)
                yield "eq", lambda x, a=rows * k + columns, b=columns * k + rows: x[a] - x[b]
                yield "ineq", lambda x, k=k: np.linalg.eigvalsh(x.reshape(k, k))


@pytest.mark.parametrize("index", range(10))
def test_cx_best_agrees_with_slsqp_which_does_not_project(index):
    case = suite("cx")[index]
    x0 = np.array(case.problem.variables[0].start)
    assert case.problem.project(x0).tolist() == x0.tolist()
    constraints = [
        {"type": kind, "fun": function}
        for kind, function in smooth_constraints(case.problem.constraints, x0.size)
    ]
    fits = [
        minimize(c.function, x0, jac=c.function.gradient, constraints=constraints, tol=1e-13)
        for c in case.problem.components
    ]
    lowest = int(np.argmin([fit.fun for fit in fits]))
    assert case.best == pytest.approx(fits[lowest].fun, abs=1e-8)
    assert case.stationarity(fits[lowest].x, lowest) < 1e-4 < case.stationarity(x0, lowest)


def test_cx_leaves_out_no_kind_of_set():
    kinds = {type(s) for case in suite("cx") for s in case.problem.constraints}
    assert kinds >= {lm.Ball, lm.Linear, lm.Simplex, lm.SecondOrderCone, lm.PSDCone}
