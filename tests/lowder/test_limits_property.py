"""Random outputs, limits and units. Each verdict is checked with the true derivatives."""

import numpy as np
import pytest
from scipy.optimize import minimize, nnls

import lovomodel as lm

KINDS = ["upper", "lower", "band", "equal", "dependent", "constant", "slack"]


class Output:
    """A quadratic with a wave on it, in natural variables z."""

    def __init__(self, rng, n, bend, wave):
        self.slope, self.ripple = rng.standard_normal((2, n))
        root = rng.standard_normal((n, n))
        self.hessian, self.wave = bend * root @ root.T / n, wave

    def __call__(self, z):
        return self.slope @ z + z @ self.hessian @ z / 2 + self.wave * np.sin(self.ripple @ z)

    def gradient(self, z):
        return self.slope + self.hessian @ z + self.wave * np.cos(self.ripple @ z) * self.ripple


class Draw:
    """Its limits all hold at `inside`, unless it has one that is out of reach."""

    def __init__(self, seed, is_reachable=True):
        rng = np.random.default_rng([seed, 23])
        n, self.is_convex = int(rng.integers(1, 7)), rng.random() < 0.4
        wave = 0.0 if self.is_convex else 0.3
        self.cost = Output(rng, n, rng.choice([0.0, 0.1, 2.0]), wave)
        self.cost_unit, self.sign = 10 ** rng.uniform(-9, 9), rng.choice([1, -1])
        self.units, self.origin = 10 ** rng.uniform(-9, 9, n), rng.choice([0.0, 3.3, -5.0], n)
        self.start, inside = rng.uniform(-3, 3, n), rng.uniform(-1, 1, n)
        self.rows, equalities = [], 0  # an output, its offset and unit, and its natural limits
        for kind in rng.choice(KINDS, rng.integers(1, 6)):
            is_affine = self.is_convex and kind in ("band", "equal")
            bend = 0.0 if is_affine else rng.choice([0.0, 1.0]) * (-1 if kind == "lower" else 1)
            output, room = Output(rng, n, bend, wave), rng.uniform(0.05, 1)
            below, above = {"lower": (room, np.inf), "band": (room, room)}.get(kind, (np.inf, room))
            if kind == "equal" and equalities < n - 1:
                below, above, equalities = 0.0, 0.0, equalities + 1
            if kind == "constant":
                output.slope, output.hessian, output.wave = 0 * inside, np.zeros((n, n)), 0.0
            sides = output(inside) - below, output(inside) + (1e3 if kind == "slack" else above)
            if kind == "dependent" and self.rows:
                output, _, _, sides = self.rows[-1]
            offset = rng.choice([-next(filter(np.isfinite, sides)), 0.0, 100.0])
            self.rows.append((output, offset, 10 ** rng.uniform(-12, 9), sides))
        if not is_reachable:
            output = Output(rng, n, 1.0, 0.0)
            least = minimize(output, inside, jac=output.gradient, bounds=[(-3, 3)] * n).fun
            self.rows.append((output, 0.0, 10 ** rng.uniform(-12, 9), (-np.inf, least - 0.5)))

    def natural(self, x):
        return x / self.units - self.origin

    def __call__(self, x):
        z = self.natural(x)
        assert np.abs(z).max() <= 3 + 1e-12
        outputs = {f"y{i}": (row[0](z) + row[1]) * row[2] for i, row in enumerate(self.rows)}
        return outputs | {"cost": self.sign * self.cost_unit * self.cost(z)}

    def problem(self):
        limits = {
            f"y{i}": lm.Limit(lower=(sides[0] + offset) * unit, upper=(sides[1] + offset) * unit)
            for i, (_, offset, unit, sides) in enumerate(self.rows)
        }
        start, lower, upper = ((z + self.origin) * self.units for z in (self.start, -3, 3))
        return lm.Problem(
            variables=[lm.Variable(name="x", start=start, lower=lower, upper=upper)],
            components=[lm.Component(name="box", function=self, objective="cost", limits=limits)],
            maximize=bool(self.sign < 0),
        )

    def kkt_errors(self, x):
        """The worst violation, and the part of the slope that no binding limit accounts for."""
        z = self.natural(x)
        normals, worst = [*(np.diag(np.sign(z))[np.abs(z) > 3 - 1e-4]), 0 * z], 0.0
        for output, _, _, (lower, upper) in self.rows:
            for sign, excess in (1, output(z) - upper), (-1, lower - output(z)):
                normals += [sign * output.gradient(z)] if excess > -1e-4 else []
                worst = max(worst, excess)
        return worst, nnls(np.transpose(normals), -self.cost.gradient(z))[1]

    def is_kkt(self, x):
        violation, slope = self.kkt_errors(x)
        return violation < 2e-4 and slope < 2e-3  # an output with an offset of 100 may miss by 1e-4


def check(seed):
    """Returns whether the run had success."""
    draw = Draw(seed)
    result = draw.problem().solve()
    assert draw.is_kkt(result.x) or not result.success, seed
    assert not (draw.is_convex and result.status == "infeasible"), seed
    return result.success


@pytest.mark.parametrize("first", range(0, 60, 20))
def test_success_means_that_the_kkt_conditions_hold(first):
    assert sum(map(check, range(first, first + 20))) >= 19


@pytest.mark.parametrize("seed", range(8))
def test_a_limit_out_of_reach_is_named(seed):
    draw = Draw(seed, is_reachable=False)
    result = draw.problem().solve()
    assert (result.status, result.success) == ("infeasible", False)
    assert not result.limits[f"y{len(draw.rows) - 1}"].is_met
