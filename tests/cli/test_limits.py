"""Named outputs and limits in a problem file, and in `solve`, `ask` and `tell`."""

import io
import json
import shutil
from pathlib import Path

import pytest

import lovomodel as lm
from lovomodel._cli import main
from lovomodel._cli.problem_file import read_problem_file

SAMPLE = (Path(__file__).parents[1] / "fixtures" / "problem-3.toml").read_text(encoding="utf-8")
pytestmark = pytest.mark.skipif(not shutil.which("awk"), reason="the sample runs awk")


@pytest.fixture(autouse=True)
def write(tmp_path, monkeypatch):
    def edited(old="", new=""):
        assert old in SAMPLE
        Path("tie.toml").write_text(SAMPLE.replace(old, new), encoding="utf-8")

    monkeypatch.chdir(tmp_path)
    edited()
    return edited


@pytest.fixture
def ask(capfd):
    def calls():
        capfd.readouterr()
        assert main(["ask", "tie.toml", "--journal", "run.jsonl", "--json"]) == 0
        return json.loads(capfd.readouterr().out)

    return calls


def tell(*words):
    return main(["tell", "tie.toml", "--journal", "run.jsonl", *words])


def test_solve_meets_the_limit(capfd):
    assert main(["solve", "tie.toml", "--json"]) == 0
    result = lm.Result.model_validate_json(capfd.readouterr().out)
    assert result.fun == pytest.approx(8 * 400 / 160, rel=1e-5)
    assert result.outputs["stress"] == pytest.approx([160, 120], rel=1e-5)


def test_an_infeasible_run_exits_with_1_and_prints_its_result(write, capfd):
    write("[160, 200]", "20")
    assert main(["solve", "tie.toml", "--json"]) == 1
    result = json.loads(capfd.readouterr().out)
    assert result["status"] == "infeasible"
    assert result["limits"]["stress"]["violation"] == pytest.approx([20, 10])


def test_the_start_under_solve_replaces_a_components_own(write):
    write("[solve]", "[solve]\nstart = { area = 3 }")
    assert read_problem_file("tie.toml").problem._flat().start == [3]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("{ upper = [160, 200] }", "160", "'steel': limits['stress']: expected Limit("),
        ("upper = [160", "uper = [160", "did you mean 'upper'?"),
        ("upper = [160", "lower = 170, upper = [160", "'stress' at entry [0]: lower is above"),
        ("[160, 200]", '"160 MPa"', "limits['stress']['upper']: expected real numbers"),
        ("{ stress = { upper", "{ stres = { upper", "no output 'stres'; did you mean 'stress'?"),
        ('objective = "mass"', 'objective = "Mass"', "no output 'Mass'; did you mean 'mass'?"),
        ("{ area = 10 }", "{ area = 30 }", "its upper bound on 'area' is above the variable's"),
        ("{ area = 10 }", "10", "'steel': upper: Input should be a valid"),
        ("'stress = (.+)'", "'stress = (.+'", "outputs.stress: not a regular expression"),
        ("[components.command]", "outputs = {}\n[components.command]", "write command = {"),
    ],
)
def test_a_mistake_in_the_file_is_named(write, capfd, old, new, message):
    write(old, new)
    assert main(["solve", "tie.toml"]) == 2
    assert message in capfd.readouterr().err


@pytest.mark.parametrize(
    "words",
    [
        ["mass=8", "stress=400 300", "mesh=very fine"],
        ["mesh", "=", "very fine", "stress", "=", "4.0D+02", "300", "mass", "=", "8"],
        ["mass=8, stress=[400, 300]; mesh=very fine"],
        ["\ufeffmass = 8\r\nstress =\r\n400\r\n300\r\nmesh = very fine\r\n", "-"],
        ['{"mass": 8, "stress": [400, 300], "mesh": "very fine"}\n', "-"],
    ],
)
def test_tell_takes_outputs_by_name(ask, monkeypatch, words):
    if words[-1] == "-":
        monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(words[0].encode())))
        words = ["-"]
    assert tell(ask()["calls"][0]["id"], *words) == 0
    assert ask()["result"]["outputs"] == {"mass": 8, "stress": [400, 300], "mesh": "very fine"}


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["8", "400", "300"], "has no name; write mass=... stress=...\n"),
        (["mass=8", "stres=1 2"], "'stres'?\n"),
        (["mass=8"], "gave no output 'stress'"),
        (["mass=8", "mass=9", "stress=1 2"], "'mass' is given twice"),
        (["mass=8,5", "stress=1 2"], "for 'mass', '8,5' is ambiguous"),
        (["mass=8 kg", "stress=1 2"], "for 'mass', expected only numbers in '8 kg'"),
        (["mass=", "stress=1 2"], "for 'mass', there is no number"),
        (["mass=8", "stress=1 2 3"], "shape (3,), but upper of its limit has shape (2,)"),
        (['{"mass": 8'], "it begins like JSON"),
    ],
)
def test_a_refused_value_leaves_the_call_waiting(ask, capfd, words, message):
    waiting = ask()["calls"]
    assert tell(waiting[0]["id"], *words) == 2
    assert message in capfd.readouterr().err
    assert ask()["calls"] == waiting


@pytest.mark.parametrize("words", [["nan"], ["mass=nan"], ["mass=8", "stress=1 nan"], ["--failed"]])
def test_a_failed_call_can_be_told(ask, words):
    assert tell(ask()["calls"][0]["id"], *words) == 0
    assert lm.read_journal("run.jsonl").nfev == 1


def test_a_study_goes_on_under_a_tighter_limit(ask, write):
    told = []
    for _ in range(2):
        while calls := (asked := ask())["calls"]:
            told.append(area := calls[0]["x"][0])
            assert tell(calls[0]["id"], f"mass={8 * area}", f"stress={400 / area} 0") == 0
        write("[160, 200]", "100")
    assert asked["result"]["fun"] == pytest.approx(8 * 400 / 100, rel=1e-5)
    assert len(set(told)) == len(told)
