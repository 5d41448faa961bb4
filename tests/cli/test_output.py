"""Output paths are tried before any call, and names reach a terminal as plain text."""

import json
from pathlib import Path

import pytest
from pydantic import ValidationError

import lovomodel as lm
from lovomodel._cli import main

NAME = "a\x1b[2J\x07\x9b\x7f\u202e\r\nb"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write_problem(source, name="x", more=""):
    name = json.dumps(name)
    Path("p.toml").write_text(
        f"name = {name}\n[[variables]]\nname = {name}\n[components.{name}]\n"
        f'command = ["sh", "-c", {json.dumps(source)}]\n{more}'
    )


def contents():
    return {path.name: path.read_bytes() for path in Path().iterdir()}


def is_plain(text):
    return text.replace("\n", "").isprintable() and "\nb" not in text


@pytest.mark.parametrize(
    "csv", ["no/such/t.csv", ".", "p.toml/t", "t" * 300, "p.toml", "run.jsonl"]
)
def test_a_csv_path_is_tried_before_any_call(capfd, csv):
    write_problem(f"echo >> {Path('paid').absolute()}; echo 1")
    main(["solve", "p.toml", "--budget=1", "--journal=run.jsonl"])
    before = contents()
    assert main(["compare", "p.toml", "--csv", csv]) == 2
    assert "cannot write" in capfd.readouterr().err
    assert contents() == before


def test_trying_a_csv_path_leaves_it_as_it_was():
    write_problem("echo 1")
    Path("old.csv").write_text("kept")
    before = contents()
    for csv in "old.csv", "new.csv":
        assert main(["compare", "p.toml", "--budget=0", "--csv", csv]) == 2
    assert contents() == before


def test_the_folder_of_plots_is_tried_before_any_run():
    Path("file").touch()
    assert main(["bench", "--suites=hs", "--plots=file/plots"]) == 2
    assert contents() == {"file": b""}


@pytest.mark.parametrize(
    ("source", "more", "arguments"),
    [
        ("echo 1", "", "solve --budget=9 -vv"),
        ("echo 1", "", "solve --budget=1 --json"),
        ("echo 1", "", "compare --solvers=lowder --budget=1"),
        ("echo 1", "", "compare --solvers=lowder --budget=1 --json"),
        ("printf '\\033]0;title\\007' >&2; exit 1", "", "solve -v"),
        ("echo 1", "size = 0", "solve"),
        ("echo 1", "colour = 1", "solve"),
        ("echo 1", "[solve]\nstart = {y = 1}", "solve"),
    ],
)
def test_no_control_character_reaches_the_terminal(capfd, source, more, arguments):
    write_problem(source, NAME, more)
    main([*arguments.split(), "p.toml"])
    out, err = capfd.readouterr()
    assert "[2J" in out + err
    assert is_plain(out + err)
    if arguments.endswith("1 --json") and "solve " in arguments:
        assert list(json.loads(out)["variables"]) == [NAME]


def test_errors_and_warnings_spell_out_control_characters():
    variables = [lm.Variable(name=NAME), lm.Variable(name="heat")]
    with pytest.warns(UserWarning, match="flat vector") as caught:
        problem = lm.Problem(variables=variables, components=[lambda heat: 0.0])
    with pytest.raises(lm.UsageError) as start:
        problem.solve(start={"zzz": 1})
    with pytest.raises(ValidationError) as field:
        lm.Ball(**{NAME: 1})
    empty = lm.Box(on=[NAME], lower=1) & lm.Box(on=[NAME], upper=0)
    with pytest.raises(lm.EmptySetError) as conflict:
        lm.Problem(variables=variables, components=[sum], constraints=[empty]).solve()
    for told in caught[0].message, start.value, field.value, conflict.value:
        assert "[2J" in str(told)
        assert is_plain(str(told))


@pytest.mark.parametrize("codec", ["utf-8-sig", "utf-16"])
def test_saved_json_reads_with_a_byte_order_mark(codec):
    fit = lm.Residuals(function=lambda x: x - [1, 2, 3, 4, 50], size=5)
    problem = lm.Problem(variables=[lm.Variable(name="é")], components=[fit], keep=4)
    comparison = lm.compare(problem, ["lowder"], budget=3)
    for record in comparison, comparison.rows[0].result, lm.choose_keep(problem), lm.Ball():
        text = record.model_dump_json()
        for saved in text.encode(codec), "\ufeff" + text:
            assert type(record).model_validate_json(saved).model_dump_json() == text
