import io
import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from pydantic import ValidationError

import lovomodel as lm

SAMPLE = Path(__file__).parents[1] / "fixtures" / "result-1.json"


@pytest.fixture
def result():
    return lm.Result.model_validate_json(SAMPLE.read_text())


def test_the_saved_sample_still_opens(result):
    assert (result.fun, result.status, result.active) == (2.5, lm.Status.TIME_LIMIT, [1])
    assert np.array_equal(result.values, [np.inf, 2.5, np.nan], equal_nan=True)
    assert result.variables["gain"].tolist() == [[1, 2], [3, 4]]
    assert result.variables["heat"] == 350
    assert result.components[0].best == np.inf


def test_it_survives_json_and_pickle_with_inf_and_nan(result):
    text = result.model_dump_json()
    json.loads(text, parse_constant=pytest.fail)
    assert lm.Result.model_validate_json(text) == result == pickle.loads(pickle.dumps(result))
    assert lm.Result.model_validate(result.model_dump()) == result
    assert result != result.model_copy(update={"nfev": 0})


def test_a_newer_format_is_refused_as_such():
    newer = json.loads(SAMPLE.read_text()) | {"format_version": 4, "added": 1}
    with pytest.raises(ValidationError, match="upgrade lovomodel") as caught:
        lm.Result.model_validate_json(json.dumps(newer))
    assert caught.value.error_count() == 1


def test_it_has_a_json_schema():
    assert "fun" in lm.Result.model_json_schema(mode="serialization")["required"]


def test_it_prints_as_a_summary(result):
    assert repr(result) == str(result)
    assert str(result).splitlines()[:6] == [
        "status   time_limit (cobyqa, 2 calls, 1 failed)",
        "fun      2.5 (an upper bound)",
        "active   flow (index 1)",
        "heat     350",
        "gain     [[1, 2],",
        "          [3, 4]]",
    ]


def test_the_summary_of_a_large_problem_is_short():
    problem = lm.Problem(
        variables=[lm.Variable(name=f"v{i}", shape=50) for i in range(20)],
        components=[lm.Residuals(function=lambda x: np.arange(5000.0), size=5000)],
        keep=4000,
    )
    text = str(problem.solve("nelder-mead", budget=1))
    assert "4000 of 5000; dropped: 4000, 4001" in text
    assert len(text) < 800


def test_it_plots_its_history():
    problem = lm.Problem(variables=[lm.Variable(name="x", start=3)], components=[lambda x: x**4])
    result = problem.solve("cobyqa", budget=15)
    axes = Figure().subplots()
    assert result.plot(axes) is axes
    steps = [[step.nfev, step.fun] for step in result.history]
    assert axes.lines[0].get_xydata().tolist() == [*steps, [result.nfev, result.fun]]
    empty = result.model_copy(update={"history": []})
    assert empty.plot(Figure().subplots()).get_yscale() == "linear"


def test_an_old_result_is_saved_again_in_the_new_format(result):
    assert (result.format_version, result.maximize, result.components[1].variables) == (
        3,
        False,
        {},
    )


def test_the_sample_of_format_2_opens_whole():
    text = SAMPLE.with_name("result-2.json").read_text()
    result = lm.Result.model_validate_json(text)
    assert (result.maximize, result.components[0].function) == (True, "sum")
    assert result.components[0].variables["mix"].tolist() == [1, 2]
    stored, added = json.loads(text), {"outputs": {}, "limits": {}}
    stored |= added | {"format_version": 3, "approach": [], "sizes": {}, "starts": None}
    stored |= {"binding": [], "busy": None}
    stored["components"] = [report | added | {"inputs": None} for report in stored["components"]]
    assert json.loads(result.model_dump_json()) == stored


def batch(x):
    return 2 + (x[0] - 1) ** 2


def designs(sign=1):
    components = [batch, lambda x: 9 + x[0] ** 2, lambda x: 1 + (x[0] + 2) ** 2]
    if sign < 0:
        components = [lambda x, f=f: -f(x) for f in components]
    variables = [lm.Variable(name="x", shape=1, lower=-5, upper=5)]
    return lm.Problem(variables=variables, components=components, maximize=sign < 0)


@pytest.mark.parametrize("sign", [1, -1])
def test_it_ranks_the_components_each_at_its_own_best_point(sign):
    result = designs(sign).solve("split:cobyqa")
    points = [report.variables["x"][0] for report in result.components]
    assert points == pytest.approx([1, 0, -2], abs=1e-5)
    rows = [line.split() for line in str(result).splitlines()[-3:]]
    assert [row[0] for row in rows] == ["f2", "f0", "f1"]
    assert rows[0][:4] == ["f2", str(sign), str(result.calls["f2"]), "converged"]
    page = result._repr_html_().split("<thead>")[1]
    assert page.index(">f2") < page.index(">f0") < page.index(">f1")
    back = lm.Result.model_validate_json(result.model_dump_json())
    assert (str(back), set(back.components)) == (str(result), set(result.components))


def test_a_functions_name_is_shown_beside_its_key(capsys):
    problem = designs()
    result = problem.solve(budget=3, progress=True)
    assert list(result.calls) == ["f0", "f1", "f2"]
    assert "active f0 (batch)" in capsys.readouterr().err
    comparison = lm.compare(problem, "cobyqa", 3)
    assert comparison.rows[0].active == "f0"
    for shown in problem, result, comparison:
        assert "f0 (batch)" in str(shown)
        assert "f0 (batch)" in shown._repr_html_()


def with_history(result, values, maximize=False):
    history = [{"nfev": 1 + calls, "fun": value} for calls, value in enumerate(values)]
    fields = {"history": history, "nfev": len(values), "maximize": maximize}
    return lm.Result.model_validate(result.model_dump() | fields)


@pytest.mark.parametrize(("best", "side"), [(849.04, 1), (849.04, -1), (-3e6, 1), (0, 1), (0, -1)])
def test_steps_that_a_linear_axis_would_hide_are_drawn_apart(result, best, side):
    values = best + side * np.array([100, 1, 1e-2, 1e-4, 0])
    axes = with_history(result, values, maximize=side < 0).plot(Figure().subplots())
    axes.figure.savefig(io.BytesIO(), dpi=20)
    points = axes.lines[0].get_xydata()[:-1]
    heights = (axes.transData - axes.transAxes).transform(points)[:, 1]
    assert points[:, 1].tolist() == values.tolist()
    assert (-side * np.diff(heights) > 0.05).all()
    assert 0 < heights.min() < heights.max() < 1
    assert axes.get_ylabel() == f"Gap to the best value, {best:.8g}"
    for tick in axes.get_yticklabels():
        assert side * (tick.get_position()[1] - best) == pytest.approx(
            float(tick.get_text()), rel=1e-4
        )


@pytest.mark.parametrize(("values", "scale"), [([9, 7, 4, 3], "linear"), ([1, 1e-3, 1e-6], "log")])
def test_steps_that_show_anyway_are_drawn_as_values(result, values, scale):
    axes = with_history(result, values).plot(Figure().subplots())
    assert (axes.get_yscale(), axes.get_ylabel()) == (scale, "Best value")
