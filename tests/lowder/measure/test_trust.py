"""`success` is checked against the true gradient, on problems in random units.

`scripts/measure_trust.py` runs thousands of the same draws.
"""

from typing import NamedTuple

import numpy as np
import pytest

import lovomodel as lm
from lovomodel.benchmarks._shapes import SHAPES, draw_basin

# The true projected gradient, in the natural units in which the curvature is of order one.
STATIONARY = 1e-3


class Outcome(NamedTuple):
    kind: str
    result: lm.Result
    stationarity: float

    @property
    def is_false(self):
        return self.result.success and not self.stationarity <= STATIONARY


def basins(rng, n):
    """Up to three components, of which each may ignore a variable."""
    components, factor = [], 10 ** rng.uniform(-15, 15)
    constant = rng.choice([0, 1, -1]) * 10 ** rng.uniform(-2, 5)
    for _ in range(rng.integers(1, 4)):
        read = np.arange(n) >= (n > 1 and rng.random() < 0.15)
        widths = (10 ** rng.uniform(-2, -0.3), 1.5)
        basin = draw_basin(rng, SHAPES, rng.uniform(-3, 3, read.sum()), widths, rng.choice([0, 9]))
        # The tolerance is on the gradient, which the narrowest axis magnifies.
        steepest = np.linalg.norm(basin.axes, 2)

        def gradient(z, basin=basin, read=read, steepest=steepest):
            full = np.zeros(n)
            full[read] = basin.gradient(z[read]) / steepest
            return full

        components.append((lambda z, b=basin, r=read: factor * (b(z[r]) + constant), gradient))
    return components


def curve(rng, n):
    """Residuals that are mildly non-linear in z, with the gradient of their squares."""
    design = rng.standard_normal((25, n)) * 10 ** rng.uniform(-1, 0, n) @ rng.normal(size=(n, n))
    factor, bend = 10 ** rng.uniform(-15, 15), rng.choice([0, 0.5])
    truth = design @ rng.uniform(-3, 3, n)
    data = truth + bend * np.sin(truth) + rng.choice([0, 1e-3, 0.3]) * rng.standard_normal(25)

    def residuals(z):
        return design @ z + bend * np.sin(design @ z) - data

    def gradient(z):
        return residuals(z) * (1 + bend * np.cos(design @ z)) @ design / np.linalg.norm(design, 2)

    return lambda z: factor * residuals(z), gradient


def solve(seed):
    rng = np.random.default_rng([seed, 11])
    n, kind = int(rng.integers(1, 7)), ("lowder", "fit", "lowder", "lowder-linear")[seed % 4]
    size = 10 ** (rng.choice([0, 4, 8]) * rng.uniform(-1, 1, n))
    first = rng.uniform(-2, 2, n) * rng.choice([1, 1, 1, 30])
    start = [
        np.zeros(n),
        np.where(size > 1e-6, 1.0, 0.0),
        size * first,
        size * 10 ** rng.uniform(0, 6, n) * rng.choice([-1, 1], n),
    ][rng.integers(4)]
    room = [np.inf, 10 ** rng.uniform(1, 9, (2, n)), rng.uniform(0, 4, (2, n))][rng.integers(3)]
    lower, upper = start + np.array([[-1], [1]]) * room * size

    def natural(x):
        return first + (x - start) / size

    if kind == "fit":
        residuals, gradient = curve(rng, n)
        components, keep = [lm.Residuals(function=lambda x: residuals(natural(x)), size=25)], 25
    else:
        functions, gradients = zip(*basins(rng, n), strict=True)
        components, keep = [lambda x, f=f: f(natural(x)) for f in functions], 1
    variable = lm.Variable(name="x", start=start, lower=lower, upper=upper)
    with np.errstate(all="ignore"):
        result = lm.Problem(variables=[variable], components=components, keep=keep).solve(
            "lowder" if kind == "fit" else kind
        )
    z = natural(result.x)
    slope = gradient(z) if kind == "fit" else gradients[result.active[0]](z)
    return Outcome(
        kind, result, np.linalg.norm((z - slope).clip(natural(lower), natural(upper)) - z)
    )


@pytest.mark.parametrize("first", range(0, 120, 20))
def test_success_means_that_the_true_gradient_vanishes(first):
    outcomes = {seed: solve(seed) for seed in range(first, first + 20)}
    assert [seed for seed, outcome in outcomes.items() if outcome.is_false] == []
    assert sum(o.result.success for o in outcomes.values() if o.kind != "lowder-linear") >= 13
