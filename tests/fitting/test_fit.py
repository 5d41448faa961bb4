"""What `fit` takes, what it refuses, and how its result reads."""

import datetime
import io
import json
import pickle
import subprocess
import sys
from collections import namedtuple
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from scipy import stats

import lovomodel as lm

T = np.arange(12.0)
NOISE = np.random.default_rng(3).normal(0, 0.05, 12)
CLEAN = 1 + 2 * T + NOISE
Y = CLEAN + 9 * (T == 3)
START = {"a": 0, "b": 0}
GOOD = ~np.isin(T, [3, 5])
BEST = np.polyfit(T[GOOD], Y[GOOD], 1)[::-1]


def line(t, a, b):
    return a + b * t


def gapped(values, marker=np.nan):
    return [marker if row == 5 else value for row, value in enumerate(values.tolist())]


def reread(result):
    text = result.model_dump_json()
    json.loads(text, parse_constant=pytest.fail)
    return lm.Result.model_validate_json(text)


@pytest.mark.parametrize(
    ("x", "y", "sigma"),
    [
        (list(range(12)), gapped(Y, None), None),
        (tuple(gapped(T, None)), Y, 0.1),
        (T, gapped(Y, np.inf), None),
        (T, np.ma.masked_where(T == 5, Y), None),
        (np.ma.masked_equal(np.arange(12), 5), Y, None),
        (pd.Series(gapped(T, pd.NA), dtype="Int64"), pd.Series(Y), None),
        (T, pd.Series(gapped(Y, pd.NA), dtype="Float64"), None),
        (T, pd.DataFrame({"y": gapped(Y, pd.NA)}), None),
        (T[:, None], np.array(gapped(Y))[:, None], None),
        (T, Y, gapped(np.ones(12))),
        (T, gapped(Y), gapped(np.ones(12), 0)),
    ],
)
def test_a_gap_is_missing_and_no_outlier_or_failure(x, y, sigma):
    def model(t, a, b):
        assert type(t) is np.ndarray
        assert np.isfinite(t).all()
        return a + b * t

    result = lm.fit(model, x, y, start=START, sigma=sigma, keep=10)
    assert result.x == pytest.approx(BEST)
    assert (result.dropped, result.fit.missing, result.failures) == ([3], [5], 0)
    assert result.active == np.flatnonzero(GOOD).tolist()
    assert result.fit.to_pandas()["kept"].tolist() == GOOD.tolist()
    assert np.isnan(result.values[5])


U = np.cos(T)
Pair = namedtuple("Pair", "t u")


@pytest.mark.parametrize(
    ("x", "columns"),
    [
        (np.c_[gapped(T), U], lambda x: x.T),
        (np.array([gapped(T), U]), lambda x: x),
        ([gapped(T), U], lambda x: x),
        ((gapped(T), U), lambda x: x),
        ([pd.Series(gapped(T)), pd.Series(U)], lambda x: x),
        (Pair(gapped(T), U), lambda x: (x.t, x.u)),
        ({"t": gapped(T), "u": U, "one": 1}, lambda x: (x["t"] * x["one"], x["u"])),
        (pd.DataFrame({"t": gapped(T), "u": U, "site": "a"}), lambda x: (x.t, x["u"])),
    ],
)
def test_several_predictors_arrive_as_they_were_given(x, columns):
    def model(x, a, b, c):
        t, u = columns(x)
        return a + b * t + c * u

    result = lm.fit(model, x, Y + U, start=START | {"c": 0}, keep=10)
    expected = np.linalg.lstsq(np.c_[np.ones(12), T, U][GOOD], (Y + U)[GOOD])[0]
    assert result.x == pytest.approx(expected)
    assert (result.dropped, result.fit.missing) == ([3], [5])


def test_predictors_need_not_be_numbers():
    groups = ["left", "right"] * 5 + [None, "left"]
    result = lm.fit(lambda g, a, b: np.where(g == "left", a, b), groups, T, start=START)
    assert result.x == pytest.approx([31 / 6, 5])


def test_the_model_gets_rows_that_lack_only_y_and_may_change_x():
    def running(steps, a, b):
        steps *= b
        return a + np.cumsum(steps)

    result = lm.fit(running, np.r_[0, np.ones(11)], gapped(Y), start=START, keep=10)
    assert result.x == pytest.approx(BEST)


@pytest.mark.parametrize(
    "pack", [np.column_stack, tuple, lambda v: pd.DataFrame({"down": v[1], "up": v[0]})]
)
def test_several_responses_are_kept_or_dropped_by_the_row(pack):
    y = pd.DataFrame({"up": Y, "down": gapped(-CLEAN)})
    result = lm.fit(
        lambda t, a, b: pack([a + b * t, -a - b * t]), T, y, start=START, sigma=[1, 2], keep=10
    )
    table = result.fit.to_pandas()
    assert result.x == pytest.approx(BEST)
    assert (result.dropped, result.fit.missing) == ([3], [5])
    assert table["residual[down]"][0] == pytest.approx((CLEAN[0] - BEST[0]) / 2)
    assert table["fitted[down]"][GOOD].tolist() == pytest.approx(-line(T, *BEST)[GOOD])


@pytest.mark.parametrize("sigma", [0.1, 0.1 + 0.1j])
def test_complex_data_are_two_residuals_a_row(sigma):
    def wave(t, a, b):
        return a * np.exp(-1j * b * t / 6)

    y = wave(T, 1.5, 0.8) + NOISE + 1j * NOISE[::-1] + 3j * (T == 3)
    start = {"a": 1, "b": 0.5}
    result = lm.fit(wave, T, np.ma.masked_where(T == 5, y), start=start, sigma=sigma, keep="auto")
    pairs = lm.fit(
        lambda t, a, b: wave(t, a, b).view(float).reshape(-1, 2),
        *(T[GOOD], y[GOOD].view(float).reshape(-1, 2)),
        start=start,
    )
    assert (result.dropped, result.fit.missing) == ([3], [5])
    assert result.fit.covariance == pytest.approx(pairs.fit.covariance, rel=1e-3, abs=1e-9)
    residuals = reread(result).fit.residuals
    assert residuals[GOOD] == pytest.approx((wave(T, *result.x) - y)[GOOD] / 0.1)


DAYS = pd.date_range("2024-03-25", periods=12, name="day")


@pytest.mark.parametrize(
    "index",
    [
        pd.Index([7, 3, 11, 0, 9, 1, 4, 10, 2, 8, 6, 5]),
        pd.Index(list("abcdefghijkl"), name="well"),
        pd.Index(T / 3),
        pd.Index([1, "b", *range(2, 12)]),
        DAYS,
        DAYS.tz_localize("Europe/Paris"),
        DAYS.to_period("D"),
        DAYS - DAYS[0],
        pd.Index([datetime.date(2024, 1, day) for day in range(1, 13)]),
        pd.MultiIndex.from_product([["a", "b"], DAYS[:6]], names=["run", "day"]),
    ],
)
def test_rows_go_by_their_own_labels_also_after_json(index):
    table = pd.DataFrame({"t": T, "y": gapped(Y)}, index=index)
    result = lm.fit(line, table["t"], table["y"], start=START, keep=10)
    for read in result, reread(result), pickle.loads(pickle.dumps(result)):
        assert read == result
        assert (read.fit.outliers, read.fit.missing) == ([index[3]], [index[5]])
        assert table.drop(read.fit.outliers + read.fit.missing).equals(table[GOOD])
        rows = read.fit.to_pandas()
        assert rows.index.equals(index)
        assert rows.index.names == index.names
        assert table[rows["kept"]].equals(table[GOOD])


def test_labels_that_json_lacks_come_back_as_text():
    y = pd.Series(Y, index=pd.interval_range(0, 12))
    result = lm.fit(line, T, y, start=START, keep=11)
    assert result.fit.outliers == [pd.Interval(3, 4)]
    assert reread(result).fit.outliers == ["(3, 4]"]
    assert len(reread(result).fit.to_pandas()) == 12


def never(t, a, b, c=0):
    pytest.fail("the model was called")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"x": T[:10]}, "x has 10 rows and y has 12"),
        ({"x": {"t": T, "u": T[:3]}}, r"x\['u'\] has 3 rows"),
        ({"x": [[1, 2], [3]]}, "different lengths"),
        ({"y": [Y, Y]}, "a column for each response"),
        ({"y": ["1"] * 12}, "y holds numbers as text"),
        ({"y": pd.Series(["n/a", *Y[1:]])}, "holds 'n/a' in row 0"),
        ({"y": []}, "a value for each observation"),
        ({"y": np.full(12, np.nan)}, "each of the 12 rows has a gap"),
        ({"x": pd.Series(T)[::-1], "y": pd.Series(Y)}, "different indexes"),
        ({"sigma": 0}, "sigma is zero"),
        ({"sigma": pd.Series(T, index=list("abcdefghijkl"))}, "sigma is zero in row 'a'"),
        ({"sigma": 3 - T - 0.5}, "sigma is -0.5 in row 3"),
        ({"sigma": [1, 2]}, "sigma has length 2"),
        ({"sigma": np.eye(12)}, r"sigma has shape \(12, 12\)"),
        ({"start": {"a": 0, "B": 0}}, "no parameter 'B'; did you mean 'b'"),
        ({"start": {"a": 0}}, "no value for the model's 'b'"),
        ({"start": START | {"t": 0}}, "'t', gets x"),
        ({"start": [0, 0]}, "start must map the names"),
        ({"start": {"a": np.nan, "b": 0}}, "'a': start must be finite"),
        ({"lower": {"A": 0}}, "lower: start has no parameter 'A'"),
        ({"lower": {"a": 1}, "upper": {"a": 0}}, "'a': lower is above upper"),
        ({"model": lambda t, a, b, /: t}, "called with x and the keywords"),
        ({"model": Y}, "model must be a function"),
        ({"x": [1], "y": [1]}, "fewer rows .1 in the data. than the 2 parameters"),
        ({"x": [1, 2], "y": [1, None]}, "fewer rows.*1 with missing values"),
        ({"keep": 1}, "fewer rows .keep=1"),
        ({"keep": 12, "y": gapped(Y)}, "above the number of rows, 11, not counting 1"),
        *(
            ({"keep": keep}, "keep must be")
            for keep in (0, -0.5, 2.5, np.nan, np.inf, True, None, "best")
        ),
        ({"keep": "auto", "target": 1}, "give keep as a count"),
        ({"budgte": 5}, "did you mean 'budget'"),
        ({"constraints": [lm.Ball(on=["z"], radius=1)]}, "'z'"),
    ],
)
def test_a_mistake_is_named_before_any_call(change, message):
    with pytest.raises(lm.UsageError, match=message):
        lm.fit(**{"model": never, "x": T, "y": Y, "start": START} | change)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (lambda t, a, b: None, "return statement"),
        (lambda t, a, b: t[1:], r"shape \(11,\), but must return \(12,\)"),
        (lambda t, a, b: t + 1j, "complex values, but y is real"),
        (lambda t, a, b: t + 1 / bool(a == b == 0), "ZeroDivisionError"),
    ],
)
def test_a_faulty_model_is_named_and_leaves_a_labelled_result(model, message):
    with pytest.raises(lm.BlackBoxError, match=message) as caught:
        lm.fit(model, T, pd.Series(gapped(Y), index=list("abcdefghijkl")), start=START)
    assert caught.value.result.fit.missing == ["f"]


@pytest.mark.parametrize("y", [[np.nan, 2], [np.nan, 2, 9, 4], [9, np.nan, np.nan, 2]])
def test_with_one_row_kept_the_components_go_by_the_rows_of_the_table(y):
    result = lm.fit(lambda _, a: a, range(len(y)), y, start={"a": 1.5}, upper={"a": 2}, keep=1)
    row = y.index(2)
    assert [c.name for c in result.components] == [f"model[{i}]" for i in range(len(y))]
    best = np.nan_to_num((np.array(y) - 2) ** 2, nan=np.inf)
    assert [c.best for c in result.components] == pytest.approx(best, abs=1e-6)
    assert f"model[{row}] (index {row})" in str(reread(result))


def test_a_row_where_the_model_is_undefined_is_named():
    y = pd.Series(Y, index=list("abcdefghijkl"))
    result = lm.fit(lambda t, a, b: a + b * t * np.log(t), T, y, start=START, budget=20)
    assert result.status == "failed"
    assert "never gave a finite value in these rows: 'a'." in result.message


@pytest.mark.parametrize("solver", ["lowder", "dfols", lm.Lowder(restarts=0)])
def test_auto_with_any_solver_and_a_journal(solver, tmp_path):
    calls = []

    def counted(t, a, b):
        calls.append((a, b))
        return line(t, a, b)

    settings = {"keep": "auto", "solver": solver, "journal": tmp_path / "calls.jsonl"}
    result, again = (lm.fit(counted, T, gapped(Y), start=START, **settings) for _ in range(2))
    assert (result.status, result.dropped) == ("converged", [3])
    assert result.solver == getattr(solver, "name", solver)
    assert result.fit.stderr["b"] == pytest.approx(stats.linregress(T[GOOD], Y[GOOD]).stderr, 1e-4)
    assert result.nfev == again.nfev == len(calls)


def test_workers():
    frame = pd.DataFrame({"t": T})
    result = lm.fit(
        lambda x, a, b: a + b * x["t"], frame, gapped(Y), start=START, keep=10, workers=2
    )
    assert result.x == pytest.approx(BEST)


def test_the_report_in_text_and_html():
    labels = [*"abc", "<b>\x1b$d$", *"efghijkl"]
    result = lm.fit(line, T, pd.Series(gapped(Y), index=labels), start=START, keep=10)
    peer = stats.linregress(T[GOOD], Y[GOOD])
    assert str(result).splitlines()[2:7] == [
        r"active        10 of 12; dropped: <b>\x1b$d$",
        "missing       f",
        f"a             {peer.intercept:.3f} ± {peer.intercept_stderr:.3f}",
        f"b             {peer.slope:.4f} ± {peer.stderr:.4f}",
        f"correlated    {-T[GOOD].mean() / np.sqrt(np.mean(T[GOOD] ** 2)):.3f} a and b",
    ]
    for page in result._repr_html_(), result.fit._repr_html_():
        assert "<b>" not in page
        assert "&lt;b&gt;" in page
        assert f"± {peer.stderr:.4f}" in page


def drawn(result):
    figure = result.fit.plot()
    figure.savefig(io.BytesIO(), dpi=20)
    pyplot.close(figure)
    return figure.axes


def test_the_plot_shows_data_curve_band_outliers_and_residuals():
    y = pd.Series(gapped(Y), index=[*"abc", r"$\d$", *"efghijkl"], name="height")
    top, bottom = drawn(reread(lm.fit(line, T, y, start=START, sigma=0.5, keep=10)))
    kept, dropped, curve = top.lines
    assert kept.get_xydata().tolist() == np.c_[T, Y][GOOD].tolist()
    assert dropped.get_xydata().tolist() == [[3, Y[3]]]
    assert curve.get_ydata() == pytest.approx(line(curve.get_xdata(), *BEST))
    assert ([text.get_text() for text in top.texts], top.get_ylabel()) == ([r"\$\d\$"], "height")
    corners = top.collections[0].get_paths()[0].vertices
    half = stats.t.ppf(0.975, 8) * stats.linregress(T[GOOD], Y[GOOD]).intercept_stderr
    assert np.ptp(corners[corners[:, 0] == 0, 1]) == pytest.approx(2 * half, rel=1e-4)
    (residuals,) = (part for part in bottom.lines if part.get_label() == "10 kept")
    assert residuals.get_ydata() == pytest.approx(2 * (line(T, *BEST) - Y)[GOOD], abs=1e-6)


def test_other_fits_can_be_drawn_too():
    two = lm.fit(lambda x, a, b: a * x[0] + b * x[1], (T, U), Y + 0j, start=START, budget=2)
    assert [axes.get_xlabel() for axes in drawn(two)] == ["", "", "Fitted value", "Fitted value"]
    rows = lm.Residuals(function=lambda b: line(T, *b) - Y, size=12)
    problem = lm.Problem(variables=[lm.Variable(name="b", shape=2)], components=[rows], keep=11)
    (axes,) = drawn(problem.solve())
    assert axes.lines[1].get_xdata().tolist() == [3]


def test_many_rows_make_a_short_report():
    rng = np.random.default_rng(0)
    t = rng.uniform(0, 1, 100_000)
    y = line(t, 1, 2) + rng.normal(0, 0.1, t.size) + 5 * (np.arange(t.size) < 5000)
    result = lm.fit(line, t, y, start=START, keep=95_000, solver=lm.Lowder(explore=False))
    peer = stats.linregress(t[5000:], y[5000:])
    assert result.fit.stderr["b"] == pytest.approx(peer.stderr, rel=1e-3)
    assert "(5000 in all)" in str(result)
    assert len(str(result)) < 600


def test_the_saved_sample_opens_and_prints_without_pandas_or_matplotlib():
    sample = Path(__file__).parents[1] / "fixtures" / "result-of-a-fit-2.json"
    code = f"""
import json, sys
sys.modules["pandas"] = sys.modules["matplotlib"] = None
import lovomodel as lm
text = open({str(sample)!r}).read()
saved = lm.Result.model_validate_json(text)
stored = json.loads(text) | dict(format_version=3, outputs={{}}, limits={{}}, sizes={{}})
stored |= dict(approach=[], starts=None, binding=[], busy=None)
stored["fit"] |= dict(absolute_sigma=False, aic=saved.fit.aic, bic=saved.fit.bic)
assert json.loads(saved.model_dump_json()) == stored
assert (saved.fit.outliers, saved.fit.missing) == (["d"], ["b"])
assert "dropped: d" in str(saved)
assert "±" in str(lm.fit(lambda t, a: a * t, [1, 2, 3], [1, None, 3.1], start=dict(a=0)))
"""
    assert subprocess.run([sys.executable, "-c", code], capture_output=True).stderr == b""


def test_a_problem_may_keep_all():
    rows = [lm.Residuals(function=lambda b, k=k: (line(T, *b) - Y)[k::2], size=6) for k in (0, 1)]
    problem = lm.Problem(variables=[lm.Variable(name="b", shape=2)], components=rows, keep="all")
    assert problem.evaluate([0, 0]) == pytest.approx(Y @ Y)
    assert "all 12 components" in str(problem)
    half = lm.Problem.model_validate(problem.model_dump()).model_copy(
        update={"components": rows[:1]}
    )
    assert half.solve().x == pytest.approx(np.polyfit(T[::2], Y[::2], 1)[::-1])


@pytest.mark.parametrize(("keep", "is_few"), [(2, True), (3, True), (5, True), (6, False)])
def test_a_fit_of_under_half_of_the_rows_with_data_carries_a_caution(keep, is_few):
    result = lm.fit(line, T, gapped(Y), start=START, keep=keep, solver=lm.Lowder(restarts=0))
    assert (f"only {keep} of 11 rows, and so few can agree by chance" in result.message) == is_few
    assert (f"to drop {keep}, give keep={11 - keep}." in result.message) == is_few
    assert ("Do not trust them" in str(result.fit)) == (is_few and keep > 2)


@pytest.mark.parametrize("cell", ["#DIV/0!", "", datetime.date(2020, 1, 2)])
@pytest.mark.parametrize("name", ["x", "y", "sigma"])
def test_a_cell_that_is_no_number_is_named_by_its_row(name, cell):
    cells = gapped(T + 1, cell)
    # As pandas reads a column with one bad cell: all of it is text.
    text = pd.Series([c if c == cell else str(c) for c in cells], index=list("abcdefghijkl"))
    places = (cells, "5"), (text, "'f'"), (text.to_frame("k"), "'f' of column 'k'")
    for given, place in places:
        with pytest.raises(lm.BlackBoxError if name == "x" else lm.UsageError) as caught:
            lm.fit(line, **{"x": T, "y": Y, name: given}, start=START)
        assert f"holds {cell!r} in row {place}" in str(caught.value)
