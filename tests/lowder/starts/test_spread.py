"""`Lowder(starts=k)`, on problems whose minima are known."""

import numpy as np
import pytest
from pydantic import ValidationError

import lovomodel as lm
from lovomodel._cli import main

WIDE = lm.Lowder(starts=20)
TIMES = np.linspace(0, 10, 60)
WAVE = 2 * np.sin(3.1 * TIMES) + np.random.default_rng(0).normal(0, 0.05, 60)


def himmelblau(x):
    """Four minima, all of 0."""
    return (x[0] ** 2 + x[1] - 11) ** 2 + (x[0] + x[1] ** 2 - 7) ** 2


def camel(x):
    """Six minima, of which two are -1.0316285."""
    a, b = x
    return (4 - 2.1 * a**2 + a**4 / 3) * a**2 + a * b + (4 * b**2 - 4) * b**2


def sine(t, height, rate):
    return height * np.sin(rate * t)


def outside_a_circle(squared_radius):
    return lm.Component(
        function=lambda x: {"cost": x[0] + 0.3 * x[1], "square": x @ x},
        objective="cost",
        limits={"square": lm.Limit(lower=squared_radius)},
    )


def recording(function, points):
    return lambda x: (points.append(x.copy()), function(x))[1]


def counts(result):
    return result.starts.tried, result.starts.reached_best, result.starts.distinct


def test_all_starts_agree_on_a_bowl_and_cost_less_than_a_solve_each(problem, bowl):
    declared = problem([bowl], start=[3, 3, 3])
    result = declared.solve(WIDE)
    assert result.success
    assert counts(result) == (20, 20, 1)
    assert result.nfev < 0.5 * 20 * declared.solve(lm.Lowder(restarts=0)).nfev


def test_a_curved_valley_is_one_answer(problem, rosenbrock):
    assert counts(problem([rosenbrock], start=[-1.2, 1]).solve(WIDE)) == (20, 20, 1)
    assert "starts=" not in problem([rosenbrock], start=[-1.2, 1, 0]).solve().message


def test_minima_that_tie_are_distinct_and_all_best(problem):
    result = problem([himmelblau], start=[0, 0], lower=-5, upper=5).solve(WIDE)
    assert counts(result) == (20, 20, 4)


def test_it_begins_with_the_calls_of_the_default(problem):
    usual, wider = [], []
    plain = problem([recording(camel, usual)], start=[1.7, -0.8], lower=-3, upper=3).solve()
    problem([recording(camel, wider)], start=[1.7, -0.8], lower=-3, upper=3).solve(WIDE)
    assert np.array_equal(usual, wider[: len(usual)])
    assert plain.starts is None


@pytest.mark.parametrize("workers", [None, 4])
def test_a_narrow_well_of_a_losing_alternative_is_found(problem, workers):
    def well(x):
        return 1 + 0.01 * (x @ x) - 3 * np.exp(-((x - [3.5, 3]) ** 2).sum())

    declared = problem([lambda x: x @ x, well], start=[-1, 1], lower=-5, upper=5)
    assert declared.solve(lm.Lowder(restarts=0)).active == [0]
    result = declared.solve(lm.Lowder(starts=30, restarts=0), workers=workers)
    assert result.success
    assert result.active == [1]
    assert result.fun < -1.7
    assert [component.state for component in result.components] == ["converged"] * 2


def test_each_alternative_is_started_within_its_own_bounds(problem):
    points = []
    own = lm.Component(function=recording(camel, points), lower={"x": [-1, 0]}, upper={"x": 2})
    result = problem([own, himmelblau], start=[1.6, 0.6], lower=-5, upper=5).solve(WIDE)
    assert result.fun == pytest.approx(-1.0316285)
    assert (np.min(points, axis=0) >= [-1, 0]).all()
    assert np.max(points) <= 2


def test_the_tightest_cluster_is_found_by_a_sum_of_the_lowest(problem):
    shape = np.array([[0, 0], [1, 0], [0, 1]])
    points = np.vstack([0.2 * shape, 3 + 0.3 * shape, [-3, 2] + 0.01 * shape])
    distances = lm.ComponentVector(function=lambda x: ((x - points) ** 2).sum(axis=1), size=9)
    result = problem([distances], keep=3, start=[0, 0], lower=-5, upper=5).solve(WIDE)
    assert result.x == pytest.approx(points[6:].mean(axis=0))
    assert result.starts.distinct == 3


def test_both_corners_under_a_limit_are_found(problem):
    result = problem([outside_a_circle(4)], start=[2.5, 0.1], lower=0, upper=3).solve(WIDE)
    assert result.success
    assert result.x == pytest.approx([0, 2], abs=1e-5)
    assert result.starts.distinct == 2


def test_a_start_that_cannot_meet_the_limits_has_no_answer(problem):
    result = problem([outside_a_circle(40)], start=[2.5, 0.1], lower=0, upper=3).solve(WIDE)
    assert result.status == "infeasible"
    assert counts(result) == (20, 0, 0)


def test_starts_lie_inside_a_set(problem):
    points, ball = [], lm.Ball(center=[0, 0], radius=2.5)
    result = problem([recording(camel, points)], constraints=[ball], start=[1.7, -0.8]).solve(WIDE)
    assert result.fun == pytest.approx(-1.0316285)
    assert np.linalg.norm(points, axis=1).max() <= 2.5 + 1e-9


def test_bounds_that_are_far_wider_than_the_start_are_searched(problem):
    def two_bowls(x):
        return min(x[0] ** 2, (x[0] - 700) ** 2 - 1)

    result = problem([two_bowls], start=[0.5], lower=-1000, upper=1000).solve(WIDE)
    assert result.x == pytest.approx([700])


def test_a_start_at_which_calls_fail_is_replaced(problem):
    def half(x):
        return himmelblau(x) if x[0] > 0 else np.nan

    result = problem([half], start=[1, 1], lower=-5, upper=5).solve(WIDE)
    assert result.success
    assert result.starts.tried == 20


@pytest.mark.parametrize("keep", ["all", 54, "auto"])
def test_the_frequency_of_a_wave_is_found(keep):
    y = WAVE + (keep != "all") * 5 * (np.arange(60) % 10 == 3)
    start = {"height": 1, "rate": 1}
    result = lm.fit(sine, TIMES, y, start=start, lower=0, upper=5, keep=keep, solver=WIDE)
    assert result.success
    assert result.x == pytest.approx([2, 3.1], rel=0.02)
    assert result.starts.reached_best < result.starts.tried == 20


def test_the_default_budget_grows_with_the_starts(problem, rosenbrock):
    declared = problem([rosenbrock], start=[-1.2, 1])
    result = declared.solve(WIDE)
    assert result.nfev > 300
    short = declared.solve(WIDE, budget=300)
    assert 1 <= short.starts.tried < 20
    assert "budget" in short.message
    with lm.Study(declared, WIDE) as study:
        while calls := study.ask():
            for call in calls:
                study.tell(call, rosenbrock(call.x))
        assert study.result().starts == result.starts


def test_no_start_is_said_to_have_reached_a_point_that_a_run_was_cut_short_at(problem):
    declared = problem([camel], start=[1.7, -0.8], lower=-3, upper=3)
    result = declared.solve(lm.Lowder(starts=20, restarts=0), target=-1)
    assert (result.status, result.starts.reached_best) == ("target", 0)


def test_a_sum_under_a_limit_takes_starts(problem):
    parts = [outside_a_circle(4), lambda x: 0.1 * x[1]]
    result = problem(parts, keep="all", start=[2.5, 0.1], lower=0, upper=3).solve(WIDE)
    assert result.success
    assert result.x == pytest.approx([0, 2], abs=1e-5)


def test_the_counts_are_shown_and_stored(problem):
    result = problem([himmelblau], start=[0, 0], lower=-5, upper=5).solve(WIDE)
    line = "20 of 20 reached the best answer; 4 distinct answers"
    assert line in str(result)
    assert line in result._repr_html_()
    assert lm.Result.model_validate_json(result.model_dump_json()).starts == result.starts


def test_the_default_suggests_starts_if_its_own_disagree(problem, bowl):
    declared = problem([camel], start=[1.7, -0.8], lower=[-3, -2], upper=[3, 2])
    assert "Lowder(starts=50)" in declared.solve().message
    assert "starts=" not in declared.solve(WIDE).message
    assert "starts=" not in problem([bowl], start=[3, 3, 3]).solve().message


@pytest.mark.parametrize("option", [{"noise": "auto"}, {"explore": False}])
def test_options_that_rule_out_a_wider_search_are_refused(option):
    with pytest.raises(ValidationError, match=next(iter(option))):
        lm.Lowder(starts=5, **option)


def test_the_command_line_takes_starts(tmp_path, capsys):
    script = tmp_path / "wells.py"
    script.write_text(
        "import lovomodel as lm\n"
        "x = lm.Variable(name='x', start=1, lower=-2, upper=2)\n"
        "problem = lm.Problem(variables=[x], components=[lambda x: (x[0] ** 2 - 1) ** 2])\n"
    )
    assert main(["solve", str(script), "--starts", "8"]) == 0
    assert "8 of 8 reached the best answer; 2 distinct answers" in capsys.readouterr().out
    for flags in ["--starts", "0"], ["--starts", "8", "--noise", "auto"]:
        assert main(["solve", str(script), *flags]) == 2
        assert "starts" in capsys.readouterr().err
