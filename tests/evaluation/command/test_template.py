import codecs
import json
import logging
import pickle
import re
import tempfile
import tomllib
import warnings
from pathlib import Path

import numpy as np
import pytest
import yaml
from pydantic import ValidationError

import lovomodel as lm
from lovomodel._cli import main

HEAT, FEED, PLAN = 0.1 + 0.2, [1 / 3, -1e-300], [[1.0, 2.0], [3.0, 4.0]]
ALL = b"{heat} {feed} {plan}\n"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "scratch"))
    return tmp_path


def command(template, source="cp case/deck.in $SEEN; echo 1", **fields):
    Path("deck.tmpl").write_bytes(template if isinstance(template, bytes) else template.encode())
    return lm.Command(
        argv=["sh", "-c", source],
        templates={"case/deck.in": "deck.tmpl"},
        env={"SEEN": str(Path("seen").absolute())},
        **fields,
    )


def plant(function, **fields):
    variables = [
        lm.Variable(name="heat", start=HEAT),
        lm.Variable(name="feed", start=FEED),
        lm.Variable(name="plan", start=PLAN),
    ]
    return lm.Problem(variables=variables, components=[lm.Component(function=function, **fields)])


def filled(template):
    plant(command(template)).solve(budget=1)
    return Path("seen").read_bytes()


def test_each_form_of_placeholder():
    forms = {
        "{heat}": "0.30000000000000004",
        "{heat:.6E}": "3.000000E-01",
        "{heat: .1f}|{heat:8.3f}": " 0.3|   0.300",
        "{feed[1]} {feed[-2]:.2f}": "-1.0e-300 0.33",
        "{feed}": "0.3333333333333333 -1.0e-300",
        "{plan[1,0]} {plan[0, 1]} {plan[1][1]:.0f}": "3.0 2.0 4",
        "{plan[1]} / {plan:g}": "3.0 4.0 / 1 2 3 4",
        '{{heat:.1f}*2} {"a":{heat:.1f}}': '{0.3*2} {"a":0.3}',
    }
    assert filled("\n".join(forms)).decode().split("\n") == list(forms.values())


def test_a_bare_placeholder_is_a_real_number_in_every_language():
    values = [1e-5, -2e16, 5e-324, 1e100, 1.5e-5, 3.0, -0.0, 1e15, HEAT]
    command("[" + ", ".join(f"{{x[{i}]}}" for i in range(len(values))) + "]")(values)
    text = Path("seen").read_text()
    for read in json.loads(text), yaml.safe_load(text), tomllib.loads(f"x = {text}")["x"]:
        assert (read, set(map(type, read))) == (values, {float})
    # Fortran's F20.6 reads 1e-05, which has no point, as 1e-11.
    assert all("." in word for word in text.split())


def test_a_file_of_coordinates_has_the_same_spelling(folder):
    lm.Command(argv=["sh", "-c", 'cp "$1" "$0/seen"; echo 1', folder])([1e-5, 2])
    assert Path("seen").read_text() == "1.0e-05 2.0\n"


def test_every_other_byte_stays():
    other = (
        b"T in \xb0C \x81\xff\x00\r\n{} {{}} }{ {0} {load} {heat*2} { heat } ${heat} {heat: 3}\r"
        b"boundary {\n type fixed;\n}\n.param heats=2\nR1 {heats} \\{a} %s {point}\x1a"
    )
    assert filled(ALL + other).partition(b"\n")[2] == other


@pytest.mark.parametrize("codec", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252", "cp850"])
def test_a_template_keeps_its_encoding(codec):
    text = "° {température:.1f} {flow rate}\r\n"
    command(text.encode(codec))(**{"température": 2, "flow rate": 5})
    assert Path("seen").read_bytes() == "° 2.0 5.0\r\n".encode(codec)


def test_argv_and_args_are_filled_and_no_point_is_added():
    source = "echo $# $1 ${2} ${3#h=}"
    program = lm.Command(argv=["sh", "-c", source, "sh", "{feed}"], pass_by="template")
    vector = lm.ComponentVector(
        function=program, size=4, inputs=["heat", "feed"], args=["h={heat}"]
    )
    problem = plant(sum).model_copy(update={"components": [vector]})
    assert problem.solve(budget=1).values.tolist() == [3, *FEED, HEAT]


def test_without_templates_braces_are_plain_text():
    count = lm.Command(argv=["sh", "-c", 'printf %s "$0" | wc -c', "{heat}"], pass_by="stdin")
    assert plant(count).solve(budget=1).fun == len("{heat}")


def test_a_script_may_be_a_template_and_replaces_a_copied_file():
    Path("run.sh").write_text("#!/bin/sh\necho {x[0]}\n")
    Path("run.sh").chmod(0o555)
    job = lm.Command(argv=["./run.sh"], files=["run.sh"], templates={"run.sh": "run.sh"})
    assert job([HEAT]) == HEAT
    assert "{x[0]}" in Path("run.sh").read_text()
    with pytest.raises(lm.UsageError, match="no placeholder names"):
        job(flow=1)


def test_workers_get_log_variables_in_the_users_units():
    bowl = command(
        'BEGIN { printf "%.17g", (log({rate} / 3e-7))^2 }', "awk -f case/deck.in </dev/null"
    )
    rate = lm.Variable(name="rate", lower=1e-9, upper=1, log=True)
    result = lm.Problem(variables=[rate], components=[bowl]).solve(workers=2, target=1e-8)
    assert result.x == pytest.approx(3e-7, rel=1e-3)


def test_dumps_copies_and_pickles_read_back():
    problem = plant(program := command(ALL, keep_folders="failed"))
    assert program.pass_by == "template"
    assert lm.Problem.model_validate_json(problem.model_dump_json()) == problem
    assert lm.Problem.model_validate(problem.model_dump()) == problem
    assert pickle.loads(pickle.dumps(problem)) == problem
    assert program.model_copy(update={"templates": {}}).pass_by == "file"


def test_a_problem_file_finds_its_templates_beside_it(folder, capfd):
    (folder / "case").mkdir()
    (folder / "case/deck.tmpl").write_bytes(codecs.BOM_UTF8 + b"{heat}")
    (folder / "case/p.toml").write_text(
        'variables = [{name = "heat", start = 7}, {name = "idle"}]\n'
        'components = [{command = {argv = ["cat", "d"], templates = {d = "deck.tmpl"}}}]\n'
    )
    with warnings.catch_warnings(action="always"):
        assert main(["solve", "case/p.toml", "--budget=1", "--json"]) == 0
    out, err = capfd.readouterr()
    assert lm.Result.model_validate_json(out).fun == 7
    assert "never given 'idle'" in err


@pytest.mark.parametrize(
    ("slip", "message"),
    [
        *[(slip, "did you mean '{heat}'") for slip in ("{haet}", "{hat:.3f}", "HEAT = {HEAT}")],
        ("{fed[0]}", "did you mean '{feed}'"),
        ("{feed1}", "did you mean '{feed}'"),
        ("{ heat:.3f }", "without spaces"),
        ("{feed[2]}", r"count from 0, so its last entry is \[1\]"),
        ("{plan[0,0,0]}", r"shape \(2, 2\)"),
        ("{feed[i]}", "whole number"),
        ("{heat[0]}", "is a scalar"),
        ("{heat:d}", "no format of a real number"),
        ("{heat:E12.5}", "no format of a real number"),
        ("{heat:.99999999f}", "at most three digits"),
    ],
)
def test_a_wrong_placeholder_is_refused_with_its_line(slip, message):
    with pytest.raises(ValidationError, match=f"line 2 of the template 'deck.tmpl'.*{message}"):
        plant(command(ALL + slip.encode()))


@pytest.mark.parametrize("slip", ["${heat}", "{ heat }", "{heat!r}", "{heat(1)}", "{heater}"])
def test_a_lesser_likeness_counts_only_if_the_variable_is_missing(slip):
    assert filled(ALL + slip.encode()).endswith(slip.encode())
    with pytest.raises(ValidationError, match=r"'{heat}'"):
        plant(command(f"{{feed}} {{plan}} {slip}"))


def test_a_variable_outside_inputs_is_refused():
    with pytest.raises(ValidationError, match="'plan' is not among the component's inputs"):
        plant(command(ALL), inputs=["heat", "feed"])


@pytest.mark.parametrize(
    "target", ["../d", "a/../../d", "/d", "C:/d", "..\\d", "~/d", "", ".", "d/"]
)
def test_a_target_outside_the_scratch_folder_is_refused(target):
    with pytest.raises(ValidationError, match="inside the scratch folder"):
        lm.Command(argv=["true"], templates={target: __file__})


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"templates": {"d": "absent"}}, "there is no file .*absent"),
        ({"templates": [__file__]}, "the name of each file"),
        ({"templates": {"d": __file__, "./d": __file__}}, "the same file"),
        ({"templates": {"d": __file__}, "pass_by": "stdin"}, "program < deck.in"),
        ({"argv": ["cat", "{point}"], "pass_by": "template"}, "there is no '{point}'"),
        ({"keep_folders": True}, "'failed' or 'all'"),
    ],
)
def test_other_mistakes_are_refused(fields, message):
    with pytest.raises(ValidationError, match=message):
        plant(lm.Command(**{"argv": ["true"], **fields}))


def test_a_free_entry_that_is_never_given_is_warned_of():
    with pytest.warns(UserWarning, match=r"never given 'feed\[0\]', 'plan',") as caught:
        plant(command("{heat} {feed[1]}"))
    assert [warning.filename for warning in caught] == [__file__]
    plant(command("{heat}"), inputs=["heat"])
    partly_fixed = lm.Variable(name="feed", lower=[1, 0], upper=1)
    assert lm.Problem(variables=[partly_fixed], components=[command("{feed[1]}")]).evaluate([1, 0])


def test_an_edit_counts_from_the_next_run_and_ends_the_journal():
    problem = plant(command("{heat}\n5\n", "tail -n 1 case/deck.in"), inputs=["heat"])

    def edit(snapshot):
        Path("deck.tmpl").write_text("{heat}\n-44\n")

    assert problem.solve(budget=3, callback=edit, journal="run.jsonl").fun == 5
    assert problem.solve(budget=1).fun == -44
    with pytest.raises(lm.JournalError, match=r"template for 'case/deck.in' .* has changed"):
        problem.solve(journal="run.jsonl")
    Path("deck.tmpl").write_bytes(b"{heat}\r\n5\r\n")  # only the line ends differ
    assert problem.solve(budget=3, journal="run.jsonl").fun == 5
    edit(None)
    text = Path("run.jsonl").read_text()
    Path("run.jsonl").write_text(re.sub(r',"templates":{.*?}', "", text))
    assert problem.solve(budget=3, journal="run.jsonl").fun == 5


@pytest.mark.parametrize("source", ["echo mesh; exit 3", "echo mesh"])
def test_the_error_names_the_kept_folder(folder, source):
    with pytest.raises(lm.BlackBoxError) as caught:
        plant(command(ALL, f"echo why >&2; {source}", keep_folders="failed")).solve()
    (kept,) = (folder / "scratch").iterdir()
    assert str(kept) in str(caught.value).split()
    assert (kept / "case/deck.in").read_text().startswith(repr(HEAT))
    assert (kept / "lovomodel-stdout.txt").read_text() == "mesh\n"
    assert (kept / "lovomodel-stderr.txt").read_text() == "why\n"


@pytest.mark.parametrize(("keep", "count"), [(None, 0), ("failed", 2), ("all", 4)])
def test_which_folders_are_kept(folder, line, sweep, caplog, keep, count):
    source = "case {t:.0f} in 1) exit 1;; 2) echo nan;; *) echo 1;; esac"
    program = lm.Command(argv=["sh", "-c", source], pass_by="template", keep_folders=keep)
    with caplog.at_level(logging.INFO, "lovomodel"):
        result = line(program).solve(sweep(points=3), on_error="skip")
    kept = list((folder / "scratch").iterdir())
    assert len(kept) == count
    assert all(str(path) in caplog.text for path in kept)
    assert (f"{folder}/scratch/lovomodel-*" in result.message) == bool(keep)
    assert np.isfinite(result.fun)


THIN = {"lower": 0.001, "upper": 0.008}


def declare(template, **fields):
    return lm.Problem(variables=[lm.Variable(name="t", **fields)], components=[command(template)])


@pytest.mark.parametrize(
    ("template", "fields", "message"),
    [
        ("{t:10.3f}", THIN, "{t:10.3f} can write only 8 values from 0.001 to 0.008"),
        ("{t:.0f}", {"lower": -0.1, "upper": 0.1}, "only 1 value from"),
        ("{t:.2E}", {"start": 1000, "scale": 0.1}, "only 1 value from 999.9 to 1000.1"),
        ("{t:.2f}", {"start": 0.005, "lower": 0}, "only 3 values from 0 to"),
        ("{t:.6f}", {"lower": 1e-6, "upper": 1, "log": True}, "only 10 values from 1e-06 to 1e-05"),
        ("{t[0]} {t:.3f}", THIN | {"shape": 2}, "{t[1]:.3f} can write only 8 values"),
    ],
)
def test_a_format_with_too_few_digits_is_warned_of(template, fields, message):
    with pytest.warns(UserWarning, match=re.escape(message)):
        declare(template, **fields)


@pytest.mark.parametrize(
    ("template", "fields"),
    [
        ("{t:10.7f}", THIN),
        ("title {t:.3f}, value {t:.6E}", THIN),
        ("{t:4.0f}", {"lower": 0, "upper": 1}),
        ("{t:.1f}", {"lower": 2, "upper": 2}),
        ("{t:.6E}", {"lower": -1e308, "upper": 1e308}),
    ],
)
def test_a_fine_or_whole_format_passes_without_a_warning(template, fields):
    with warnings.catch_warnings(action="error"):
        declare(template, **fields)
