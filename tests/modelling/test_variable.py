import numpy as np
import pandas as pd
import pytest
from pydantic import ValidationError

import lovomodel as lm


def start_of(**fields):
    problem = lm.Problem(variables=[lm.Variable(name="v", **fields)], components=[np.sum])
    return np.asarray(problem.solve("nelder-mead", budget=1).variables["v"]).tolist()


@pytest.mark.parametrize(
    ("fields", "start"),
    [
        ({}, 0),
        ({"start": 3}, 3),
        ({"shape": 2, "start": 1}, [1, 1]),
        ({"shape": np.int64(1)}, [0]),
        ({"shape": (2, 2), "start": [1, 2]}, [[1, 2], [1, 2]]),
        ({"start": np.array([[1, 2], [3, 4]]).T}, [[1, 3], [2, 4]]),
        ({"start": pd.Series([1, 2], index=["b", "a"])}, [1, 2]),
        ({"start": pd.DataFrame({"a": [1, 2]})}, [[1], [2]]),
        ({"start": range(2)}, [0, 1]),
        ({"lower": [2, 2, None, -np.inf], "upper": [4, None, -1, 5]}, [3, 2, -1, 0]),
        ({"lower": -1e308, "upper": 1e308}, 0),
        ({"lower": 5, "upper": 5}, 5),
        ({"lower": 0, "start": -2}, 0),
    ],
)
def test_ordinary_input_gives_the_expected_start(fields, start):
    assert start_of(**fields) == start


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"lower": [0, 2], "upper": 1}, r"at entry \[1\]: lower is above upper"),
        ({"lower": np.nan}, "lower is NaN"),
        ({"upper": -np.inf}, "upper is -inf"),
        ({"start": [0, np.nan]}, "start must be finite"),
        ({"scale": 0}, "scale must be positive"),
        ({"shape": 3, "start": [1, 2]}, "shapes disagree"),
        ({"lower": [0], "upper": [1, 2]}, "shapes disagree"),
        ({"start": []}, "no entries"),
        ({"start": "1"}, "start.*expected real numbers"),
        ({"start": [[1], [1, 2]]}, "rows of equal length"),
        ({"shape": 0}, "shape.*positive integer"),
    ],
)
def test_a_mistake_names_the_variable(fields, message):
    with pytest.raises(ValidationError, match=f"variable 'heat'.*{message}"):
        lm.Variable(name="heat", **fields)


def test_it_is_frozen_comparable_and_owns_its_numbers():
    start = np.array([1.0, 2.0])
    variable = lm.Variable(name="v", start=start, upper=[None, 3])
    start[0] = 9
    assert {variable} == {lm.Variable(name="v", shape=2, start=(1, 2), upper=[np.inf, 3])}
    assert lm.Variable.model_validate_json(variable.model_dump_json()) == variable
    with pytest.raises(ValidationError, match="frozen"):
        variable.start = 0
    with pytest.raises(ValidationError, match="low"):
        lm.Variable(name="v", low=0)
