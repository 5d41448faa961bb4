"""No solver claims success at a wrong point, on convex bowls over every kind of set.

Each bowl is made around its answer: that is the projection of some point, and the bowl's slope
there points back along the normal. So the answer needs no solver, whatever the bowl's shape.
"""

import zlib

import cvxpy as cp
import numpy as np
import pytest

import lovomodel as lm

N = 4
ROWS = np.random.default_rng(0).normal(size=(6, N))
SETS = {
    "box": lm.Box(lower=0, upper=1),
    "half-open box": lm.Box(lower=1),
    "loose box": lm.Box(lower=0, upper=[1, 1e15, 1e4, 1e9]),
    "ball": lm.Ball(),
    "l1 ball": lm.L1Ball(),
    "halfspace": lm.Halfspace(normal=ROWS[0], offset=-1),
    "affine": lm.Linear(matrix=ROWS[:2], lower=1, upper=1),
    "polytope": lm.Linear(matrix=ROWS, upper=1) & lm.Box(lower=-2, upper=2),
    "simplex": lm.Simplex(),
    "ellipsoid": lm.Ellipsoid(matrix=ROWS.T @ ROWS),
    "cone": lm.SecondOrderCone(),
    "psd": lm.PSDCone(),
    "convex": lm.Convex(constraints=lambda x: [cp.norm(x[:2]) <= x[2], cp.sum(x) == 1, x >= 0]),
    "projection": lm.Projection(function=lm.Simplex().project),
    "intersection": lm.Simplex() & lm.Ball(radius=0.8),
}
STARTS = "vertex", "beside a bound"


def bowl(name, start, seed=0):
    """The problem, its value at the start, and its least value."""
    declared, rng = SETS[name], np.random.default_rng([zlib.crc32(f"{name} {start}".encode()), seed])
    y = rng.normal(size=N)
    if rng.random() < 0.5:  # an answer inside
        y = np.mean([declared.project(y + rng.normal(size=N)) for _ in range(5)], axis=0)
    answer, shape = declared.project(y), np.eye(N) + 0.3 * rng.normal(size=(N, N))
    shift = np.linalg.solve(shape.T, answer - y)
    first = declared.project(-3 * np.abs(rng.normal(size=N)) + np.eye(N)[rng.integers(N)] * 6)
    first += 1e-9 * (answer - first) * (start != "vertex")

    def residuals(x):
        return np.append(shape @ (x - answer) + shift, 1.0)

    def value(x):
        return residuals(x) @ residuals(x)

    variables = [lm.Variable(name="x", start=first)]
    row = lm.Residuals(function=lambda x: [residuals(x)], size=1)
    problem = lm.Problem(variables=variables, components=[row], constraints=[declared], keep=1)
    return problem, value(first), value(answer)
