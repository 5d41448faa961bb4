import math

import numpy as np
import pytest

import lovomodel as lm


def halfspace(normal):
    return lm.Projection(function=lambda y: y - max(normal @ y, 0) * normal)


@pytest.mark.parametrize("degrees", [11, 1])
def test_dykstra_reaches_the_tip_of_a_wedge(degrees):
    angle = np.radians(degrees)
    wedge = halfspace(np.array([0.0, -1])) & halfspace(np.array([-np.sin(angle), np.cos(angle)]))
    assert np.linalg.norm(wedge.project([-1, 0.3])) <= 1e-10


def test_dykstra_says_so_when_it_cannot_converge():
    ball = lm.Projection(function=lambda y: y / max(1.0, math.hypot(*y)))
    touching = ball & lm.Box(lower=[1, None])
    with pytest.raises(lm.ProjectionError, match="barely meet"):
        touching.project([3, 3])


@pytest.mark.parametrize("others", [[], [lm.Box(lower=-9, upper=9)]])
@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda y: y[:1], "shape"),
        (lambda y: y * np.nan, "NaN"),
        (lambda y: None, "shape"),
        (lambda y: "inside", "not an array"),
        (lambda y: y / 2, "not idempotent"),
        (lambda y: y + 1, "not idempotent"),
        (lambda y: y[7], "raised IndexError"),
    ],
)
def test_a_function_that_is_no_projector_is_reported(function, message, others):
    with pytest.raises(lm.ProjectionError, match=message):
        lm.Intersection(sets=[lm.Projection(function=function), *others]).project([3, 4])


def test_a_projector_may_work_in_place():
    y = np.array([-1.0, 2.0])
    declared = lm.Projection(function=lambda y: np.maximum(y, 0, out=y))
    assert declared.project(y).tolist() == [0, 2]
    assert not declared.contains(y)
    assert y.tolist() == [-1, 2]
