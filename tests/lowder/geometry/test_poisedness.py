import numpy as np
import pytest

from lovomodel._lowder.geometry.bounds import BoundCoordinates
from lovomodel._lowder.geometry.poisedness import poising_points, stencil


def coordinates(lower, upper):
    return BoundCoordinates(
        np.array(lower, float), np.array(upper, float), np.ones(len(lower)), None
    )


def poise(bounds, offsets, count=3):
    zero = np.zeros(bounds.dimension)
    return poising_points(bounds, zero, np.array(offsets, float), zero, 1.0, count, lambda _: True)


def test_stencil_points_into_the_box_from_a_corner():
    points = stencil(coordinates([0, -9, 0], [9, 0, 0.1]), np.zeros(3), 0.5)
    assert np.array(points) == pytest.approx(np.diag([0.5, -0.5, 0.1]))


def test_poised_samples_need_no_geometry_step():
    assert poise(coordinates([-9] * 3, [9] * 3), np.eye(3)) == []


@pytest.mark.parametrize("third", [[1, 1, 0], [0, 0, 100]], ids=["coplanar", "far"])
def test_missing_direction_is_filled(third):
    (point,) = poise(coordinates([-9] * 3, [9] * 3), [[1, 0, 0], [0, 1, 0], third])
    assert np.abs(point) == pytest.approx([0, 0, 1])


def test_poisedness_is_relative_to_a_thin_set():
    assert poise(coordinates([-9, 0], [9, 1e-3]), [[1, 0], [0, 1e-3]]) == []
