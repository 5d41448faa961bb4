import pytest
from pydantic import ValidationError

import lovomodel as lm


@pytest.mark.parametrize(
    ("model", "fields", "advice"),
    [
        (lm.Ball, {"centre": 0}, "did you mean 'center'?"),
        (lm.Lowder, {"explor": False}, "did you mean 'explore'?"),
        (lm.Variable, {"name": "x", "x0": 1}, "use name, shape, lower, upper, start, scale, log"),
    ],
)
def test_an_unknown_field_comes_with_those_to_choose_from(model, fields, advice):
    with pytest.raises(ValidationError) as caught:
        model(**fields)
    [fault] = caught.value.errors()
    assert (fault["type"], fault["loc"]) == ("extra_forbidden", (list(fields)[-1],))
    assert fault["msg"].endswith(advice)


def test_a_nested_unknown_field_keeps_its_place():
    with pytest.raises(ValidationError, match=r"variables\.0\.uper\n.*'upper'"):
        lm.Problem(variables=[{"name": "x", "uper": 1}], components=[sum])


def test_a_positional_argument_shows_the_keywords():
    with pytest.raises(TypeError, match=r"keywords only: Variable\(name=\.\.\., shape="):
        lm.Variable("x")
