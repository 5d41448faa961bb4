"""Quantities of astropy and pint."""

import astropy.units as u
import numpy as np
import pandas as pd
import pint
import pytest
import xarray as xr
from astropy.table import QTable, Table

import lovomodel as lm

T = np.arange(12.0)
Y = 1 + 2 * T + np.random.default_rng(3).normal(0, 0.05, 12)
START = {"a": 0, "b": 1}
BEST = np.polyfit(T, Y, 1)[::-1]


def line(t, a, b):
    return a + b * t


def astropy(value, unit):
    return u.Quantity(value, unit)


@pytest.fixture(params=[astropy, pint.Quantity], ids=["astropy", "pint"])
def q(request):
    return request.param


def test_the_model_and_sigma_are_converted_to_the_unit_of_y(q):
    options = {"start": START, "sigma": q(0.05, "V"), "absolute_sigma": True}
    result = lm.fit(lambda t, a, b: q(a + b * t, "V"), T, q(1000 * Y, "mV"), **options)
    assert result.x == pytest.approx(BEST)
    assert result.fit.stderr["b"] == pytest.approx(0.05 / np.sqrt(12 * T.var()), rel=1e-4)
    assert result.fit.predict(0)[0] == pytest.approx(1000 * BEST[0])
    assert f"y in '{q(1, 'mV').to('mV').unit if q is astropy else 'millivolt'}'" in result.message


@pytest.mark.parametrize("holder", [list, tuple, lambda cells: pd.Series(cells, dtype=object)])
def test_cells_may_each_have_a_unit(q, holder):
    x = [q(t, "km") if t % 2 == 0 else q(1000 * t, "m") for t in T]
    y = [q(y, "V") if row < 6 else q(1000 * y, "mV") for row, y in enumerate(Y)]
    assert lm.fit(line, holder(x), holder(y), start=START).x == pytest.approx(BEST)


@pytest.mark.parametrize("pack", [tuple, list, lambda v: {"length": v[1], "volts": v[0]}])
def test_each_response_has_its_own_unit(q, pack):
    def model(t, a, b):
        return pack([q(a + b * t, "V"), q(a + b * t, "m")])

    y = {"volts": q(1000 * Y, "mV"), "length": q(Y / 1000, "km")}
    sigma = {"length": q(100, "cm"), "volts": q(1, "V")}
    result = lm.fit(model, T, y, start=START, sigma=sigma)
    assert result.x == pytest.approx(BEST)
    assert result.fun == pytest.approx(2 * np.sum((line(T, *BEST) - Y) ** 2))


def test_with_a_unit_in_start_the_model_gets_quantities(q):
    start = {"a": q(0, "V"), "b": q(1, "V/s")}
    x, y = q(1000 * T, "ms"), q(1000 * Y, "mV")
    result = lm.fit(line, x, y, start=start)
    assert result.x == pytest.approx(BEST)
    assert result.fit.predict(q(1, "min"))[0] == pytest.approx(1000 * line(60, *BEST))
    assert lm.fit(line, x, y, start=start, upper={"b": q(1500, "mV/s")}).x[1] == pytest.approx(1.5)


def test_without_one_it_gets_numbers_in_the_unit_that_x_was_fitted_in(q):
    result = lm.fit(line, q(T, "km"), Y, start=START)
    assert result.fit.predict(q([500, 2000], "m"))[0] == pytest.approx(line(np.r_[0.5, 2], *BEST))
    assert "gets x without its unit" in result.message
    with pytest.raises(lm.UsageError, match=r"x is in the unit .* does not convert"):
        result.fit.predict(q(1, "s"))
    with pytest.raises(lm.BlackBoxError, match="gets x without its unit"):
        lm.fit(lambda t, a, b: a + b * t.to("m"), q(T, "km"), Y, start=START)
    with pytest.warns(UserWarning, match=r"unit .* is ignored"):
        lm.fit(line, T, Y, start=START).fit.predict(q(1, "m"))


@pytest.mark.parametrize("unit", ["K", "degC", "delta_degC"])
def test_sigma_is_a_difference(unit):
    y, sigma = pint.Quantity(Y, "degC"), pint.Quantity(0.5, unit)
    result = lm.fit(lambda t, a, b: pint.Quantity(a + b * t, "K"), T, y, start=START, sigma=sigma)
    assert result.x == pytest.approx(BEST + np.r_[273.15, 0])
    assert result.fun == pytest.approx(4 * np.sum((line(T, *BEST) - Y) ** 2))


def test_units_that_do_not_go_together_are_named(q):
    with pytest.raises(lm.BlackBoxError, match=r"its result is in the unit .* does not convert"):
        lm.fit(lambda t, a, b: q(a + b * t, "s"), T, q(Y, "V"), start=START)
    with pytest.raises(lm.BlackBoxError, match="a ratio of 1000"):
        lm.fit(lambda t, a, b: q(a + b * t, "km") / q(1, "m"), T, Y, start=START)
    with pytest.raises(lm.UsageError, match="sigma is in the unit"):
        lm.fit(line, T, q(Y, "V"), start=START, sigma=q(1, "s"))
    with pytest.raises(lm.UsageError, match=r"a bound of 'a'.*the start has none"):
        lm.fit(line, T, Y, start=START, lower={"a": q(0, "V")})


@pytest.mark.parametrize("kind", [Table, QTable])
def test_a_table_with_units(kind):
    table = kind({"t": T * u.s, "y": 1000 * Y * u.mV})
    result = lm.fit(lambda x, a, b: (a + b * x["t"]) * u.V, table[["t"]], table["y"], start=START)
    assert result.x == pytest.approx(BEST)


def test_a_labelled_array_may_hold_a_quantity_or_name_its_unit():
    def model(t, a, b):
        return pint.Quantity(a + b * t, "V")

    named = xr.DataArray(1000 * Y, attrs={"units": "mV"})
    for y in xr.DataArray(pint.Quantity(1000 * Y, "mV")), named:
        assert lm.fit(model, T, y, start=START).x == pytest.approx(BEST)
    with pytest.raises(lm.UsageError, match="sigma is in the unit 'V'"):
        lm.fit(line, T, named, start=START, sigma=xr.DataArray(T + 1, attrs={"units": "V"}))


def test_columns_named_like_attributes_are_only_columns():
    x = pd.DataFrame({"t": T, "unit": "a", "to": 1, "mask": True})
    assert lm.fit(lambda x, a, b: a + b * x.t, x, Y, start=START).x == pytest.approx(BEST)
