import numpy as np
import pytest
from pydantic import ValidationError
from threadpoolctl import threadpool_info, threadpool_limits

import lovomodel as lm


@pytest.mark.parametrize("options", [lm.Lowder, lm.LowderLinear])
@pytest.mark.parametrize(
    "fields",
    [
        {"delta_min": 0},
        {"beta": float("inf")},
        {"eta": 0.5},
        {"eta1": 0.9},
        {"shrink": 1},
        {"growth": 3},
        {"nrhomax": -1},
        {"initial_sample_radius": 5},
        {"radius": 1},
    ],
)
def test_bad_option_is_named(options, fields):
    with pytest.raises(ValidationError, match=next(iter(fields))):
        options(**fields)


@pytest.mark.parametrize("options", [lm.Lowder, lm.LowderLinear])
def test_larger_delta_min_ends_sooner(problem, bowl, options):
    steep = problem([lambda x: np.expm1(bowl(x) / 10)], shape=3)  # a quadratic's model is exact
    rough, fine = (steep.solve(options(delta_min=d)) for d in (1e-2, 1e-8))
    assert rough.success
    assert rough.nfev < fine.nfev
    assert rough.x == pytest.approx(bowl.centre, abs=0.1)


def test_problem_beyond_the_limits_is_refused_before_any_call(problem, native):
    with pytest.raises(lm.SolverUnavailableError, match="limit is 500"):
        problem([lambda x: pytest.fail("called")], shape=501).solve(native)


def test_race_beyond_the_memory_limit_gets_advice(problem):
    with pytest.raises(lm.SolverUnavailableError, match="explore=False"):
        problem([lambda x: pytest.fail("called")] * 200, shape=400).solve()


def test_black_boxes_keep_the_users_blas_threads(problem, bowl):
    def counts():
        return [p["num_threads"] for p in threadpool_info() if p["user_api"] == "blas"]

    seen = []
    with threadpool_limits(2):
        before = counts()
        problem([lambda x: seen.append(counts()) or bowl(x)], shape=3).solve(budget=8)
        seen.append(counts())
    assert seen == [before] * 9


def _decay():
    times = np.linspace(0, 4, 20)
    data = 1 + 5 * np.exp(-0.8 * times) + 0.02 * np.cos(9 * times)
    residuals = lm.Residuals(function=lambda b: b[0] + b[1] * np.exp(-b[2] * times) - data, size=20)
    variable = lm.Variable(name="b", start=[2, 2, 2])
    return lm.Problem(variables=[variable], components=[residuals], keep=20)


@pytest.mark.parametrize("options", [lm.Lowder(), lm.Lowder(initial_trust_radius=0.01)])
def test_equal_options_give_equal_runs(options):
    twin = lm.Lowder(**options.model_dump())
    first, second = _decay().solve(options), _decay().solve(twin)
    assert twin == options
    assert (first.success, first.history) == (True, second.history)


def test_default_sample_radius_gives_way_to_the_radii_that_are_set():
    assert lm.Lowder(initial_trust_radius=0.01).initial_sample_radius == 0.01
    assert lm.Lowder(delta_min=0.1).initial_sample_radius == 0.1
