import numpy as np
import pytest

from lovomodel._evaluation.settings import Settings
from lovomodel._lowder.geometry.choice import coordinates_for
from lovomodel._lowder.measure.noise import estimate_noise
from lovomodel._lowder.measure.stencil import stencil_at
from lovomodel._lowder.race.driver import drive
from lovomodel._problem.objective.values import Sum
from lovomodel._solving.run import open_evaluator


@pytest.fixture
def estimate(problem):
    def estimate(function):
        flat = problem([function], start=[1, 1, 1])._flat()

        def work():
            coordinates = coordinates_for(flat, None, flat.scale)
            stencil = yield from stencil_at(Sum(flat.objective.reads), coordinates, flat.start)
            return (yield from estimate_noise(stencil, np.array([1e-4, 7e-5, 5e-5]), 1e-13))

        with open_evaluator(flat, Settings(), "") as evaluator:
            return drive(evaluator, work())

    return estimate


@pytest.mark.parametrize("level", [1e-9, 1e-2])
def test_random_noise_is_found_within_a_factor_of_two(estimate, bowl, chance, level):
    found = [estimate(lambda x, s=s: bowl(x) + level * chance(x, s)).deviation for s in range(9)]
    assert 0.5 < np.median(found) / (level / 12**0.5) < 2


def test_rounding_is_found_although_the_first_line_shows_nothing(estimate):
    noise = estimate(lambda x: round(np.sum((x - 1) ** 2), 6))
    assert 0.4 < noise.deviation / (1e-6 / 12**0.5) < 2.5


def test_kink_is_not_taken_for_noise(estimate):
    noise = estimate(lambda x: abs(x[0] - 1))
    assert (noise.deviation, noise.kink > 0) == (0, True)


def test_smooth_function_has_only_its_rounding(estimate, bowl):
    assert estimate(bowl).deviation < 1e-14
