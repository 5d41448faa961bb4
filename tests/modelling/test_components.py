import functools

import numpy as np
import pytest
from pydantic import ValidationError

import lovomodel as lm

VARIABLES = [lm.Variable(name="a"), lm.Variable(name="b", shape=(2, 1))]


def declare(*components):
    return lm.Problem(variables=VARIABLES, components=components)


@pytest.mark.parametrize(
    ("function", "fields"),
    [
        (lambda x: 10 * x[0] + x[2], {}),
        (lambda x, k: k * x[0] + x[2], {"args": [10]}),
        (lambda x, k: int(k) * x[0] + x[2], {"args": "10"}),
        (lambda x, k: k * x[0] + x[2], {"args": 10}),
        (lambda x, k: k[0] * x[0] + x[2], {"args": (np.array([10, 0]),)}),
        (lambda a, b: 10 * a + b[1, 0], {"inputs": ["b", "a"]}),
        (lambda a, b, k: k * a + b[1, 0], {"inputs": ("a", "b"), "args": [10]}),
        (lambda k, a, b: k * a + b[1, 0], {"inputs": np.array(["a", "b"]), "args": [10]}),
        (lambda a, k=0: k * a + 3, {"inputs": "a", "args": [10]}),
        (functools.partial(lambda k, x: k * x[0] + x[2], 10), {}),
    ],
)
def test_a_function_gets_what_its_declaration_says(function, fields):
    assert declare(lm.Component(function=function, **fields)).evaluate([1, 2, 3]) == 13


@pytest.mark.parametrize(
    ("function", "fields", "message"),
    [
        (lambda c: 0, {"inputs": ["c"]}, r"unknown input 'c'; the variables are \['a', 'b'\]"),
        (lambda a: 0, {"inputs": ["a", "a"]}, "listed twice"),
        (lambda: 0, {"inputs": []}, "inputs is empty"),
        (lambda a, b: 0, {}, "Name the variables that it takes in inputs"),
        (lambda x: 0, {"inputs": ["a"]}, r"gets the keywords \['a'\]"),
        (lambda x: 0, {"args": [1]}, "1 args"),
    ],
)
def test_a_function_that_cannot_be_called_is_refused_by_name(function, fields, message):
    with pytest.raises(ValidationError, match=f"component 'cost'.*{message}"):
        declare(lm.Component(name="cost", function=function, **fields))


def test_default_names_follow_the_position_and_indices_the_components():
    pair = lm.ComponentVector(function=lambda x: [5, 4], size=2)
    fit = lm.Residuals(name="fit", function=lambda x: [3, -1], size=2)
    result = declare(pair, fit, lambda x: 7).solve("nelder-mead", budget=3)
    assert result.calls == {"f0": 1, "fit": 1, "f2": 1}
    assert (result.values.tolist(), result.active) == ([5, 4, 9, 1, 7], [3])
    assert result.components[3].name == "fit[1]"
