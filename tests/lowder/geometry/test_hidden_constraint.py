import numpy as np
import pytest

from lovomodel._lowder.geometry.hidden_constraint import separating_normal


def test_normal_of_the_widest_slab():
    good, bad = np.array([[0.0, 0], [1, -1], [-3, 0]]), np.array([[2.0, 0], [0, 2]])
    assert separating_normal(good, bad) == pytest.approx([0.5**0.5] * 2, abs=1e-4)


def test_mingled_points_have_no_wall():
    assert separating_normal(np.array([[-1.0, 0], [1, 0]]), np.array([[0.0, 1], [0, -1]])) is None


def test_descent_slides_along_a_hidden_constraint(problem, bowl):
    normal = np.array([1, 0, 1])
    result = problem([lambda x: bowl(x) if normal @ x < 1 else np.nan], shape=3).solve()
    lowest = (normal @ bowl.centre - 1) ** 2 / (normal @ np.linalg.solve(bowl.matrix, normal))
    assert result.fun == pytest.approx(lowest, rel=0.02)
    assert result.status == "stalled"
    assert "Calls fail" in result.message


def test_descent_goes_around_a_failing_region(problem, bowl, native):
    holed = lambda x: bowl(x) if np.linalg.norm(x - bowl.centre / 2) > 0.6 else np.nan  # noqa: E731
    assert problem([holed], shape=3).solve(native).x == pytest.approx(bowl.centre, abs=1e-6)


def test_failing_start_is_left(problem, bowl, native):
    result = problem([lambda x: bowl(x) if x[2] > 0.2 else np.nan], shape=3).solve(native)
    assert result.x == pytest.approx(bowl.centre, abs=1e-6)


def test_component_that_fails_at_the_start_still_races(problem, bowl):
    components = [lambda x: x @ x + 1, lambda x: bowl(x) if x.any() else np.nan, lambda x: np.nan]
    result = problem(components, shape=3).solve()
    assert result.active == [1]
    assert result.components[2].state == "failed"


def test_lone_finite_point_is_no_success(problem, native):
    result = problem([lambda x: np.nan if x.any() else 1.0], shape=2).solve(native)
    assert (result.fun, result.status) == (1, "stalled")


def test_penalty_value_is_not_called_a_minimum(problem, bowl, native):
    result = problem([lambda x: bowl(x) if x[0] + x[2] < 1 else 1e10], shape=3).solve(native)
    assert not result.success
