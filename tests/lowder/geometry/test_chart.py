import numpy as np
import pytest

import lovomodel as lm
from lovomodel._lowder.arithmetic import engine_arithmetic
from lovomodel._lowder.geometry.chart import Chart
from lovomodel._lowder.geometry.choice import coordinates_for

LOWER, UPPER = np.array([1e-6, -9.0, -1.0, 2.0]), np.array([1e-3, -0.5, 1.0, np.inf])


@pytest.fixture
def chart():
    variable = lm.Variable(name="x", start=[2e-5, -3, 0.2, 5], lower=LOWER, upper=UPPER)
    problem = lm.Problem(variables=[variable], components=[np.sum])._flat()
    with engine_arithmetic():
        yield Chart.first(problem, coordinates_for(problem, None, problem.scale), problem.start)


def test_only_variables_that_keep_their_sign_move_by_ratios(chart):
    once, twice = chart.point(np.full(4, 0.1)), chart.point(np.full(4, 0.2))
    assert (twice / once)[[0, 1, 3]] == pytest.approx((once / chart.x)[[0, 1, 3]])
    assert (twice - once)[2] == pytest.approx((once - chart.x)[2])


def test_positions_add_up_from_any_point(chart):
    first, second = np.random.default_rng(0).uniform(-0.2, 0.2, (2, 4))
    end = chart.around(chart.point(first)).point(second)
    assert chart.position(end) == pytest.approx(first + second)
    near = chart.point(1e-7 * first)
    assert chart.coordinates.offset(near - chart.x) == pytest.approx(1e-7 * first, rel=1e-5)


def test_the_frame_ends_exactly_at_the_bounds(chart):
    coordinates, origin = chart.frame
    assert np.array_equal(chart.point(coordinates.nearest(origin, np.full(4, -99.0))), LOWER)
    highest = chart.point(coordinates.nearest(origin, np.full(4, 1e9)))
    assert np.array_equal(highest[:3], UPPER[:3])
    assert np.isfinite(highest[3])
