import json
from pathlib import Path

import pytest

import lovomodel as lm
from lovomodel._cli import main
from lovomodel._cli.problem_file import read_problem_file

SAMPLE = (Path(__file__).parents[1] / "fixtures" / "problem-1.toml").read_text(encoding="utf-8")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "problem.toml"


def read(path, text, encoding="utf-8"):
    path.write_bytes(text.encode(encoding))
    return read_problem_file(str(path))


def test_the_saved_sample_still_solves(path, capfd):
    problem, _ = read(path, SAMPLE)
    ball = lm.Intersection(on=["mix"], sets=[lm.Simplex(), lm.Ball(radius=0.9)])
    assert problem.constraints == (ball,)
    assert main(["solve", str(path), "--json"]) == 0
    result = json.loads(capfd.readouterr().out)
    assert (result["values"], result["fun"]) == ([0.25, 0.75, 350**2], 1)
    assert (result["solver"], result["nfev"]) == ("nelder-mead", 2)


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp850"]
)
def test_it_reads_the_same_however_it_was_saved(path, encoding, newline):
    assert read(path, SAMPLE.replace("\n", newline), encoding) == read(path, SAMPLE)


def test_a_code_page_in_a_value_is_not_guessed(path):
    text = SAMPLE.replace('"sample"', '"Wärme"')
    assert read(path, text, "utf-16").problem.name == "Wärme"
    with pytest.raises(lm.UsageError, match=r"line 3 is not UTF-8.*Save the file as UTF-8"):
        read(path, text, "cp1252")


def test_paths_start_at_the_file_and_the_command_line_overrides_it(path, capfd):
    (path.parent / "sim.sh").write_text("cat $1")
    text = SAMPLE.replace('["cat"]', '["sh", "sim.sh"]') + 'journal = "runs/run.jsonl"'
    read(path, text)
    assert main(["solve", str(path), "--json", "--solver=cobyqa"]) == 0
    assert json.loads(capfd.readouterr().out)["solver"] == "cobyqa"
    assert lm.read_journal(path.parent / "runs" / "run.jsonl").fun == 1


def test_a_tilde_is_a_home_folder_only_if_there_is_such_a_user(path, monkeypatch):
    monkeypatch.setenv("HOME", str(home := path.parent / "home"))
    settings = read(path, SAMPLE + 'journal = "~run.jsonl"\nknown = ["~/a", "~old.jsonl"]').settings
    assert settings["journal"] == path.parent / "~run.jsonl"
    assert settings["known"] == [home / "a", path.parent / "~old.jsonl"]


def test_a_solver_takes_its_options(path):
    text = SAMPLE.replace('"nelder-mead"', '"lowder"\noptions = { explore = false }')
    assert read(path, text).settings["solver"] == lm.Lowder(explore=False)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("format_version = 1", "format_version = 4\nnew = 1", "upgrade lovomodel"),
        ("upper =", "uper =", "variables[1].uper: unknown field, did you mean 'upper'?"),
        ('name = "heat"', "", "variables[1].name: this field is required"),
        ("-inf", "500", "variables[1]: variable 'heat': lower is above upper"),
        ("start = 350", 'start = "350"', "variable 'heat': start: expected real numbers"),
        ("[[constraints]]", "[[constraint]]", "did you mean 'constraints'?"),
        ("[[constraints]]", "[constraints]", "begin each with [[constraints]]"),
        ("keep = 2", "keep = 4", "keep=4 is above"),
        ('["heat"]', '["hat"]', "unknown input 'hat'"),
        ('command = ["cat"]', "", "components[0].command: this field is required"),
        ('command = ["cat"]', 'argv = ["cat"]', "components[0].argv: unknown field, write command"),
        ('["cat"]', '["./simulator"]', "components[0].command.argv: the program './simulator'"),
        ("timeout = 30", "timeout = -1", "components[1].command.timeout"),
        ('"Simplex"', '"Simplx"', "constraints[0].sets[0].type: unknown type 'Simplx', did you"),
        ('"Simplex"', '"Convex"', "use script.py:problem"),
        ("0.9", "-1", "constraints[0].sets[1].radius"),
        ("0.9", "0.1", "Ball"),
        ("budget = 2", "budget = 2.5", "solve.budget"),
        ("budget = 2", "options = { speed = 2 }", "solve.options.speed: unknown field"),
        ("450.5", "450,5", "'upper = 450,5'; write a decimal point"),
        ('"sample"', "“sample”", "use straight quotes"),
        ('["cat"]', r'["C:\sim\run.exe"]', "'single quotes'"),
    ],
)
def test_a_mistake_gives_one_line_that_names_the_field(path, capfd, old, new, message):
    assert old in SAMPLE
    path.write_text(SAMPLE.replace(old, new), encoding="utf-8")
    assert main(["solve", str(path)]) == 2
    (line,) = capfd.readouterr().err.splitlines()
    assert message in line


def test_the_sample_of_format_2_solves_and_compares(path, capfd):
    text = (Path(__file__).parents[1] / "fixtures" / "problem-2.toml").read_text(encoding="utf-8")
    assert read(path, text).problem.variables[0].log
    assert main(["solve", str(path), "--json"]) == 0
    result = json.loads(capfd.readouterr().out)
    assert (result["values"], result["fun"], [*result["calls"]]) == (
        [3e-7, 350],
        350,
        ["slow", "hot"],
    )
    assert main(["compare", str(path), "--json", "--solvers=cobyqa"]) == 0
    assert json.loads(capfd.readouterr().out)["rows"][0]["result"]["x"] == [3e-7, 350]
    with pytest.raises(lm.UsageError, match=r"solve\.start: there is no variable 'rat'"):
        read(path, text.replace("{ rate", "{ rat"))


@pytest.mark.filterwarnings("default")
def test_a_slip_gives_one_line(path, capfd):
    rows = '[[components]]\ntype = "Residuals"\nsize = 2\ncommand = ["cat"]\n'
    path.write_text(f'[[variables]]\nname = "x"\nshape = 2\n{rows}[solve]\nstart = [1, 2]')
    assert main(["solve", str(path), "--budget=1"]) == 0
    (line,) = capfd.readouterr().err.splitlines()
    assert line.startswith("lovomodel: warning: keep is left out")


ECHO = '[[variables]]\nname = "x"\n[[components]]\ncommand = ["cat"]\n[solve]\nbudget = 1\n'


@pytest.mark.parametrize("line", ['noise = "auto"', "explore = false", "tolerance = 0.01"])
def test_a_loose_option_is_shown_in_its_place(path, line):
    with pytest.raises(lm.UsageError, match=f"write options = {{ {line} }}"):
        read(path, ECHO + line)
    assert read(path, f"{ECHO}options = {{ {line} }}").settings["solver"] != lm.Lowder()


@pytest.mark.parametrize("command", ["solve", "ask"])
@pytest.mark.parametrize("name", ["lowder", "lowder-linear"])
def test_the_solver_flag_says_that_it_sets_the_options_aside(
    path, capfd, monkeypatch, command, name
):
    used = []
    for solver in lm.Lowder, lm.LowderLinear:
        monkeypatch.setattr(solver, "_check_available", lambda self: used.append(self))
    path.write_text(ECHO + 'journal = "run.jsonl"\noptions = { noise = "auto" }')
    assert main([command, str(path), "--solver", name]) == 0
    assert set(used) == {lm.Lowder() if name == "lowder" else lm.LowderLinear()}
    assert "sets aside the file's options for lowder: noise" in capfd.readouterr().err
