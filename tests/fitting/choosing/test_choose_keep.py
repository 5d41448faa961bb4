import numpy as np
import pytest
from matplotlib import pyplot
from pydantic import ValidationError

import lovomodel as lm


def problem_of(function, size, start, **variable):
    return lm.Problem(
        variables=[lm.Variable(name="b", start=start, **variable)],
        components=[lm.Residuals(function=function, size=size)],
        keep=1,
    )


def parabola(seed, size, wrong, noise=1.0, calls=None):
    rng = np.random.default_rng(seed)
    design = np.vander(np.linspace(-1, 1, size), 3)
    data = design @ [30, -10, 5] + noise * rng.standard_normal(size)
    outliers = np.sort(rng.choice(size, wrong, replace=False))
    data[outliers] += rng.uniform(10, 40, wrong)

    def residuals(b):
        if calls is not None:
            calls.append(b.copy())
        return design @ b - data

    return problem_of(residuals, size, np.ones(3)), outliers.tolist()


@pytest.mark.parametrize("noise", [0, 1])
@pytest.mark.parametrize(("size", "wrong"), [(20, 1), (40, 8), (100, 40), (400, 3)])
def test_it_finds_exactly_the_outliers(size, wrong, noise):
    problem, outliers = parabola(size, size, wrong, noise)
    choice = lm.choose_keep(problem)
    assert (choice.keep, choice.result.dropped) == (size - wrong, outliers)
    assert choice.result.status == "converged"


@pytest.mark.parametrize(("size", "noise"), [(15, 1), (50, 1), (300, 1), (50, 0)])
def test_clean_data_is_nearly_all_kept(size, noise):
    lost = [size - lm.choose_keep(parabola(seed, size, 0, noise)[0]).keep for seed in range(5)]
    assert sum(lost) <= 2


def test_a_curve_with_missing_values_within_bounds():
    t, rng = np.linspace(0, 10, 40), np.random.default_rng(0)
    data = 900 + 9000 * np.exp(-0.4 * t) + 100 * rng.standard_normal(40)
    data[[3, 20, 21]] += 3000
    data[[7, 30]] = np.nan
    problem = problem_of(lambda b: b[0] + b[1] * np.exp(-b[2] * t) - data, 40, [1, 1, 1], lower=0)
    assert lm.choose_keep(problem).result.dropped == [3, 7, 20, 21, 30]


def test_rows_of_points():
    points = np.random.default_rng(1).standard_normal((50, 3))
    points[:10] += 8
    choice = lm.choose_keep(problem_of(lambda b: points - b, 50, np.zeros(3)))
    assert choice.result.dropped == list(range(10))
    assert choice.result.x == pytest.approx(points[10:].mean(axis=0))
    (row,) = (row for row in choice.rows if row.keep == 40)
    assert row.scale == pytest.approx(np.sqrt(points[10:].var(axis=0, ddof=1).mean()))


@pytest.mark.parametrize("budget", [1, 4, 9, 14, None])
def test_one_budget_serves_every_keep_and_no_point_seen_is_better(budget):
    calls = []
    problem, _ = parabola(0, 30, 5, calls=calls)
    choice = lm.choose_keep(problem, budget=budget)
    assert choice.nfev == len(calls) == len({x.tobytes() for x in calls}) <= (budget or 40)
    values = [np.sort(problem.components[0].function(x) ** 2) for x in list(calls)]
    for keep, fun in [(choice.keep, choice.result.fun), *((r.keep, r.fun) for r in choice.rows)]:
        assert fun == pytest.approx(min(v[:keep].sum() for v in values))
    assert choice.result.history[-1].fun == choice.result.fun


def test_a_journal_pays_for_no_call_twice(tmp_path):
    calls = []
    problem, _ = parabola(0, 30, 5, calls=calls)
    lm.choose_keep(problem, budget=10, journal=tmp_path / "calls.jsonl")
    choice = lm.choose_keep(problem, journal=tmp_path / "calls.jsonl")
    assert (choice.keep, choice.nfev) == (25, len(calls))


def test_at_least_limits_the_choice_and_may_go_below_half():
    problem, outliers = parabola(1, 60, 36)
    assert lm.choose_keep(problem, at_least=15).result.dropped == outliers
    choice = lm.choose_keep(problem, at_least=np.int64(58))
    assert [row.keep for row in choice.rows] == [58, 59, 60]


def test_the_declared_keep_is_ignored_and_so_is_its_limit(monkeypatch):
    monkeypatch.setattr("lovomodel._solving.registry.MOST_REPORTED", 10)
    problem, outliers = parabola(0, 30, 5)
    with pytest.raises(lm.UsageError, match="With keep=1"):
        problem.solve()
    assert lm.choose_keep(problem).result.dropped == outliers


def test_table_plot_and_json():
    choice = lm.choose_keep(parabola(0, 30, 5)[0])
    (line,) = (line for line in str(choice).splitlines() if "chosen" in line)
    assert line.split()[:2] == ["25", "5"]
    assert "<td>chosen</td>" in choice._repr_html_()
    assert choice.to_pandas()["log_evidence"].idxmax() == 25
    figure = choice.plot()
    assert list(figure.axes[1].lines[1].get_xdata()) == choice.result.dropped
    pyplot.close(figure)
    assert lm.KeepChoice.model_validate_json(choice.model_dump_json()) == choice
    with pytest.raises(ValidationError, match="upgrade"):
        lm.KeepChoice.model_validate({**choice.model_dump(), "format_version": 4})


@pytest.mark.parametrize("at_least", [0, 31, 2.5, [20], "ab", True])
def test_a_bad_limit_is_refused_before_any_call(at_least):
    calls = []
    with pytest.raises(lm.UsageError, match="at_least must"):
        lm.choose_keep(parabola(0, 30, 5, calls=calls)[0], at_least=at_least)
    assert not calls


def squared(problem, kind):
    """The same fit from squared errors: all in one call, one a call, or half of them signed."""
    f, size = problem.components[0].function, problem.components[0].size
    components = {
        "vector": [lm.ComponentVector(function=lambda b: f(b) ** 2, size=size)],
        "scalars": [lambda b, i=i: f(b)[i] ** 2 for i in range(size)],
        "mixed": [
            lm.Residuals(function=lambda b: f(b)[:9], size=9),
            lm.ComponentVector(function=lambda b: f(b)[9:] ** 2, size=size - 9),
        ],
    }
    return lm.Problem(variables=problem.variables, components=components[kind])


@pytest.mark.parametrize(("wrong", "noise"), [(0, 1), (5, 1), (10, 1), (0, 0), (5, 0)])
def test_squared_errors_give_the_outliers_and_the_fit_that_residuals_give(wrong, noise):
    problem, outliers = parabola(0, 30, wrong, noise)
    expected = lm.choose_keep(problem).result.x
    for kind in "vector", "scalars", "mixed":
        result = lm.choose_keep(squared(problem, kind)).result
        assert (result.status, result.dropped) == ("converged", outliers), kind
        assert result.x == pytest.approx(expected, abs=1e-4), kind


@pytest.mark.parametrize("budget", [30, 47, 200, 555, 1000])
def test_a_budget_that_ends_between_squared_errors_leaves_a_whole_result(budget):
    calls = []
    problem, _ = parabola(0, 30, 5, calls=calls)
    choice = lm.choose_keep(squared(problem, "scalars"), budget=budget)
    assert choice.nfev == len(calls) <= budget
    values = np.sort(problem.components[0].function(choice.result.x) ** 2)
    assert choice.result.complete
    assert choice.result.fun == pytest.approx(values[: choice.keep].sum())


@pytest.mark.parametrize("start", [0, 9])
def test_values_that_cannot_be_squares_are_refused(start):
    signed = lm.ComponentVector(name="error", function=lambda b: b - np.arange(5), size=5)
    variables = [lm.Variable(name="b", start=start, lower=-9, upper=9)]
    with pytest.raises(lm.BlackBoxError, match=r"'error\[4\]' gave -.*as Residuals"):
        lm.choose_keep(lm.Problem(variables=variables, components=[signed]))


def test_only_a_problem_is_taken():
    with pytest.raises(lm.UsageError, match="needs a Problem"):
        lm.choose_keep(np.sum)


@pytest.mark.parametrize("size", [1, 2, 3])
def test_too_few_rows_to_judge_are_all_kept(size):
    design = np.vander(np.arange(1.0, size + 1), 3)
    assert lm.choose_keep(problem_of(lambda b: design @ b - 7, size, np.ones(3))).keep == size


def test_failures_and_errors_leave_a_result():
    choice = lm.choose_keep(problem_of(lambda b: np.nan, 10, [1.0]))
    assert (choice.result.status, choice.rows) == ("failed", [])
    assert "finite" in str(choice)
    with pytest.raises(lm.BlackBoxError) as caught:
        lm.choose_keep(problem_of(lambda b: np.arange(10) if b[0] == 1 else 1 / 0, 10, [1.0]))
    assert caught.value.result.nfev == 2
