import json
import os
import signal
import subprocess
import sys

import pytest

import lovomodel as lm
from lovomodel._cli import main

SCRIPT = """
import lovomodel as lm
from centres import CENTRE

print("loading")

def cost(x):
    print("calling")
    return (x[0] - CENTRE) ** 2

def declare(function):
    return lm.Problem(variables=[lm.Variable(name="x", start=0)], components=[function])

problem = declare(cost)
broken = declare(lambda x: 1 / int(not x[0]))
factory = lambda: problem

if __name__ == "__main__":
    raise SystemExit("the guarded block ran")
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "model.py").write_text(SCRIPT)
    (tmp_path / "centres.py").write_text("CENTRE = 2")
    return tmp_path


@pytest.mark.parametrize("source", ["model.py:problem", "model.py", "model.py:factory"])
def test_solve_prints_json_and_nothing_else(source, capfd):
    assert main(["solve", source, "--json", "--require-success"]) == 0
    output, errors = capfd.readouterr()
    assert lm.Result.model_validate_json(output).x == pytest.approx([2])
    assert "calling" in errors


def test_solve_takes_workers_and_a_journal(capfd):
    assert main(["solve", "model.py", "--workers=2", "--journal=run.jsonl", "--budget=3"]) == 0
    assert capfd.readouterr().out.startswith("status   budget (lowder, 3 calls)")
    assert main(["solve", "model.py", "--journal=run.jsonl", "--budget=1", "-v"]) == 0
    assert "(1 replayed)" in capfd.readouterr().err


def test_no_success_has_its_own_exit_code_on_request():
    assert main(["solve", "model.py", "--budget=2", "--require-success"]) == 3


def test_a_failing_black_box_gives_one_message_and_the_best_point(capfd):
    assert main(["solve", "model.py:broken", "--json"]) == 1
    output, errors = capfd.readouterr()
    assert json.loads(output)["fun"] == 1
    assert "'f0' raised ZeroDivisionError" in errors
    assert "--on-error skip" in errors


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["nothing.py"], "nothing.py: no such file"),
        (["nothing.toml"], "nothing.toml: No such file"),
        (["model.py:plan"], "defines no 'plan'; use model.py:problem or model.py:broken"),
        (["model.py:CENTRE"], "must be a Problem"),
        (["model.py", "--budget=0"], "budget=0"),
        (["model.py", "--solver=lowdr"], "Did you mean 'lowder'"),
        (["model.py", "--journal=centres.py"], "not a lovomodel journal"),
        (["slip.py"], "slip.py, line 2: Variable: variable 'v': lower is above upper"),
    ],
)
def test_a_mistake_gives_one_line_and_exit_code_2(folder, capfd, arguments, message):
    (folder / "slip.py").write_text("import lovomodel as l\nl.Variable(name='v', lower=1, upper=0)")
    assert main(["solve", *arguments]) == 2
    output, errors = capfd.readouterr()
    (line,) = errors.removeprefix("loading\n").splitlines()
    assert message in line
    assert not output


def test_compare_prints_a_table_or_json_and_reports_a_failed_solver(folder, capfd):
    assert main(["compare", "model.py", "--budget=9", "--csv=table.csv"]) == 0
    assert "nelder-mead" in capfd.readouterr().out
    assert len((folder / "table.csv").read_text().splitlines()) == 4
    assert main(["compare", "model.py", "--solvers", "cobyqa,nothing", "--json"]) == 1
    rows = json.loads(capfd.readouterr().out)["rows"]
    assert [row["status"] == "failed" for row in rows] == [False, True]


def test_solvers_lists_them(capfd):
    assert main(["solvers"]) == main(["solvers", "--json"]) == 0
    *table, records = capfd.readouterr().out.splitlines()
    assert [record["name"] for record in json.loads(records)] == [s.name for s in lm.solvers()]
    assert table[1].startswith("lowder ")


def test_a_schedulers_sigterm_gives_the_best_point(folder):
    (folder / "größe.py").write_text(
        "import os, lovomodel as lm\n"
        f"cost = lambda x: os.kill(os.getpid(), {signal.SIGTERM.value}) if x[0] else 5\n"
        "problem = lm.Problem(variables=[lm.Variable(name='θ')], components=[cost])",
        encoding="utf-8",
    )
    done = subprocess.run(
        [sys.executable, "-m", "lovomodel", "solve", "größe.py"],
        capture_output=True,
        text=True,
        env={**os.environ, "PYTHONIOENCODING": "ascii"},
    )
    assert (done.returncode, done.stderr) == (130, "")
    assert "interrupted" in done.stdout
    assert "fun      5\n" in done.stdout
