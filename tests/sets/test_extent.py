import cvxpy as cp
import numpy as np
import pytest

import lovomodel as lm
from lovomodel._problem.units import infer_scale
from lovomodel._sets.extent import fit_scale


@pytest.mark.parametrize(
    ("declared", "start", "expected"),
    [
        (lm.SecondOrderCone(), [1e-17, 0, -1e-18], 1),
        (lm.Linear(matrix=[1, 1, 1], upper=1), [1, 3e-17, 0], 1),
        (lm.Simplex(), [1 - 3e-9, 1e-9, 2e-9], 0.5),
        (lm.Linear(matrix=[1, 1e9, 0], upper=3), [1, 1e-9, 0], [1, 1e-9, 1]),
        (lm.Ball(radius=1e-6), [0, 0, 0], 1e-6),
        (lm.Convex(constraints=lambda x: [cp.norm(x - 1e6, 3) <= 1]), [1e6] * 3, 1),
        (lm.Ball(center=[1, 0, 0]) & lm.Ball(center=[-1, 0, 0]), [0, 0, 0], 1),
    ],
)
def test_units_follow_the_set_and_ignore_rounding(declared, start, expected):
    scale = fit_scale(declared._region(3), np.array(start, dtype=float), infer_scale)
    assert scale == pytest.approx(np.full(3, expected), rel=1e-3)
