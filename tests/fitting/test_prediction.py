"""`predict`, against the closed forms of linear regression."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest

import lovomodel as lm

T = np.arange(12.0)
Y = 1 + 2 * T + np.random.default_rng(3).normal(0, 0.05, 12)
START = {"a": 0, "b": 0}
NEW = np.array([-4, 2.5, 30])


def line(t, a, b):
    return a + b * t


def textbook(t, y, new):
    b, a = np.polyfit(t, y, 1)
    variance = np.sum((a + b * t - y) ** 2) / (len(t) - 2)
    leverage = 1 / len(t) + (new - t.mean()) ** 2 / np.sum((t - t.mean()) ** 2)
    return np.array([a + b * new, np.sqrt(variance * leverage)])


@pytest.mark.parametrize("keep", [11, "auto"])
def test_a_line_has_the_textbook_error_which_is_the_band_of_the_plot(keep):
    fit = lm.fit(line, T, Y + 9 * (T == 3), start=START, keep=keep, sigma=0.5).fit
    expected = textbook(T[T != 3], Y[T != 3], NEW)
    assert np.array(fit.predict(NEW.tolist())) == pytest.approx(expected, rel=1e-4)
    assert fit.predict(2.5) == pytest.approx(tuple(expected[:, 1]), rel=1e-4)
    assert fit.predict(T)[1] == pytest.approx(0.5 * fit.rows.band, rel=1e-4)
    assert np.isnan(fit.predict([1, None])).tolist() == [[False, True]] * 2


@pytest.mark.parametrize(
    ("form", "read"),
    [
        (lambda t: pd.DataFrame({"t": t, "u": 0}), lambda x: x["t"]),
        (lambda t: {"t": t, "u": 0}, lambda x: x["t"]),
        (lambda t: (t, t), lambda x: x[0]),
        (lambda t: np.array([t, 0 * t]), lambda x: x[0]),
    ],
)
def test_x_comes_in_the_form_of_the_fit(form, read):
    fit = lm.fit(lambda x, a, b: a + b * read(x), form(T), Y, start=START).fit
    for new in NEW, NEW[:2]:
        assert np.array(fit.predict(form(new))) == pytest.approx(textbook(T, Y, new), rel=1e-4)
    with pytest.raises(lm.UsageError, match="in the form that fit was given"):
        fit.predict(1.0)


def test_each_part_of_a_complex_value_has_its_error():
    fit = lm.fit(lambda t, a, b: a + b * t + 0j, T, Y + 0j, start=START).fit
    expected = textbook(T, Y, NEW)[1] * np.sqrt(10 / 22)  # twice the residuals share the scatter
    assert fit.predict(NEW)[1] == pytest.approx(expected + 0j, rel=1e-4)


def test_a_parameter_on_its_bound_stays_there():
    def bounded(t, a, b):
        assert b <= 1.5
        return a + b * t

    fit = lm.fit(bounded, T, Y, start=START, upper={"b": 1.5}).fit
    error = np.std(Y - 1.5 * T, ddof=1) / np.sqrt(12)
    assert fit.predict(NEW)[1] == pytest.approx([error] * 3, rel=1e-4)


def test_a_fit_without_errors_predicts_values_alone():
    value, error = lm.fit(line, T[:2], [1, 3], start=START).fit.predict([5])
    assert value == pytest.approx([11])
    assert np.isnan(error).all()


def test_it_says_when_the_model_is_not_at_hand():
    result = lm.fit(lambda t, a, b: a + b * t, T, Y, start=START)
    assert copy.deepcopy(result).fit.predict(1) == result.fit.predict(1)
    declared = lm.Problem(
        variables=[lm.Variable(name="a")],
        components=[lm.Residuals(function=lambda a: a - Y, size=12)],
        keep="all",
    )
    stored = lm.Result.model_validate_json(result.model_dump_json())
    for other in stored, pickle.loads(pickle.dumps(result)), declared.solve():
        with pytest.raises(lm.UsageError, match="predict needs the model"):
            other.fit.predict(NEW)


@pytest.mark.parametrize("sigma", [None, 0.5, 0.1 + T])
def test_the_plot_draws_the_sigma_that_was_given(sigma):
    axes = lm.fit(line, T, Y, start=START, sigma=sigma).fit.plot().axes[0]
    bars = [c.get_segments() for c in axes.collections if c.get_label() == "± σ"]
    assert len(bars) == (sigma is not None)
    if bars:
        assert np.array(bars[0])[:, :, 1] == pytest.approx(np.c_[Y - sigma, Y + sigma])
