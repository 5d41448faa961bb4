"""Profiles of made-up runs, whose answers can be worked out by hand."""

import math
import re

import pytest

import lovomodel as lm
from lovomodel.benchmarks import Run, Runs


def record(solver, case, history, **fields):
    """A run from 1 to a best of 0, with 10 calls in a simplex gradient."""
    defaults = {
        "suite": "toy", "seed": 0, "disguised": False, "declaration": "", "options": solver,
        "gradient_calls": 10, "budget": 1000, "stop_at": None, "start_value": 1.0, "best": 0.0,
        "nfev": 1000, "status": "budget", "message": "", "seconds": 0.0,
    }  # fmt: skip
    return Run(solver=solver, case=case, history=[(1, 1.0), *history], **defaults | fields)


@pytest.fixture
def runs():
    return Runs(
        [
            record("fast", "a", [(5, 0.05), (10, 0.0)]),
            record("fast", "b", [(11, 1e-5)]),
            record("fast", "c", [(30, 0.5)]),
            record("fast", "d", []),
            record("slow", "a", [(40, 0.0)]),
            record("slow", "b", [(99, 1e-6)]),
            record("slow", "c", [(900, 0.0)]),
            record("slow", "d", []),
        ]
    )


def test_data_profile(runs):
    assert runs.data_profile() == {"fast": [25, 50, 50, 50, 50, 50], "slow": [0, 0, 25, 50, 50, 75]}
    assert runs.data_profile([0.5, math.inf], tolerance=0.1)["fast"] == [25, 50]
    assert runs.data_profile([100], tolerance=1e-7) == {"fast": [25], "slow": [50]}


def test_performance_profile(runs):
    assert runs.performance_profile([1, 4, 9]) == {"fast": [50, 50, 50], "slow": [25, 50, 75]}


def test_call_ratio_is_over_the_cases_that_both_solve(runs):
    assert runs.call_ratio("slow", "fast") == pytest.approx(6)
    assert Runs([record("a", "x", []), record("b", "x", [])]).call_ratio("a", "b") is None
    with pytest.raises(lm.UsageError, match=r"no runs of the solver 'quick'.*fast"):
        runs.call_ratio("slow", "quick")


def test_table(runs):
    key, table = runs.table(baseline="fast").split("\n\n")
    lines = [" ".join(line.split()) for line in table.splitlines()]
    assert lines[0] == "suite solver cases solved k=1 k=2 k=5 k=10 k=20 k=100 calls / fast"
    assert lines[3] == "toy slow 4 3 0 0 25 50 50 75 6.00"
    assert "within k simplex gradients" in key


def test_the_key_explains_every_further_column():
    noisy = {"noise": "added:1", "true_value": 1.0, "estimate": 1.0, "deviation": 1.0}
    changes = {"status": "converged"}, {"rewriting": "ones"}, noisy
    table = Runs(record("a", "x", [], **change) for change in changes).table(baseline="a")
    key, rows = table.split("\n\n")
    explained = {line.strip().split(": ")[0] for line in key.splitlines()[2:]}
    headings = set(re.split(r" {2,}", rows.splitlines()[0]))
    assert explained == {h for h in headings if h[:2] != "k="} - {"suite", "solver", "cases"}
    assert len(explained) == 9


def test_table_leaves_out_what_the_budget_did_not_reach():
    assert str(Runs([record("a", "x", [(2, 0)], budget=50)])).split()[-4:] == ["100", "-", "-", "-"]


def test_without_a_best_value_the_lowest_of_any_run_stands_in():
    runs = Runs([record("a", "x", [(5, 0.5)], best=None), record("b", "x", [(9, 0.2)], best=None)])
    assert runs.data_profile([1]) == {"a": [0], "b": [100]}


def test_a_failed_start_does_not_make_every_value_a_solution():
    runs = Runs([record("a", "x", [(50, 1e-6)], start_value=math.inf)])
    assert runs.data_profile([1, 5]) == {"a": [0, 100]}


def test_draws_are_kept_apart(runs):
    both = Runs([*runs, record("fast", "a", [], seed=1)])
    assert len(both.select("toy", "fast")) == 5
    assert both.select("toy, seed 1").data_profile([100]) == {"fast": [0]}


def test_stopped_runs_are_not_judged_at_a_finer_tolerance():
    runs = Runs([record("a", "x", [(5, 1e-4)], stop_at=1e-3)])
    with pytest.raises(lm.UsageError, match=r"stopped at the tolerance 0\.001"):
        runs.data_profile(tolerance=1e-5)
    assert [axes.get_title() for axes in runs.plot().axes] == ["τ = 0.1", "τ = 0.001"]
    assert "0.001" in str(runs)


def test_plots_show_the_profiles(runs):
    figure = runs.plot("data")
    assert len(figure.axes) == 4
    slow = figure.axes[2].lines[1]
    assert slow.get_xydata().tolist() == [[0.1, 0], [4, 25], [9.9, 50], [90, 75], [100, 75]]
    slow = runs.plot("performance", tolerances=[1e-5]).axes[0].lines[1]
    assert slow.get_xydata().tolist()[:3] == [[1, 25], [4, 50], [9, 75]]


def test_the_legend_marks_a_solver_that_ran_only_some_cases(runs):
    legend = Runs([*runs, record("new", "a", [])]).plot(tolerances=[0.1]).legends[0]
    assert [text.get_text() for text in legend.get_texts()][1:] == ["slow", "new (1 of 4 cases)"]


def test_any_label_can_be_drawn(tmp_path):
    figure = Runs([record(r"_a $\x$", "x", [], suite="$^$")]).plot()
    figure.savefig(tmp_path / "plot.png", dpi=20)
    assert [text.get_text() for text in figure.legends[0].get_texts()] == [r"_a \$\x\$"]
