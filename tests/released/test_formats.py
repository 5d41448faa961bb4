"""What a release stored opens whole, whichever calls today's solvers make.

The files in `format-1` were written by commit 38d1880, and those in `format-2` by dee9776.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import lovomodel as lm
from lovomodel import benchmarks
from lovomodel._cli import main

SAMPLES = Path(__file__).parent
TIMES = np.arange(12.0)
DATA = 1 + 0.5 * TIMES + 0.01 * np.cos(7 * TIMES) + 4 * (TIMES == 3)


def bowls():
    return lm.Problem(
        variables=[lm.Variable(name="a", start=1), lm.Variable(name="b", shape=2, lower=-1)],
        components=[lambda x: 1 + np.sum((x - 2) ** 2), lambda x: np.sum(np.cosh(x + 0.5)) - 3],
    )


def line():
    residuals = lm.Residuals(function=lambda b: b[0] + b[1] * TIMES - DATA, size=12)
    return lm.Problem(variables=[lm.Variable(name="b", shape=2)], components=[residuals], keep=11)


def hills():
    def peak(height, rate):
        return height - np.log10(rate / 1e-3) ** 2

    def pair(heat):
        return [1 - (heat / 100 - 4) ** 2, np.nan]

    def broken(x):
        raise ValueError("no mesh")

    return lm.Problem(
        variables=[
            lm.Variable(name="rate", lower=1e-6, upper=1, start=0.1, log=True),
            lm.Variable(name="heat", lower=300, upper=450),
        ],
        components=[
            lm.Component(name="peak", function=peak, inputs=["rate"], args=[2]),
            lm.ComponentVector(name="pair", function=pair, inputs=["heat"], size=2),
            broken,
        ],
        maximize=True,
    )


def plant():
    return lm.Problem(
        variables=[
            lm.Variable(name="heat", lower=300, upper=450),
            lm.Variable(name="feed", start=[0.25, 0.5]),
        ],
        components=[lm.Component(name="batch"), lm.Component(name="flow", inputs=["heat"])],
    )


def holds(new, old):
    """Whether every stored value is still there. A later format may add fields."""
    if isinstance(old, dict):
        return all(holds(new[key], value) for key, value in old.items() if key != "format_version")
    if isinstance(old, list):
        return len(new) == len(old) and all(map(holds, new, old))
    return new == old


def calls_in(journal):
    return [json.loads(line) for line in journal.read_text().splitlines()[1:]]


def assert_continued(journal, saved):
    """The saved calls are still there, and none that gave a value was made again."""
    calls = calls_in(journal)
    assert calls[: len(saved)] == saved
    paid = [(call["component"], call["x"]) for call in saved if "output" in call]
    assert not [call for call in calls[len(saved) :] if (call["component"], call["x"]) in paid]


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("format-1/result", lm.Result),
        ("format-1/result-of-a-fit", lm.Result),
        ("format-1/comparison", lm.Comparison),
        ("format-1/keep-choice", lm.KeepChoice),
        ("format-2/result", lm.Result),
        ("format-2/result-maximised", lm.Result),
        ("format-2/result-noisy", lm.Result),
        ("format-2/result-of-a-fit", lm.Result),
        ("format-2/result-of-a-table", lm.Result),
        ("format-2/program/result", lm.Result),
        ("format-2/comparison", lm.Comparison),
        ("format-2/keep-choice", lm.KeepChoice),
    ],
)
def test_record_opens_whole_and_prints(name, kind):
    text = (SAMPLES / f"{name}.json").read_text()
    record, stored = kind.model_validate_json(text), json.loads(text)
    assert holds(json.loads(record.model_dump_json()), stored)
    assert kind.model_validate_json(record.model_dump_json()) == record
    assert stored.get("status", "converged") in str(record)


def test_stored_fit_has_its_errors_and_the_labels_of_its_rows():
    text = (SAMPLES / "format-2/result-of-a-table.json").read_text()
    fit = lm.Result.model_validate_json(text).fit
    assert (list(fit.outliers), list(fit.missing)) == (["d"], ["h"])
    clean = ~np.isin(TIMES, [3, 7])
    _, covariance = np.polyfit(TIMES[clean], DATA[clean], 1, cov=True)
    # Those of least squares on the clean rows, which trimming may widen.
    ratios = [fit.stderr["slope"], fit.stderr["offset"]] / np.sqrt(np.diag(covariance))
    assert ratios == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("version", ["format-1", "format-2"])
def test_benchmark_runs_open_whole_and_are_not_made_again(tmp_path, version):
    shutil.copytree(SAMPLES / version / "benchmark", tmp_path / "runs")
    stored = [json.loads(path.read_text()) for path in sorted(tmp_path.rglob("*.run.json"))]
    loaded = benchmarks.Runs.load(tmp_path / "runs")
    assert holds([json.loads(run.model_dump_json()) for run in loaded], stored)
    (again,) = benchmarks.run([bowls()], "lowder", folder=tmp_path / "runs", disguise=True, seed=2)
    assert again in list(loaded)


@pytest.mark.parametrize(
    ("name", "problem"),
    [
        ("format-1/result", bowls),
        ("format-1/result-of-a-fit", line),
        ("format-2/result", bowls),
        ("format-2/result-of-a-fit", line),
        ("format-2/result-maximised", hills),
    ],
)
def test_journal_gives_its_result_and_is_continued_with_no_call_lost(tmp_path, name, problem):
    path = Path(shutil.copy(SAMPLES / f"{name}.jsonl", tmp_path))
    stored = lm.Result.model_validate_json((SAMPLES / f"{name}.json").read_text())
    best, saved = lm.read_journal(path), calls_in(path)
    assert (best.fun, best.nfev, best.x.tolist()) == (stored.fun, stored.nfev, stored.x.tolist())
    for settings in {"known": path}, {"journal": path}:
        result = problem().solve(on_error="skip", **settings)
        assert result.fun == pytest.approx(stored.fun, abs=1e-10)
    assert_continued(path, saved)


@pytest.mark.skipif(not shutil.which("awk"), reason="its programs are in awk")
def test_problem_file_continues_its_journal_until_its_template_changes(tmp_path, capfd):
    folder = shutil.copytree(SAMPLES / "format-2/program", tmp_path / "program")
    saved = calls_in(folder / "run.jsonl")
    solve = ["solve", str(folder / "problem.toml"), "--budget", "200"]
    assert main([*solve, "--json"]) == 0
    assert json.loads(capfd.readouterr().out)["fun"] == pytest.approx(0.5, abs=1e-6)
    assert_continued(folder / "run.jsonl", saved)
    (folder / "deck.tmpl").write_text("rate {rate}\nfeed {feed[1]} {feed[0]}\n")
    assert main(solve) == 2
    assert "deck.in" in capfd.readouterr().err


@pytest.fixture
def lab(tmp_path):
    """The journal of a study, and the calls that were waiting, as `ask --json` printed them."""
    folder = shutil.copytree(SAMPLES / "format-2/study", tmp_path / "study")
    asked = json.loads((folder / "ask.json").read_text())
    assert len(asked["calls"]) > 1
    return folder / "lab.jsonl", asked["calls"]


def assert_told(journal, saved, waiting):
    assert_continued(journal, saved)
    told = [(c["component"], c["x"], c["output"]) for c in calls_in(journal)[len(saved) :]]
    assert told == [(c["component"], c["x"], [-index]) for index, c in enumerate(waiting)]


@pytest.mark.parametrize("solver", ["lowder", "nelder-mead"])
def test_study_takes_the_calls_that_were_waiting_whatever_it_asks_now(lab, solver):
    journal, waiting = lab
    saved = calls_in(journal)
    with lm.Study(plant(), solver, journal=journal, batch=4) as study:
        for index, call in enumerate(waiting):
            study.tell(call["id"], -index)
        with pytest.raises(lm.UsageError, match="told already"):
            study.tell(waiting[0]["id"], 1)
        assert not {call.id for call in study.ask()} & {call["id"] for call in waiting}
    assert_told(journal, saved, waiting)


def test_shell_takes_the_calls_that_were_waiting(lab):
    journal, waiting = lab
    saved, file = calls_in(journal), str(journal.with_name("problem.toml"))
    for index, call in enumerate(waiting):
        assert main(["tell", file, call["id"], str(-index)]) == 0
    assert_told(journal, saved, waiting)
    assert not journal.with_name("lab.jsonl.asked").exists()
