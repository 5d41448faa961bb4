"""Dates and durations in `predict`."""

import datetime

import numpy as np
import pandas as pd
import polars as pl
import pytest

import lovomodel as lm

T = np.arange(12.0)
Y = 1 + 2 * T + np.random.default_rng(3).normal(0, 0.05, 12)
START = {"a": 0, "b": 1}
BEST = np.polyfit(T, Y, 1)[::-1]


def line(t, a, b):
    return a + b * t


DAYS = pd.date_range("2024-01-01", periods=12)
EPOCH = 19723  # the first of those, in days since 1970
LATER = pd.Timestamp("2024-01-21")
PARIS = DAYS.tz_localize("Europe/Paris")
# Each form of x, with a way to count its days that works for that form alone.
FORMS = {
    "days": (DAYS.to_numpy("datetime64[D]"), lambda t: t.astype(int) - EPOCH),
    "seconds": (pd.Series(DAYS.as_unit("s")), lambda t: t.astype(int) / 86400 - EPOCH),
    "nanoseconds": (DAYS.as_unit("ns"), lambda t: t.astype(int) / 86400e9 - EPOCH),
    "dates": (list(DAYS.date), lambda t: np.array([(d - DAYS.date[0]).days for d in t])),
    "datetimes": (list(DAYS.to_pydatetime()), lambda t: np.array([d.day - 1 + d.hour for d in t])),
}


def fitted(x, days):
    return lm.fit(lambda t, a, b: a + b * days(t), x, Y, start=START).fit


@pytest.mark.parametrize(("x", "days"), FORMS.values(), ids=FORMS)
def test_any_form_of_a_date_gives_the_same_value(x, days):
    fit, expected = fitted(x, days), line(20, *BEST)
    lone = LATER, LATER.date(), LATER.to_pydatetime(), np.datetime64("2024-01-21"), "2024-01-21"
    for new in lone:
        value, error = fit.predict(new)
        assert (value, np.shape(value), error > 0) == (pytest.approx(expected), (), True)
    for new in (
        [LATER, None],
        pd.Series([LATER, pd.NaT]),
        np.array([LATER, "NaT"], "datetime64[ms]"),
    ):
        assert fit.predict(new)[0] == pytest.approx([expected, np.nan], nan_ok=True)


@pytest.mark.parametrize("table", [dict, pd.DataFrame, pl.DataFrame])
def test_a_column_of_dates_keeps_its_resolution(table):
    def days(x):
        return np.asarray(x["t"]).astype(int) / 86400e3 - EPOCH

    fit = fitted(table({"t": DAYS.to_numpy("datetime64[ms]")}), days)
    new = table({"t": np.array(["2024-01-21"], "datetime64[ns]")})
    assert fit.predict(new)[0] == pytest.approx([line(20, *BEST)])


def test_a_date_is_moved_to_the_time_zone_of_the_fit():
    instant = pd.Timestamp("2024-01-20 23:00", tz="UTC")
    lone = fitted(PARIS, lambda t: np.array([d.day - 1 for d in t]))
    framed = fitted(pd.DataFrame({"t": PARIS}), lambda x: x.t.dt.day - 1)
    assert lone.predict(instant.to_pydatetime())[0] == pytest.approx(line(20, *BEST))
    assert framed.predict({"t": instant})[0] == pytest.approx([line(20, *BEST)])


def test_durations_keep_their_resolution_too():
    fit = fitted(np.arange(12).astype("timedelta64[m]"), lambda t: t.astype(int))
    for new in np.timedelta64(1, "h"), datetime.timedelta(hours=1), pd.Timedelta("1h"):
        assert fit.predict(new)[0] == pytest.approx(line(60, *BEST))


def test_a_finer_time_is_rounded_only_if_that_is_negligible():
    noon = pd.Timestamp("2024-01-21 12:00:00.25")
    assert fitted(*FORMS["seconds"]).predict(noon)[0] == pytest.approx(line(20.5, *BEST))
    fit = fitted(FORMS["days"][0], lambda t: (t - DAYS[0].to_numpy()) / np.timedelta64(1, "D"))
    with pytest.warns(UserWarning, match=r"resolution that fit was given, datetime64\[D\]"):
        assert fit.predict(noon)[0] == pytest.approx(line(20.5, *BEST))


@pytest.mark.parametrize(
    ("form", "new", "message"),
    [
        (FORMS["days"], 20, "holds 20, but fit was given dates"),
        (FORMS["days"], np.timedelta64(20, "D"), "but fit was given dates"),
        (FORMS["days"], "01/02/2024", "write dates as"),
        (FORMS["days"], PARIS, "has a time zone"),
        (FORMS["dates"], LATER.replace(hour=12), "resolution of days"),
        ((DAYS.to_period("D"), lambda t: T), LATER.to_period("M"), "resolution, 'D'"),
        ((PARIS, lambda t: T), LATER, "has no time zone"),
        ((T, lambda t: t), LATER, "holds dates, but fit was given numbers"),
    ],
)
def test_a_time_that_cannot_be_converted_is_refused(form, new, message):
    with pytest.raises(lm.UsageError, match=message):
        fitted(*form).predict(new)
