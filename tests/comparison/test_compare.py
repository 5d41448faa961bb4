import csv
import io
import json
import os

import numpy as np
import pytest
from matplotlib.figure import Figure
from pydantic import ValidationError

import lovomodel as lm
from lovomodel_adapters import Bobyqa, Cobyqa


def two_bowls(calls=None, names=("near", "far"), **fields):
    """The bowl that is lowest at the start has its floor at 1, and the other at -2."""

    def bowl(x, centre, floor):
        if calls is not None:
            calls.append(x)
        return floor + 3 * np.sum((x - centre) ** 2)

    return lm.Problem(
        variables=[lm.Variable(name="x", start=[0.5, 0.7], lower=-9, upper=9)],
        components=[
            lm.Component(name=name, function=bowl, args=args)
            for name, args in zip(names, [(1, 1), (-6, -2)], strict=True)
        ],
        **fields,
    )


@pytest.fixture(scope="module")
def comparison():
    return lm.compare(two_bowls(), ["cobyqa", "split:bobyqa", "nomd"], 150)


def test_each_run_is_what_solve_gives(comparison):
    assert list(comparison.results) == ["cobyqa", "split:bobyqa"]
    for name, result in comparison.results.items():
        alone = two_bowls().solve(name, budget=150)
        assert (result.x.tolist(), result.nfev) == (alone.x.tolist(), alone.nfev)


def test_rows(comparison):
    local, split, unknown = comparison.rows
    assert (local.active, split.active) == ("near", "far")
    assert (local.value, split.value) == pytest.approx((1, -2), abs=1e-4)
    level = -2 + 1e-5 * (1 + 3 * 0.34 + 2)
    assert split.calls_to_best == min(s.nfev for s in split.result.history if s.fun <= level)
    assert local.calls_to_best is None
    assert (unknown.status, unknown.result, unknown.calls) == ("failed", None, 0)


def test_text(comparison):
    lines = str(comparison).splitlines()
    assert " ".join(lines[0].split()) == "solver value active calls calls to best time status"
    assert lines[3].split()[:3] == ["split:bobyqa", "-2", "far"]
    assert lines[-1].startswith("nomd failed:")
    assert "Did you mean 'nomad'" in lines[-1]


def test_exports_agree(comparison, tmp_path):
    comparison.to_csv(tmp_path / "c.csv")
    comparison.to_json(tmp_path / "c.json")
    rows = list(csv.DictReader(io.StringIO((tmp_path / "c.csv").read_text())))
    frame, stored = comparison.to_pandas(), json.loads((tmp_path / "c.json").read_text())
    assert list(frame.columns) == list(rows[0])
    assert float(rows[1]["value"]) == frame["value"][1] == stored["rows"][1]["value"] < 0
    assert frame["calls_to_best"].isna().tolist() == [True, False, True]
    assert lm.Comparison.model_validate(stored) == comparison
    with pytest.raises(ValidationError, match="upgrade"):
        lm.Comparison.model_validate(stored | {"format_version": 4})
    with pytest.raises(lm.LovoError, match="cannot write"):
        comparison.to_csv(tmp_path / "missing" / "c.csv")


def test_plot_follows_each_history_to_the_last_call(comparison):
    axes = comparison.plot(Figure().add_subplot())
    assert [text.get_text() for text in axes.get_legend().get_texts()] == list(comparison.results)
    for line, result in zip(axes.lines, comparison.results.values(), strict=True):
        steps = [[step.nfev, step.fun] for step in result.history]
        assert line.get_xydata().tolist() == [*steps, [result.nfev, result.fun]]


@pytest.mark.parametrize("name", ["=1+1", "-2", "@A1", " +1", "\t=1", "<b>&", "_$\\x$", "\x1b[2J"])
def test_names_stay_text(name):
    comparison = lm.compare(two_bowls(names=(name, "far"), name=name), {name: "cobyqa"}, 2)
    (row,) = csv.DictReader(io.StringIO(comparison.to_csv()))
    assert row["solver"] == row["active"]
    assert row["solver"].lstrip()[0] not in "=+-@"
    assert "<b>" not in comparison._repr_html_()
    assert "<td>budget</td>" in comparison._repr_html_()
    assert "\x1b" not in str(comparison)
    assert comparison.to_pandas()["solver"][0] == name
    comparison.plot(Figure().add_subplot()).figure.savefig(io.BytesIO(), dpi=20)


def test_seeds_give_a_row_each_and_the_lowest_result():
    comparison = lm.compare(two_bowls(), ["nomad"], 20, seeds=[3, 4, 5])
    assert [row.result.seed for row in comparison.rows] == [3, 4, 5]
    assert comparison.results["nomad"].fun == min(r.value for r in comparison.rows)
    assert str(comparison).split()[:2] == ["solver", "seed"]
    assert [row.seed for row in lm.compare(two_bowls(), "cobyqa", 2, seeds=2).rows] == [0, 1]


def test_options_objects_are_told_apart():
    solvers = ["cobyqa", Cobyqa(final_radius=0.01), Bobyqa(final_radius=0.01)]
    labels = list(lm.compare(two_bowls(), solvers, 2).results)
    assert labels == ["cobyqa", "cobyqa(final_radius=0.01)", "bobyqa"]


@pytest.mark.parametrize(("error", "statuses"), [(OSError, 2), (KeyboardInterrupt, 1)])
def test_an_error_ends_one_run_and_ctrl_c_ends_all(error, statuses):
    calls = []

    def flaky(x):
        calls.append(x)
        if len(calls) == 3:
            raise error("<lost>")
        return x[0] ** 2

    problem = lm.Problem(variables=[lm.Variable(name="x", start=1)], components=[flaky])
    comparison = lm.compare(problem, ["cobyqa", "bobyqa"], 30)
    assert len(comparison.rows) == statuses
    assert comparison.rows[0].status == ("failed" if error is OSError else "interrupted")
    assert comparison.results["cobyqa"].fun <= 1
    assert sum(row.calls for row in comparison.rows) == len(calls)
    assert "<lost>" not in comparison._repr_html_()


def test_workers_and_progress_reach_each_run(capsys):
    problem = lm.Problem(variables=[lm.Variable(name="x")], components=[lambda x: os.getpid()])
    comparison = lm.compare(problem, ["cobyqa"], 1, workers=2, progress=True)
    assert comparison.rows[0].value not in (None, os.getpid())
    assert "cobyqa" in capsys.readouterr().err


def test_a_problem_with_no_finite_value_still_reports():
    problem = lm.Problem(variables=[lm.Variable(name="x")], components=[lambda x: np.nan])
    comparison = lm.compare(problem, ["cobyqa"], 5)
    assert (comparison.rows[0].status, comparison.rows[0].calls_to_best) == ("failed", None)
    assert lm.Comparison.model_validate_json(comparison.to_json()) == comparison
    assert not comparison.plot(Figure().add_subplot()).lines


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"budget": 1}, "below one whole evaluation"),
        ({"budget": "many"}, "budget"),
        ({"seeds": []}, "seeds"),
        ({"seeds": [0, -1]}, "seed"),
        ({"solvers": []}, "solvers is empty"),
        ({"solvers": ["cobyqa", "cobyqa"]}, "listed twice"),
        ({"solvers": ["cobyqa", 3]}, "a name or an options object"),
        ({"tolerance": -1}, "tolerance"),
        ({"problem": "mw"}, "needs a Problem"),
    ],
)
def test_bad_arguments_are_refused_before_any_call(change, cause):
    calls = []
    with pytest.raises(lm.UsageError, match=cause):
        lm.compare(**{"problem": two_bowls(calls), "solvers": ["cobyqa"], "budget": 9} | change)
    assert not calls
