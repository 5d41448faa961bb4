import json
import os
import shutil
import subprocess
import sys
import threading
from dataclasses import replace
from pathlib import Path

import numpy as np
import psutil
import pytest

import lovomodel as lm
from lovomodel._solving.solver import Capabilities, Solver
from lovomodel.benchmarks import Case, Runs, run, suite
from lovomodel.benchmarks._rewriting import rewrite

SAMPLE = Path(__file__).parent / "data" / "format-1"


class Script(Solver):
    """Calls the black boxes that it is told to, so that the right count is known."""

    name = "script"
    capabilities = Capabilities(summary="A fixed list of calls")
    calls: tuple[tuple[float, int], ...] = ()

    def _run(self, evaluator, seed, report):
        for x, black_box in self.calls:
            evaluator.evaluate([(np.array([x]), black_box)])
        report.status = lm.Status.STALLED


def line(components, **fields):
    return lm.Problem(variables=[lm.Variable(name="x", start=4)], components=components, **fields)


def bowls(calls, name="bowls", floor=1.0):
    def bowl(x, centre, height):
        calls.append(centre)
        return height + np.cosh(x - centre).sum() - 2

    return lm.Problem(
        name=name,
        variables=[lm.Variable(name="x", start=[0.5, 0.2], lower=-3, upper=3)],
        components=[lm.Component(function=bowl, args=args) for args in [(1, floor), (-2, 5)]],
    )


def without_time(runs):
    return [record.model_copy(update={"seconds": 0}) for record in runs]


def test_any_single_value_counts_when_keep_is_one():
    problem = line([lambda x: x[0] + 1, lambda x: x[0], lambda x: 9.0])
    (record,) = run(problem, Script(calls=[(1, 0), (3, 1), (0, 1)]))
    assert record.history == ((1, 5), (2, 4), (4, 2), (6, 0))
    assert (record.start_value, record.gradient_calls, record.budget) == (4, 6, 600)
    assert record.nfev == 8  # the last point is evaluated whole
    assert (record.calls_to_reach(2), record.calls_to_reach(-1)) == (4, None)


def test_only_the_trimmed_sum_at_one_point_counts_when_keep_is_more():
    problem = line([lambda x: x[0] + 1, lambda x: x[0], lambda x: 9.0], keep=2)
    (record,) = run(problem, Script(calls=[(1, 0), (0, 1), (1, 1)]))
    assert record.history == ((2, 9), (6, 3))


def test_residuals_count_one_call_and_their_trimmed_sum():
    problem = line(lm.Residuals(function=lambda x: x - [0, 1, 20], size=3), keep=2)
    (record,) = run(problem, Script(calls=[(0, 0), (20, 0)]))
    assert (record.history, record.gradient_calls) == (((1, 25), (2, 1)), 2)


def test_the_count_is_the_users_own_and_stop_at_saves_calls(capsys):
    calls = []
    (whole,) = run([Case(bowls(calls), best=1)], "cobyqa")
    assert whole.nfev == len(calls)
    (short,) = run([Case(bowls(calls), best=1)], "cobyqa", stop_at=1e-3)
    assert (short.status, short.stop_at, whole.stop_at) == ("stopped", 1e-3, None)
    assert short.history == whole.history[: len(short.history)]
    assert short.nfev <= whole.calls_to_reach(1 + 1e-3 * (whole.start_value - 1)) + 1 < whole.nfev
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize("kind", [lm.ComponentVector, lm.Residuals])
def test_a_disguise_changes_what_the_solver_sees_but_not_the_record(kind):
    seen = []

    class Spy(Script):
        def _run(self, evaluator, seed, report):
            seen.append(evaluator.values(evaluator.problem.start))
            super()._run(evaluator, seed, report)

    problem = line(kind(function=lambda x: x * np.arange(1, 8), size=7), keep=1)
    (plain,), (hidden,) = (run(problem, Spy(calls=[(1, 0)]), disguise=d) for d in (False, True))
    assert hidden.history == plain.history
    assert hidden.group == "custom, disguised"
    assert np.argsort(seen[1]).tolist() != list(range(7))
    (scale, shift), misfit, *_ = np.polyfit(seen[0], np.sort(seen[1]), 1, full=True)
    assert misfit < 1e-20 * np.sum(seen[1] ** 2)
    assert scale > 0
    assert scale != pytest.approx(1)
    assert (abs(shift / scale) < 1e-6) == (kind is lm.Residuals)


def test_a_disguised_problem_has_the_same_solution():
    runs = run([Case(bowls([]), best=1)], "split:cobyqa", disguise=True, seed=2, stop_at=1e-5)
    assert runs.data_profile([100]) == {"split:cobyqa": [100]}


def test_ctrl_c_keeps_the_finished_runs_and_the_rest_resume(tmp_path):
    def interrupt(x):
        raise KeyboardInterrupt

    first, second = [], []
    stopped = lm.Problem(**{**dict(bowls([], "b")), "components": [interrupt, interrupt]})
    with pytest.raises(KeyboardInterrupt):
        run([bowls(first, "a"), stopped], "cobyqa", folder=tmp_path, gradients=3)
    assert [record.case for record in Runs.load(tmp_path)] == ["a"]
    first.clear()
    runs = run([bowls(first, "a"), bowls(second, "b")], "cobyqa", folder=tmp_path, gradients=3)
    assert (len(first), len(second)) == (0, 18)
    assert list(Runs.load(tmp_path)) == list(runs)


def test_a_finer_tolerance_runs_again_and_a_coarser_does_not(tmp_path):
    calls, counts = [], []
    for stop_at in (1e-3, 1e-1, 1e-5, None, 1e-7):
        calls.clear()
        run([Case(bowls(calls), best=1)], "cobyqa", folder=tmp_path, stop_at=stop_at)
        counts.append(bool(calls))
    assert counts == [True, False, True, True, False]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"gradients": 3}, "a budget of 2"),
        ({"solvers": {"mine": "nelder-mead"}}, "the solver cobyqa"),
        ({"suites": [line(abs, name="bowls")]}, "another problem"),
    ],
)
def test_other_runs_under_the_same_name_are_kept_unless_asked(tmp_path, change, cause):
    first = {"suites": [bowls([])], "solvers": {"mine": "cobyqa"}, "gradients": 2}
    saved = list(run(**first, folder=tmp_path))
    with pytest.raises(lm.UsageError, match=cause):
        run(**first | change, folder=tmp_path)
    assert list(Runs.load(tmp_path)) == saved
    replaced = list(run(**first | change, folder=tmp_path, resume=False))
    assert list(Runs.load(tmp_path)) == replaced != saved


def test_an_error_is_a_run_and_is_tried_again(tmp_path):
    runs = run([line(lambda x: 1 / 0), line(abs)], "cobyqa", folder=tmp_path, gradients=2)
    assert [record.status == "error" for record in runs] == [True, False]
    assert "cobyqa failed in 1 of its runs, first on problem1" in runs.table()
    assert "ZeroDivisionError" in runs.table()
    assert list(Runs.load(tmp_path)) == list(runs)
    runs = run([line(abs), line(abs)], "cobyqa", folder=tmp_path, gradients=2)
    assert "error" not in [record.status for record in runs]


def test_names_cannot_leave_the_folder_or_collide(tmp_path):
    problems = [line(abs, name=name) for name in ("../a", "..:a", "A" * 300, "a" * 300)]
    run({"..": problems}, {"/x": Script()}, folder=tmp_path / "runs")
    assert [path.name for path in tmp_path.iterdir()] == ["runs"]
    assert {r.case for r in Runs.load(tmp_path / "runs")} == {p.name for p in problems}


def test_options_are_part_of_the_label():
    runs = run(line(abs), [Script(), Script(calls=[(1, 0)])])
    assert [record.solver for record in runs] == ["script", "script(calls=((1.0, 0),))"]


def test_several_processes_give_the_same_runs(tmp_path, capsys):
    cases = [*suite("hs")[:3], bowls([])]
    together = run(cases, "bobyqa", gradients=5, workers=2, folder=tmp_path, progress=True)
    assert without_time(together) == without_time(run(cases, "bobyqa", gradients=5))
    assert len(Runs.load(tmp_path)) == 4
    assert "4/4" in capsys.readouterr().err


def test_the_progress_bar_starts_no_thread():
    during = []
    before = set(threading.enumerate())
    run(line(lambda x: during.extend(threading.enumerate()) or 0.0), Script(), progress=True)
    assert during
    assert set(during) <= before


def test_a_dying_worker_is_reported_and_leaves_no_other():
    with pytest.raises(lm.LovoError, match=r"worker process died.*crash"):
        run([line(lambda x: os._exit(1), name="crash"), line(abs)], "bobyqa", workers=2)
    children = [c for c in psutil.Process().children() if c.status() != psutil.STATUS_ZOMBIE]
    assert not [child for child in children if "LokyProcess" in " ".join(child.cmdline())]


def test_workers_end_when_their_parent_is_killed():
    script = """
import time, lovomodel as lm, lovomodel.benchmarks
def hang(x):
    print("started", flush=True)
    time.sleep(100)
problem = lm.Problem(variables=[lm.Variable(name="x")], components=[hang])
lm.benchmarks.run([problem, problem], "bobyqa", workers=2)
"""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([sys.executable, "-c", script], **pipes) as parent:
        assert parent.stdout.readline().startswith(b"started")
        parent.kill()
        parent.communicate(timeout=60)  # returns once no worker holds the pipe


def test_the_first_format_is_still_read():
    (record,) = Runs.load(SAMPLE)
    assert (record.format_version, record.case, record.solver) == (1, "hs1", "split:bobyqa")
    assert Runs.load(SAMPLE).data_profile([1, 2]) == {"split:bobyqa": [0, 100]}


def test_the_first_format_still_resumes(tmp_path):
    shutil.copytree(SAMPLE, tmp_path, dirs_exist_ok=True)
    runs = run({"hs": suite("hs")[:1]}, "split:bobyqa", folder=tmp_path, stop_at=1e-7)
    assert list(runs) == list(Runs.load(SAMPLE))


@pytest.mark.parametrize(
    ("damage", "advice"),
    [
        (lambda text: json.dumps(json.loads(text) | {"format_version": 99}), "upgrade"),
        (lambda text: text[:50], "delete it"),
        (lambda text: "[]", "delete it"),
    ],
)
def test_newer_and_damaged_files_are_refused(tmp_path, damage, advice):
    (path,) = SAMPLE.rglob("*.json")
    (tmp_path / path.name).write_text(damage(path.read_text()))
    with pytest.raises(lm.LovoError, match=advice):
        Runs.load(tmp_path)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"solvers": ["cobyqa", "cobyqq"]}, "Did you mean 'cobyqa'"),
        ({"solvers": ["cobyqa", "cobyqa"]}, "listed twice"),
        ({"solvers": []}, "solvers is empty"),
        ({"suites": []}, "suites is empty"),
        ({"suites": [3]}, "expected a Problem"),
        ({"suites": {"mine": []}}, "has no problems"),
        ({"suites": [bowls([]), bowls([])]}, "2 problems named 'bowls'"),
        ({"gradients": 0}, "gradients"),
        ({"workers": 0}, "workers"),
        ({"stop_at": 5}, "stop_at"),
        ({"folder": __file__}, "cannot write in"),
    ],
)
def test_bad_arguments_are_refused_before_any_call(change, cause):
    calls = []
    with pytest.raises(lm.LovoError, match=cause):
        run(**{"suites": [bowls(calls)], "solvers": "cobyqa"} | change)
    assert not calls


@pytest.mark.parametrize("kind", ["zeros", "ones", "offset", "loose"])
@pytest.mark.parametrize("name", ["hs", "cx", "mix"])
def test_a_rewriting_keeps_the_values_and_the_set(name, kind):
    case, rng = suite(name)[5], np.random.default_rng(0)
    flat, seen = case.problem._flat(), []
    spy = replace(flat.black_boxes[0], function=lambda z: seen.append(z) or 0.0)
    moved = rewrite(replace(flat, black_boxes=(spy,)), kind, rng, case._needs_bounds)
    for x in moved.start, *(moved.start + moved.scale * rng.normal(size=(3, flat.n))):
        moved.black_boxes[0].function(moved.region.project(x))
    assert seen[0] == pytest.approx(flat.start, abs=1e-8)
    assert name == "mix" or max(map(flat.region.distance, seen)) < 1e-6


def test_rewritten_runs_are_saved_apart_and_compared_with_the_plain_ones(tmp_path):
    runs = run({"mix": suite("mix")[:1]}, "lowder", folder=tmp_path, rewrite=["zeros", "plain"])
    plain, zeros = runs
    assert (plain.group, zeros.group, len(Runs.load(tmp_path))) == ("mix", "mix, zeros", 2)
    level = plain.best + 1e-5 * (plain.start_value - plain.best)
    ratio = zeros.calls_to_reach(level) / plain.calls_to_reach(level)
    spent = zeros.nfev / zeros.gradient_calls
    assert runs.table().split()[-3:] == [f"{ratio:.2f}", f"{spent:.1f}", "0"]
    with pytest.raises(lm.UsageError, match="rewrite must be one or more of plain, zeros"):
        run("mix", "lowder", rewrite="units")
