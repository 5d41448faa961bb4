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
    newer = json.loads(SAMPLE.read_text()) | {"format_version": 3, "added": 1}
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
