"""What a release stored opens whole. The files in `format-1` were written by commit 38d1880."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import lovomodel as lm
from lovomodel import benchmarks

SAMPLES = Path(__file__).parent / "format-1"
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


def holds(new, old):
    """Whether every stored value is still there. A later format may add fields."""
    if isinstance(old, dict):
        return all(holds(new[key], value) for key, value in old.items() if key != "format_version")
    if isinstance(old, list):
        return len(new) == len(old) and all(map(holds, new, old))
    return new == old


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("result", lm.Result),
        ("result-of-a-fit", lm.Result),
        ("comparison", lm.Comparison),
        ("keep-choice", lm.KeepChoice),
    ],
)
def test_record_opens_whole_and_prints(name, kind):
    text = (SAMPLES / f"{name}.json").read_text()
    record = kind.model_validate_json(text)
    assert holds(json.loads(record.model_dump_json()), json.loads(text))
    assert kind.model_validate_json(record.model_dump_json()) == record
    assert "converged" in str(record)


def test_benchmark_runs_open_whole_and_are_not_made_again(tmp_path):
    shutil.copytree(SAMPLES / "benchmark", tmp_path / "runs")
    stored = [json.loads(path.read_text()) for path in sorted(tmp_path.rglob("*.run.json"))]
    loaded = benchmarks.Runs.load(tmp_path / "runs")
    assert holds([json.loads(run.model_dump_json()) for run in loaded], stored)
    (again,) = benchmarks.run([bowls()], "lowder", folder=tmp_path / "runs", disguise=True, seed=2)
    assert again in list(loaded)


@pytest.mark.parametrize(("name", "problem"), [("result", bowls), ("result-of-a-fit", line)])
def test_journal_gives_its_result_and_is_continued_with_no_call_lost(tmp_path, name, problem):
    path = Path(shutil.copy(SAMPLES / f"{name}.jsonl", tmp_path))
    stored = lm.Result.model_validate_json((SAMPLES / f"{name}.json").read_text())
    best, calls = lm.read_journal(path), path.read_text().splitlines()[1:]
    assert (best.fun, best.nfev, best.x.tolist()) == (stored.fun, stored.nfev, stored.x.tolist())
    assert problem().solve(journal=path).fun == pytest.approx(stored.fun, abs=1e-10)
    assert path.read_text().splitlines()[1 : len(calls) + 1] == calls
