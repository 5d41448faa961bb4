from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest

import lovomodel as lm


def line(component, **fields):
    return lm.Problem(variables=[lm.Variable(name="t", start=0)], components=[component], **fields)


@pytest.mark.parametrize(
    "value",
    [2, 2.0, np.float32(2), np.array(2), [2], np.array([[2.0]]), Decimal(2), Fraction(4, 2)],
    ids=repr,
)
def test_any_single_number_is_a_value(value):
    assert line(lambda x: value).evaluate([0]) == 2


@pytest.mark.parametrize(
    "value", [[3, 1], (3, 1), np.array([[3], [1]]), pd.Series([3, 1], index=["a", "b"])], ids=type
)
def test_any_row_of_numbers_is_a_vector(value):
    assert line(lm.ComponentVector(function=lambda x: value, size=2)).evaluate([0]) == 1


@pytest.mark.parametrize("value", [None, "1.5", True, 1j, [1, 2], {"f": 1}, []], ids=repr)
def test_a_wrong_value_names_the_component_whatever_on_error_says(value):
    problem = line(lm.Component(name="cost", function=lambda x: value))
    with pytest.raises(lm.BlackBoxError, match=f"'cost' must return .*{type(value).__name__}"):
        problem.solve(on_error="skip")


def test_a_residual_row_counts_as_its_squared_norm():
    rows = lm.Residuals(function=lambda x: [[3, 4], [1, 2], [9, 9]], size=3)
    assert line(rows, keep=2).evaluate([0]) == 25 + 5


def test_only_the_bad_entries_of_a_vector_fail():
    masked = np.ma.array([np.nan, -np.inf, 4.0, 1.0], mask=[0, 0, 0, 1])
    result = line(lm.ComponentVector(function=lambda x: masked, size=4)).solve(budget=2)
    assert result.values.tolist() == [np.inf, np.inf, 4, np.inf]
    assert (result.fun, result.active, result.failures) == (4, [2], 2)
