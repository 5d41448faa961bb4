import io
import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import lovomodel as lm
from lovomodel._cli import main

FILE = """
[[variables]]
name = "heat"
start = 1
[[variables]]
name = "feed"
start = [0, 0]

[[components]]
name = "rig"
[[components]]
name = "pair"
size = 2
[[components]]
name = "rows"
type = "Residuals"
size = 2

[solve]
journal = "run.jsonl"
workers = 3
budget = 21
"""
FUNCTIONS = {
    "rig": lambda x: 1e-5 * (x @ x - 9),
    "pair": lambda x: [(x[0] - 2) ** 2 - 3, x[1] ** 2],
    "rows": lambda x: [x[:2] - 1, x[1:] + 1],
}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "lab.toml").write_text(FILE)
    return tmp_path


@pytest.fixture
def ask(capfd):
    def lines(*options):
        capfd.readouterr()
        assert main(["ask", "lab.toml", *options]) == 0
        return [line.split("\t") for line in capfd.readouterr().out.splitlines()]

    return lines


def tell(*words):
    return main(["tell", "lab.toml", *words])


def declare(functions=FUNCTIONS):
    return lm.Problem(
        variables=[lm.Variable(name="heat", start=1), lm.Variable(name="feed", start=[0, 0])],
        components=[
            lm.Component(name="rig", function=functions["rig"]),
            lm.ComponentVector(name="pair", function=functions["pair"], size=2),
            lm.Residuals(name="rows", function=functions["rows"], size=2),
        ],
    )


def test_a_study_from_the_shell_is_the_plain_run(ask, capfd, monkeypatch):
    while calls := ask():
        for id_, name, x in reversed(calls):
            value = np.array(FUNCTIONS[name](np.array(x.split(), float)))
            words = [" ".join(map(repr, np.ravel(row).tolist())) for row in np.atleast_1d(value)]
            if name == "rows":
                piped = io.BytesIO("\r\n".join(words).encode())
                monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(piped))
            assert tell(id_, *(["-"] if name == "rows" else words)) == 0
    assert main(["ask", "lab.toml", "--json"]) == 0
    output, errors = capfd.readouterr()
    assert (json.loads(output)["calls"], errors) == ([], "")
    result = lm.Result.model_validate(json.loads(output)["result"])
    with ThreadPoolExecutor(3) as executor:
        plain = declare().solve(budget=21, executor=executor)
    assert (result.history, result.calls) == (plain.history, plain.calls)
    assert result.x.tolist() == plain.x.tolist()


def test_json_has_the_variables_and_the_ids_of_python(ask):
    ((line,),) = ask("--json")
    first = json.loads(line)["calls"][0]
    assert first["variables"] == {"heat": 1, "feed": [0, 0]}
    with lm.Study(declare(), journal="run.jsonl") as study:
        assert [call.id for call in study.ask()] == [first["id"]]


def test_mistakes_are_refused_and_the_call_still_waits(ask, capfd, folder):
    assert tell("c0", "1") == 2
    assert not (folder / "run.jsonl").exists()
    (rig, *_), (pair, *_), (rows, *_) = calls = ask()
    assert tell(rig, "--journal", "run.jsonl", "-1.5D-03") == 0
    for words, message in [
        ([rig, "1"], "told already"),
        (["c123", "1"], "No call 'c123'"),
        ([pair, "1"], "has size 2, and it has 1"),
        ([pair, "1,5"], "decimal comma"),
        ([pair, "cost", "2"], "only numbers"),
        ([pair, ""], "it is empty"),
        ([pair], "either"),
        ([pair, "1", "2", "--failed"], "either"),
    ]:
        capfd.readouterr()
        assert tell(*words) == 2
        assert message in capfd.readouterr().err
    assert ask() == calls[1:]
    assert tell(pair, "-inf") == tell(rows, "--failed", "out of time") == 0
    result = json.loads(ask("--json")[0][0])["result"]
    assert (result["fun"], result["failures"]) == (-1.5e-3, 2)
    assert "out of time" in (folder / "run.jsonl").read_text()


def test_jobs_that_end_at_once_wait_for_the_journal(ask, capfd):
    calls = ask()
    with lm.Study(declare(), journal="run.jsonl"):
        assert tell(calls[0][0], "nan", "--wait", "0") == 2
        assert "in use" in capfd.readouterr().err
        command = [sys.executable, "-m", "lovomodel", "tell", "lab.toml"]
        jobs = [subprocess.Popen([*command, id_, "nan"]) for id_, *_ in [*calls[:2], calls[0]]]
    assert sorted(job.wait() for job in jobs) == [0, 0, 2]
    assert lm.read_journal("run.jsonl").nfev == 2


def test_changed_settings_give_a_warning_and_known_goes_on(ask, capfd, folder):
    assert tell(ask()[0][0], "-7") == 0
    (folder / "lab.toml").write_text(FILE.replace("start = 1", "start = 2"))
    assert main(["ask", "lab.toml"]) == 0
    assert "has left the path in the journal" in capfd.readouterr().err
    assert json.loads(ask("--json")[0][0])["result"]["fun"] == -7
    ((line,),) = ask("--journal", "new.jsonl", "--known", "run.jsonl", "--json")
    assert json.loads(line)["result"]["fun"] == -7


def test_a_name_stays_one_field_of_text(ask, folder):
    (folder / "lab.toml").write_text(FILE.replace('"rig"', r'"a\tb\n\u001b[2J"'))
    assert ask()[0][1:] == [r"a\tb\n\x1b[2J", "1.0 0.0 0.0"]


def test_ask_needs_a_journal(folder, capfd):
    (folder / "lab.toml").write_text(FILE.replace('journal = "run.jsonl"', ""))
    assert main(["ask", "lab.toml"]) == 2
    assert "--journal" in capfd.readouterr().err


def test_solve_takes_known_journals_from_the_file_or_the_options(folder, capfd):
    old = declare().solve(budget=30, journal=folder / "old.jsonl")
    # These programs fail, and need not be called: the target is known to be reached.
    failing = f"command = [{json.dumps(sys.executable)}, '-c', 'exit(1)']"
    text = FILE.replace("[[components]]", f"[[components]]\n{failing}").replace("workers = 3", "")
    for line, options in [("known = 'old.jsonl'", []), ("", ["--known", "old.jsonl"])]:
        (folder / "lab.toml").write_text(f"{text}{line}\ntarget = {old.fun!r}")
        assert main(["solve", "lab.toml", "--json", *options]) == 0
        result = lm.Result.model_validate_json(capfd.readouterr().out)
        assert (result.fun, result.nfev) == (old.fun, 0)
