import copy
import gc
import subprocess
import sys

import cloudpickle
import cvxpy as cp
import numpy as np
import pytest

import lovomodel as lm
from lovomodel._sets import base


def test_and_makes_one_flat_intersection():
    a, b, c = lm.Ball(), lm.Simplex(), lm.Box(upper=1)
    assert a & b & c == lm.Intersection(sets=[a, b, c])
    with pytest.raises(TypeError):
        a & 3


def test_in_asks_whether_a_point_is_inside():
    assert [0.5, 0.5] in lm.Ball() & lm.Simplex()
    assert np.ones(2) not in lm.Ball()


def test_an_intersection_dumps_the_fields_of_its_sets():
    sets = lm.Ball(radius=2), lm.Simplex(total=3)
    dumps = [{"type": type(s).__name__, **s.model_dump()} for s in sets]
    assert list(lm.Intersection(sets=sets).model_dump()["sets"]) == dumps


def test_contains_has_a_relative_tolerance():
    ball = lm.Ball(radius=100)
    assert ball.contains([100 + 1e-8, 0])
    assert not ball.contains([100 + 1e-6, 0])
    assert ball.contains([100 + 1e-6, 0], tolerance=1e-7)
    assert not ball.contains([np.nan, 0])


def test_the_argument_is_neither_changed_nor_returned():
    y = np.array([0.1, 0.2])
    lm.Ball().project(y)[0] = 5
    assert y[0] == 0.1


@pytest.mark.parametrize(
    ("declared", "y", "message"),
    [
        (lm.Ball(center=[0, 0]), [1, 2, 3], "2 entries, but there are 3"),
        (lm.PSDCone(), [1, 2, 3], "square matrix"),
        (lm.Ball(), [np.nan], "NaN"),
        (lm.Ball(), [], "empty"),
        (lm.Ball(), ["a"], "real numbers"),
        (lm.Ball(on="a") & lm.Ball(on="b"), [1, 2], "Problem.project"),
    ],
)
def test_a_point_that_does_not_fit_is_refused(declared, y, message):
    with pytest.raises(lm.UsageError, match=message):
        declared.project(y)


def test_a_set_is_compiled_once_and_freed_with_its_declaration():
    sizes = []
    declared = lm.Convex(constraints=lambda x: sizes.append(x.size) or [cp.norm(x) <= 1])
    for y in [3, 4], [5, 6], [1, 2, 3]:
        declared.project(y)
    assert sizes == [2, 3]
    key = id(declared)
    del declared
    gc.collect()
    assert key not in base._COMPILED


def test_copies_do_not_inherit_what_was_compiled():
    ball = lm.Ball(radius=1)
    ball.project([3, 4])
    assert ball.model_copy(update={"radius": 2.5}).project([3, 4]) == pytest.approx([1.5, 2])
    assert copy.deepcopy(ball) == cloudpickle.loads(cloudpickle.dumps(ball)) == ball


def test_only_convex_loads_cvxpy():
    script = (
        "import sys, lovomodel as lm\n"
        "(lm.Simplex() & lm.Ball(radius=0.7)).project([3, 0, 0, 1])\n"
        "(lm.PSDCone() & lm.L1Ball()).project([3, 0, 2, -1])\n"
        "assert 'cvxpy' not in sys.modules"
    )
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0
