"""Linear constraints in mixed units, against the same problems in natural units."""

from fractions import Fraction
from itertools import combinations

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint, minimize

import lovomodel as lm
from lovomodel._sets.balance import natural_sizes


class Case:
    """Small whole numbers in z = x/unit. The first two entries may lie in a second set."""

    def __init__(self, seed, beside=None):
        rng = self.rng = np.random.default_rng(seed)
        self.beside, n, m = beside, rng.integers(3, 5), rng.integers(2, 4)
        decades = (6, 10, 16, 24)[seed % 4]
        self.unit = 10 ** (decades * np.append(rng.uniform(-0.5, 0.5, n - 2), [-0.5, 0.5]))
        self.inside = rng.integers(1, 4, n).astype(float)
        if beside:
            self.unit[:2], self.inside[:2] = 1.0 if beside == "simplex" else self.unit[0], 0.5
        self.matrix = rng.choice([-3.0, -2.0, -1.0, 1.0, 2.0, 3.0], (m, n))
        self.matrix[1, rng.integers(n)] = 0.0
        self.upper, self.lower = self.matrix @ self.inside + 1, np.full(m, -np.inf)
        if seed % 3 == 0:
            self.lower[0] = self.upper[0] = self.upper[0] - 1
        self.weights = 10 ** rng.uniform(-12, 12, m)
        self.target = self.inside + rng.normal(size=n)
        self.bounds = [(-np.inf, np.inf), (0.0, np.inf), (0.0, 10.0)][rng.integers(3)]
        self.start = [self.inside, rng.uniform(0, 9, n), np.zeros(n)][rng.integers(3)]
        self.has_scale = rng.random() < 0.3
        self.calls = []

    def linear(self):
        matrix = self.weights[:, None] * self.matrix / self.unit
        return lm.Linear(
            matrix=matrix, lower=self.weights * self.lower, upper=self.weights * self.upper
        )

    def residuals(self, x):
        self.calls.append(x / self.unit)
        return x / self.unit - self.target

    def cost(self, x):
        return np.sum(self.residuals(x) ** 2)

    def problem(self, component, *more, **fields):
        variables = [
            lm.Variable(
                name=name,
                start=(self.start * self.unit)[part],
                lower=self.bounds[0] * self.unit[part],
                upper=self.bounds[1] * self.unit[part],
                scale=self.unit[part] if self.has_scale else None,
            )
            for name, part in [("a", slice(2)), ("b", slice(2, None))]
        ]
        beside = {
            None: [],
            "simplex": [lm.Simplex(on="a")],
            "ball": [lm.Ball(on="a", radius=self.unit[0])],
            "square": [lm.Projection(on="a", function=lambda y: np.clip(y, 0, self.unit[0]))],
        }
        sets = [self.linear(), *beside[self.beside], *more]
        return lm.Problem(variables=variables, components=[component], constraints=sets, **fields)

    def natural(self):
        """The set in z, for SciPy."""
        rows = [
            LinearConstraint(*row) for row in zip(self.matrix, self.lower, self.upper, strict=True)
        ]
        if self.beside == "simplex":
            rows.append(NonlinearConstraint(lambda z: z[:2].sum(), 1, 1))
            rows.append(NonlinearConstraint(lambda z: z[:2], 0, np.inf))
        if self.beside == "ball":
            rows.append(NonlinearConstraint(lambda z: z[:2] @ z[:2], -np.inf, 1))
        if self.beside == "square":
            rows.append(NonlinearConstraint(lambda z: z[:2], 0, 1))
        return rows

    def check(self, result, *limits):
        self.check_calls()
        expected = minimize(
            lambda z: np.sum((z - self.target) ** 2),
            self.inside,
            jac=lambda z: 2 * (z - self.target),
            method="SLSQP",
            bounds=[self.bounds] * self.inside.size,
            constraints=[*self.natural(), *limits],
            tol=1e-12,
        )
        assert result.fun == pytest.approx(expected.fun, rel=1e-4, abs=1e-6)

    def check_calls(self):
        for z in self.calls:
            for row in self.natural():
                values = row.A @ z if isinstance(row, LinearConstraint) else row.fun(z)
                excess = np.maximum(row.lb - values, values - row.ub)
                assert np.max(excess) <= 1e-12 * (1 + np.abs(z).sum())


@pytest.mark.parametrize("beside", [None, "simplex", "ball"])
@pytest.mark.parametrize("seed", range(12))
def test_the_answer_is_that_in_natural_units(seed, beside):
    case = Case(seed, beside)
    case.check(case.problem(case.cost).solve())


@pytest.mark.parametrize("seed", range(4))
def test_beside_a_projector(seed):
    case = Case(seed, "square")
    case.check(case.problem(case.cost).solve())


@pytest.mark.parametrize("seed", range(12, 18))
def test_fits(seed):
    case = Case(seed)
    size = case.unit.size
    case.check(case.problem(lm.Residuals(function=case.residuals, size=size), keep=size).solve())


@pytest.mark.parametrize("seed", range(18, 24))
def test_limits(seed):
    case = Case(seed)

    def spread(z):
        return np.sum((z - case.inside) ** 2)

    component = lm.Component(
        function=lambda x: {"cost": case.cost(x), "spread": spread(x / case.unit)},
        objective="cost",
        limits={"spread": lm.Limit(upper=1)},
    )
    case.has_scale = True
    case.check(case.problem(component).solve(), NonlinearConstraint(spread, -np.inf, 1))


@pytest.mark.parametrize("seed", range(24, 30))
def test_an_outside_solver_that_takes_the_set(seed):
    case = Case(seed)
    case.has_scale = True
    result = case.problem(case.cost).solve("slsqp")
    case.check(result) if result.success else case.check_calls()


@pytest.mark.parametrize("seed", range(0, 24, 3))
def test_an_equality_that_is_written_as_two_inequalities(seed):
    case = Case(seed)
    opposite = lm.Halfspace(normal=-3 * case.matrix[0] / case.unit, offset=-3 * case.upper[0])
    case.lower[0] = -np.inf
    result = case.problem(case.cost, opposite).solve()
    case.lower[0] = case.upper[0]
    case.check(result)


def test_a_hull_that_is_probed_from_near_a_vertex():
    rows = lm.Linear(matrix=[[3, 0, 1], [-6, 0, -2], [0, -1, 1]], upper=[12, -24, 0])
    problem = lm.Problem(
        variables=[lm.Variable(name="x", start=[4 - 6e-8, 1.8e-7, 1.8e-7], lower=0, upper=10)],
        components=[lambda x: np.sum((x - [3, 4, 3]) ** 2)],
        constraints=[rows],
    )
    assert problem.solve().x == pytest.approx([3, 4, 3], abs=1e-5)


@pytest.mark.parametrize("beside", [None, "simplex", "ball"])
@pytest.mark.parametrize("seed", range(8))
def test_an_empty_set_is_named(seed, beside):
    case = Case(seed, beside)
    beyond = lm.Halfspace(
        normal=-case.matrix.sum(axis=0) / case.unit, offset=-case.upper.sum() - 1e-6
    )
    with pytest.raises(lm.EmptySetError, match=r"constraints\[\d\] \(Halfspace\) together"):
        case.problem(case.cost, beyond).solve()
    assert not case.calls


def exact_nearest(matrix, upper, is_equal, y):
    """In fractions, the nearest of the projections onto each face that lie inside."""
    found = []
    for count in range(len(upper) + 1):
        for face in map(list, combinations(range(len(upper)), count)):
            rows = matrix[face]
            table = np.column_stack([rows @ rows.T, rows @ y - upper[face]])
            for i in range(count):
                if not table[i, i]:
                    break
                table[i] /= table[i, i]
                others = np.arange(count) != i
                table[others] -= np.outer(table[others, i], table[i])
            else:
                x = y - table[:, -1] @ rows
                if (matrix @ x <= upper).all() and (matrix @ x == upper)[is_equal].all():
                    found.append(x)
    return min(found, key=lambda x: (x - y) @ (x - y))


@pytest.mark.parametrize("seed", range(40))
def test_the_projection_is_the_nearest_point_in_every_entry(seed):
    case, exact = Case(seed), np.frompyfunc(Fraction, 1, 1)
    n, unit = case.unit.size, exact(case.unit)
    y = case.rng.normal(0, 5, n) * case.unit
    expected = exact_nearest(
        exact(np.vstack([case.matrix, -np.eye(n)])) / unit,
        exact(np.append(case.upper, np.zeros(n))),
        np.append(case.lower == case.upper, np.full(n, False)),
        exact(y),
    )
    x = (case.linear() & lm.Box(lower=0)).project(y)
    assert x / case.unit == pytest.approx((expected / unit).astype(float), abs=1e-10)


def test_a_repair_shares_the_move_among_the_units():
    unit = np.array([2.0**-40, 2.0**40])
    region = lm.Halfspace(normal=1 / unit, offset=2)._region(2)
    assert region.project(3 * unit) / unit == pytest.approx([-1, 3])
    assert region.repair(3 * unit) / unit == pytest.approx([1, 1])


def test_small_coefficients_that_are_not_units():
    places, no_bounds = np.arange(12.0), np.full(12, np.inf)
    kernel = np.exp(-((places - places[:, None]) ** 2))
    assert (natural_sizes(kernel, np.ones(12), no_bounds) == 1).all()
    rounded = np.where(np.eye(12)[::-1], 1e-17, 1.0)
    assert natural_sizes(rounded, np.ones(12), no_bounds) == pytest.approx(1, rel=0.5)
