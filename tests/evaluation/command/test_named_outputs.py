"""A program that prints several outputs, each picked out by its own pattern."""

import shutil
import sys
import tempfile

import numpy as np
import pytest

import lovomodel as lm

PATTERNS = {"mass": r"mass = +(\S+)", "stress": r"stress:\n((?: +\S.*\n)+)"}


def printing(text, **fields):
    argv = [sys.executable, "-S", "-c", f"print({text!r})"]
    return lm.Command(argv=argv, outputs=PATTERNS, **fields)


def test_each_output_is_the_last_match_of_its_pattern():
    outputs = printing("mass = 9\nstress:\n 1 2\nstress:\n 3 4\n 5 6D1\nmass = 2.5 kg")([0])
    np.testing.assert_equal(outputs, {"mass": 2.5, "stress": [3, 4, 5, 60]})


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("mass = 1", "for 'stress', .* is not in the output"),
        ("stress:\n 1\nmass =   204.75\nmass =-12004.75", "for 'mass', a number is too wide"),
        ("stress:\n 1\nmass =   204.75\nmass =*********", "for 'mass', a number is too wide"),
        ("stress:\n 1.0 ******\nmass = 1", "for 'stress', .* has stars"),
        ("stress:\n 1,5\nmass = 1", "for 'stress', .* is ambiguous"),
    ],
)
def test_a_misread_is_refused_and_its_output_named(text, cause):
    with pytest.raises(lm.BlackBoxError, match=cause):
        printing(text)([0])


def test_the_folder_is_kept_if_any_output_is_not_finite(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    printing("mass = 1\nstress:\n 1 2", keep_folders="failed")([0])
    assert not list(tmp_path.iterdir())
    printing("mass = 1\nstress:\n 1 NaN", keep_folders="failed")([0])
    assert len(list(tmp_path.iterdir())) == 1


def test_an_output_that_the_solver_does_not_need_may_be_text(line, tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))

    def outputs(text, **limits):
        patterns = {"mass": r"mass = (\S+)", "mesh": r"mesh = (.+)", "cells": r"cells = (\d+)"}
        command = printing(text, keep_folders="failed").model_copy(update={"outputs": patterns})
        component = lm.Component(function=command, objective="mass", limits=limits)
        return line(component).solve(budget=1).outputs

    text = "mass = 2\nmesh = very fine\ncells = 40"
    assert outputs(text) == {"mass": 2, "mesh": "very fine", "cells": 40}
    assert not list(tmp_path.iterdir())
    with pytest.raises(lm.BlackBoxError, match="for 'mesh', expected only numbers"):
        outputs(text, mesh=lm.Limit(upper=1))
    with pytest.raises(lm.BlackBoxError, match="for 'cells', the pattern ends inside a number"):
        outputs(text + "e3")


def test_outputs_and_objective_need_each_other():
    with pytest.raises(ValueError, match="leave out pattern and lines"):
        printing("", pattern="(.*)")
    with pytest.raises(ValueError, match=r"'tie': its command has the outputs .* objective="):
        lm.Component(name="tie", function=printing(""))
    with pytest.raises(ValueError, match="no output 'mass'; give it outputs"):
        lm.Component(function=lm.Command(argv=["cat"]), objective="mass")
    with pytest.raises(ValueError, match="Residuals take no"):
        lm.Residuals(function=printing(""), size=2)


@pytest.mark.skipif(not shutil.which("awk"), reason="it runs awk")
def test_workers_run_it_and_a_journal_notices_another_pattern(line, sweep, tmp_path):
    def problem(pattern):
        argv = ["awk", '{ print "mass = " $1, "sway = " 9 - $1 }']
        command = lm.Command(argv=argv, outputs={"mass": r"mass = (\S+)", "sway": pattern})
        limits = {"sway": lm.Limit(upper=6)}
        return line(lm.Component(function=command, objective="mass", limits=limits))

    settings = {"solver": sweep(points=4), "journal": tmp_path / "run.jsonl"}
    assert problem(r"sway = (\S+)").solve(workers=2, **settings).outputs == {"mass": 3, "sway": 6}
    with pytest.raises(lm.JournalError, match="the command or args"):
        problem(r"= (\S+)").solve(**settings)
