"""Labels that come in another order."""

from collections import namedtuple

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import lovomodel as lm

T = np.arange(12.0)
Y = 1 + 2 * T + np.random.default_rng(3).normal(0, 0.05, 12)
START = {"a": 0, "b": 1}
BEST = np.polyfit(T, Y, 1)[::-1]


def line(t, a, b):
    return a + b * t


SHUFFLED = np.random.default_rng(0).permutation(12)
FRAME = pd.DataFrame({"t": T, "y": Y})
FRAMES = {
    "shuffled": FRAME.iloc[SHUFFLED],
    "renumbered": FRAME.iloc[SHUFFLED].reset_index(drop=True),
    "reversed": FRAME[::-1],
    "named": FRAME.set_axis(list("abcdefghijkl")).iloc[SHUFFLED],
    "levels": FRAME.set_axis(pd.MultiIndex.from_product([[1, 2], range(6)])).iloc[SHUFFLED],
}
MODELS = {
    "sorted": lambda x, a, b: a + b * x.sort_values("t")["t"],
    "as a frame": lambda x, a, b: a + b * x.sort_values("t"),
    "by time": lambda x, a, b: (a + b * x["t"]).set_axis(x["t"]).sort_index(),
    "in order": lambda x, a, b: a + b * x["t"],
    "unlabelled": lambda x, a, b: pd.Series(a + b * x["t"].to_numpy()),
}


@pytest.mark.parametrize("frame", FRAMES.values(), ids=FRAMES)
@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
def test_the_rows_that_a_model_returns_go_by_their_labels(frame, model):
    fit = lm.fit(model, frame[["t"]], frame["y"], start=START).fit
    assert list(fit.variables.values()) == pytest.approx(BEST)
    new = pd.DataFrame({"t": [5.5, -1, 2.5]})
    assert fit.predict(new)[0] == pytest.approx(line(new["t"].to_numpy(), *BEST))


@pytest.mark.parametrize("holder", [np.array, pd.Series])
@pytest.mark.parametrize(
    "model",
    [
        lambda t, a, b: pd.Series(a + b * t, index=t).sort_index(),
        lambda t, a, b: xr.DataArray(a + b * t, coords={"t": t}).sortby("t"),
    ],
)
def test_a_model_may_label_its_rows_by_the_predictor(model, holder):
    assert lm.fit(model, T[SHUFFLED], holder(Y[SHUFFLED]), start=START).x == pytest.approx(BEST)


def test_labels_that_repeat_cannot_restore_an_order():
    frame = FRAMES["shuffled"].set_axis(list("abcdef") * 2)
    with pytest.raises(lm.BlackBoxError, match="another order"):
        lm.fit(MODELS["sorted"], frame[["t"]], frame["y"], start=START)
    assert lm.fit(MODELS["in order"], frame[["t"]], frame["y"], start=START).x == pytest.approx(
        BEST
    )


@pytest.mark.parametrize("rows", [2, 12])
@pytest.mark.parametrize("holder", [dict, pd.Series])
def test_sigma_goes_by_the_names_of_the_responses(rows, holder):
    y = pd.DataFrame({"one": 1.0, "two": 2.0}, index=range(rows))
    sigma = holder({"two": 2, "one": 1})
    result = lm.fit(lambda t, a: a, T[:rows], y, start={"a": 0}, sigma=sigma)
    assert result.x == pytest.approx([np.average([1, 2], weights=[4, 1])])


@pytest.mark.parametrize("names", [["two", "other"], ["Two_err", "One_err"]])
@pytest.mark.parametrize("holder", [pd.Series, lambda s: pd.DataFrame(s, index=range(12))])
def test_labels_that_half_match_are_refused(names, holder):
    y, sigma = pd.DataFrame({"one": Y, "two": Y}), holder(dict.fromkeys(names, 1))
    with pytest.raises(lm.UsageError, match=f"sigma has the label '{names[0]}' where y has 'one'"):
        lm.fit(line, T, y, start=START, sigma=sigma)


def test_a_named_tuple_goes_by_its_names():
    Pair = namedtuple("Pair", "down up")
    y = pd.DataFrame({"up": Y, "down": -Y})
    result = lm.fit(lambda t, a, b: Pair(-a - b * t, a + b * t), T, y, start=START)
    assert result.x == pytest.approx(BEST)


def test_labelled_arrays_must_agree_in_order():
    data = xr.Dataset({"x": ("t", T), "y": ("t", Y)}, coords={"t": T})
    assert lm.fit(line, data.x, data.y, start=START).x == pytest.approx(BEST)
    for x in data.x[::-1], data.x.to_series()[::-1]:
        with pytest.raises(lm.UsageError, match="different indexes"):
            lm.fit(line, x, data.y, start=START)
    square = xr.DataArray(np.outer(Y, Y), dims=["t", "run"])
    with pytest.raises(lm.UsageError, match="Transpose"):
        lm.fit(line, T, square, sigma=square.T, start=START)


def test_predict_refuses_columns_in_different_orders():
    fit = lm.fit(lambda x, a, b: a * x[0] + b * x[1], (T, Y), Y, start=START).fit
    with pytest.raises(lm.UsageError, match="different indexes"):
        fit.predict((FRAME.t, FRAME.y[::-1]))


def test_predict_keeps_the_codes_of_categories():
    x = pd.DataFrame({"site": pd.Categorical(["north", "south"] * 6)})
    fit = lm.fit(lambda x, a: a[x.site.cat.codes], x, T, start={"a": [0, 0]}).fit
    assert fit.predict(pd.DataFrame({"site": pd.Categorical(["south"])}))[0] == pytest.approx([6])
    with pytest.raises(lm.UsageError, match="'east', a category that fit never had"):
        fit.predict({"site": "east"})
