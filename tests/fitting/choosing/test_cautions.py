"""What the message says when the data break the assumptions of the choice."""

import re
from itertools import combinations

import numpy as np
import pandas as pd
import pytest

import lovomodel as lm
from lovomodel._fitting.choosing.cautions import _bunching

T = np.linspace(0, 10, 100)
START = {"a": 0, "b": 1}


def line(t, a, b):
    return a + b * t


def noisy(rng, deviation=0.05):
    return rng.normal(line(T, 1, 2), deviation)


def declared(y):
    rows = lm.Residuals(function=lambda b: line(T, *b) - y, size=len(y))
    return lm.Problem(variables=[lm.Variable(name="b", shape=2)], components=[rows], keep="all")


@pytest.mark.parametrize("share", [0, 0.1, 0.3])
def test_scattered_outliers_need_no_caution(share):
    for rng in map(np.random.default_rng, range(4)):
        y = noisy(rng) + (rng.random(100) < share) * rng.uniform(1, 3, 100)
        assert "Caution" not in lm.fit(line, T, y, start=START, keep="auto").message


def test_a_band_is_named_by_its_labels_in_any_order_of_the_rows():
    rng = np.random.default_rng(0)
    y = noisy(rng) + ((T > 4) & (T < 5.5))
    assert "15 neighbours from row 40 to row 54" in str(lm.choose_keep(declared(y)))
    y[3] = np.nan
    table = pd.DataFrame(
        {"u": rng.random(100), "t": T, "y": y}, index=[f"r{i}" for i in range(100)]
    )
    table = table.sample(frac=1, random_state=0)
    result = lm.fit(
        lambda x, a, b: a + b * x.t, table[["u", "t"]], table.y, start=START, keep="auto"
    )
    assert "15 neighbours from row 'r40' to row 'r54'" in result.message


def test_the_chance_of_runs_is_that_of_counting_them():
    def runs(rows):
        return [len(run) for run in np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1)]

    every = [runs(np.array(rows)) for rows in combinations(range(14), 6)]
    assert _bunching(np.array([3, 3]), 14) == pytest.approx(np.mean([len(r) <= 2 for r in every]))
    long = np.mean([max(r) >= 5 for r in every])  # it is bounded from above
    assert long <= _bunching(np.array([5, 1]), 14) <= 1.5 * long


@pytest.mark.parametrize("height", [5, 20])
def test_a_minority_among_clutter_is_counted_and_that_count_fits_it(height):
    rng = np.random.default_rng(1)
    y = noisy(rng, 0.02) + (rng.permutation(100) >= 25) * rng.uniform(-height, height, 100)
    message = lm.fit(line, T, y, start=START, keep="auto").message
    keep = int(re.search(r"if most are clutter, give keep=(\d+)", message)[1])
    assert 18 <= keep <= 30
    assert lm.fit(line, T, y, start=START, keep=keep).x == pytest.approx([1, 2], abs=0.05)
    assert "give at_least=" in str(lm.choose_keep(declared(y)))


def test_a_choice_at_its_lower_limit_is_questioned():
    rng = np.random.default_rng(0)
    y = noisy(rng, 0.1) + (rng.permutation(100) < 60) * rng.uniform(-5, 5, 100)
    assert "barely half of the rows" in lm.fit(line, T, y, start=START, keep="auto").message


def test_a_model_that_explains_little_is_questioned_unless_it_is_a_mean():
    y = np.random.default_rng(0).uniform(0, 40, 100) + T
    explained = np.corrcoef(T, y)[0, 1] ** 2
    assert f"explains only {explained:.0%}" in lm.fit(line, T, y, start=START, keep="auto").message
    assert "Caution" not in lm.fit(lambda t, a: a, T, y, start={"a": 0}, keep="auto").message


def test_counts_that_are_dropped_within_their_noise_are_questioned():
    t = np.linspace(0, 10, 80)
    counts = np.random.default_rng(101).poisson(6 * np.exp(-0.6 * t))
    start = {"a": 3, "k": 1}
    result = lm.fit(lambda t, a, k: a * np.exp(-k * t), t, counts, start=start, keep="auto")
    assert not result.dropped or "noise of counting" in result.message


def test_outliers_among_rounded_readings_are_not_taken_for_counts():
    y = np.round(1000 + 5 * noisy(np.random.default_rng(0), 0.2)) + 40 * (np.arange(100) % 20 == 7)
    result = lm.fit(line, T, y, start=START, keep="auto")
    assert result.dropped == [7, 27, 47, 67, 87]
    assert "Caution" not in result.message
