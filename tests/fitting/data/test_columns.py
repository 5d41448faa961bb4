"""Masks, and numbers of other classes and widths."""

from decimal import Decimal
from fractions import Fraction

import astropy.units as u
import numpy as np
import pandas as pd
import pint
import polars as pl
import pytest
from astropy.nddata import NDDataArray
from astropy.table import MaskedColumn, Table
from astropy.utils.masked import Masked

import lovomodel as lm

T = np.arange(12.0)
Y = 1 + 2 * T + np.random.default_rng(3).normal(0, 0.05, 12)
START = {"a": 0, "b": 1}
BEST = np.polyfit(T, Y, 1)[::-1]


def line(t, a, b):
    return a + b * t


MASKS = {
    "astropy": lambda v, mask: Masked(v, mask=mask),
    "quantity": lambda v, mask: Masked(v * u.m, mask=mask),
    "column": lambda v, mask: MaskedColumn(v, mask=mask, unit="m"),
    "nddata": lambda v, mask: NDDataArray(v, mask=mask),
    "pint": lambda v, mask: pint.Quantity(np.ma.array(v, mask=mask), "m"),
    "cells": lambda v, mask: list(np.ma.array(v, mask=mask)),
    "rows": lambda v, mask: list(np.ma.array(v[:, None], mask=mask)),
    "polars": lambda v, mask: pl.Series(v).scatter(np.flatnonzero(mask), None),
}


@pytest.mark.parametrize("masked", MASKS.values(), ids=MASKS)
@pytest.mark.parametrize("name", ["x", "y", "sigma"])
def test_a_mask_marks_gaps(masked, name):
    data = {"x": T, "y": Y, "sigma": np.ones(12)}
    data[name] = masked(np.where(T == 5, -999, data[name]), T == 5)
    result = lm.fit(line, **data, start=START)
    assert result.x == pytest.approx(np.polyfit(T[T != 5], Y[T != 5], 1)[::-1])
    assert result.fit.missing == [5]


def test_a_masked_value_of_the_model_is_not_fitted():
    result = lm.fit(lambda t, a, b: Masked(a + b * t, mask=t == 5), T, Y, start=START, budget=20)
    assert "never gave a finite value in these rows: 5" in result.message


def test_values_that_go_with_their_row_are_counted_in_the_message():
    def plane(x, a, b):
        return a * x[0] + b * x[1]

    grid = np.mgrid[:4, :3]
    image = np.ma.masked_where((grid[0] == 1) & (grid[1] == 1), Y.reshape(4, 3))
    assert "cost 2 of the values" in lm.fit(plane, tuple(grid), image, start=START).message
    assert "rows of 3 values" in lm.fit(plane, tuple(grid), image.data, start=START, keep=3).message
    flat = lm.fit(plane, grid.reshape(2, -1), image.ravel(), start=START)
    assert (flat.fit.missing, "ravel" in flat.message) == ([4], False)


def structured(columns):
    return np.rec.fromarrays(list(map(np.asarray, columns.values())), names=list(columns))


TABLES = [dict, pd.DataFrame, pl.DataFrame, Table, structured]


@pytest.mark.parametrize("table", TABLES)
def test_decimals_reach_the_model_as_floats(table):
    cells = [Decimal(t) / 4 for t in range(12)]
    fit = lm.fit(
        lambda x, a, b: a + 4 * b * np.asarray(x["t"]), table({"t": cells}), Y, start=START
    ).fit
    assert list(fit.variables.values()) == pytest.approx(BEST)
    assert fit.predict(table({"t": [Decimal("0.5")]}))[0] == pytest.approx([line(2, *BEST)])


@pytest.mark.parametrize("gap", [None, Decimal("NaN"), np.float32("nan")])
def test_classes_of_numbers_may_be_mixed(gap):
    x = ([Decimal(0), Fraction(1), 2, 3.0, gap], Decimal("0.5"))
    y = [Decimal(1), Fraction(2), 3, 4.0, 9]
    options = {"start": {"a": Decimal(2), "b": Fraction(1, 2)}, "lower": Decimal(0)}
    result = lm.fit(lambda x, a, b: a + b * x[0] * x[1], x, y, sigma=Decimal(2), **options)
    assert (result.x, result.fit.missing) == (pytest.approx([1, 2]), [4])


@pytest.mark.parametrize("table", TABLES)
@pytest.mark.parametrize("dtype", [np.uint8, np.int32, np.int64, np.float32])
def test_integers_neither_overflow_nor_wrap(table, dtype):
    def model(x, a, b):
        return a + b * np.asarray((x["n"] - 100) ** 11) / 1e22

    n = 20 * T + 10
    y = model({"n": n}, 1, 2)
    result = lm.fit(model, table({"n": n.astype(dtype), "other": T}), y, start=START)
    assert result.x == pytest.approx([1, 2], rel=1e-9)


@pytest.mark.parametrize("table", TABLES)
def test_integers_still_serve_as_indices_beside_large_ones(table):
    def model(x, a, b):
        return a[np.asarray(x["group"])] + b * np.asarray(x["size"] ** 2) / 1e22

    x = {"group": np.arange(12) % 2, "size": np.arange(12) * 10**10}
    y = np.array([1, 3])[x["group"]] + 0.02 * T**2
    result = lm.fit(model, table(x), y, start={"a": [0, 0], "b": 0})
    assert result.x == pytest.approx([1, 3, 2])


def test_a_constant_does_not_overflow_either():
    x = T, np.int32(100_000)
    result = lm.fit(lambda x, a, b: a + b * x[0] * x[1] ** 2 / 1e10, x, Y, start=START)
    assert result.x == pytest.approx(BEST)


def test_an_index_may_have_gaps_or_be_large():
    x = pd.DataFrame({"group": pd.array([None, *[0, 1] * 5, 0], dtype="Int8"), "flags": 2**40 + 1})
    result = lm.fit(lambda x, a: a[x.group] * (x["flags"] & 1), x, T, start={"a": [0, 0]})
    assert result.x == pytest.approx([6, 6])


def test_integers_that_floats_cannot_tell_apart_stay_integers():
    x = {"tick": 2**60 + np.arange(12)}
    result = lm.fit(lambda x, a, b: a + b * (x["tick"] - 2**60), x, Y, start=START)
    assert result.x == pytest.approx(BEST)


@pytest.mark.parametrize("cells", [["0.5", "1.5", "2.5"], pd.Series(["0,5", "1,5", "2,5"])])
def test_numbers_that_were_read_as_text_are_named(cells):
    for x, y, name in (cells, [1, 2, 3], "x"), ([1, 2, 3], cells, "y"):
        with pytest.raises(lm.LovoError, match=f"{name} holds numbers as text, such as '0.5'"):
            lm.fit(lambda x, a: a * x, x, y, start={"a": 1.5})
