import pickle

import numpy as np
import pytest
from scipy.optimize import Bounds, minimize

from lovomodel.benchmarks import suite

CASES = {case.name: case for case in suite("hsc")}
# Rough answers, for the problems that SLSQP does not solve from their starts.
NEAR = {"hs61": [5, -2, 3], "hs101": [2.9, 0.6, 2.2, 4.7, 0.9, 1.3, 0.03]}


def slacks(component, x):
    """By how much x meets each inequality, and misses each equality."""
    outputs = component.function(x)
    g, most = np.ravel(outputs.get("g", [])), getattr(component.limits.get("g"), "upper", np.inf)
    above = most - g
    return np.r_[g, above[np.isfinite(above)]], np.ravel(outputs.get("h", []))


def violation(component, x):
    g, h = slacks(component, x)
    return np.max([0, *-g, *abs(h)])


@pytest.mark.parametrize("name", CASES)
def test_slsqp_reaches_the_best_value(name):
    case = CASES[name]
    (component,), flat = case.problem.components, case.problem._flat()
    x0 = np.array(NEAR.get(name, flat.start), dtype=float)
    unit, size = np.maximum(abs(x0), 1), max(abs(case.best), 1)
    fit = minimize(
        lambda z: component.function(z * unit)["f"] / size,
        x0 / unit,
        method="SLSQP",
        jac="3-point",
        bounds=Bounds(flat.region.lower / unit, flat.region.upper / unit),
        constraints=[
            {"type": kind, "fun": lambda z, i=i: slacks(component, z * unit)[i]}
            for i, kind in enumerate(["ineq", "eq"])
        ],
        options={"ftol": 1e-12, "maxiter": 300},
    )
    assert violation(component, fit.x * unit) <= 1e-6
    assert fit.fun == pytest.approx(case.best / size, abs=1e-8)


def test_the_suite_is_varied():
    components = [case.problem.components[0] for case in CASES.values()]
    starts = [case.problem._flat().start for case in CASES.values()]
    assert len(CASES) == 50
    assert (min(map(len, starts)), max(map(len, starts))) == (2, 15)
    for kind in ({"g"}, {"h"}, {"g", "h"}):
        assert sum(set(c.limits) == kind for c in components) >= 5
    assert sum(violation(c, x) > 1e-6 for c, x in zip(components, starts, strict=True)) >= 25
    assert {limit.tolerance for c in components for limit in c.limits.values()} == {1e-6}


def test_black_boxes_pickle_and_neither_warn_nor_raise_far_away():
    for case in pickle.loads(pickle.dumps(list(CASES.values()))):
        flat = case.problem._flat()
        for size in (0.0, 1e3, -1e3, 1e200, -1e200):
            (box,) = flat.black_boxes
            box.read(box.function(case.problem.project(np.full(flat.n, size))))
