"""A journal replays no value of a black box that has changed, and every value of any other."""

import argparse
import dataclasses
import datetime
import enum
import functools
import os
import re
import shutil
import subprocess
import sys
import threading
from fractions import Fraction
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import lovomodel as lm


@dataclasses.dataclass
class Well:
    depth: object


Rock = enum.Enum("Rock", ["SHALE", "CHALK"])
DAYS = np.array(["2024-01-01", "2024-01-02"], "datetime64[D]")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def run(line, sweep):
    def solve(function, *args, others=(), **settings):
        problem = line(*others, lm.Component(name="well", function=function, args=args))
        return problem.solve(sweep(points=1), **{"journal": "run.jsonl"} | settings)

    return solve


def constant(x, *args, **keywords):
    return 1.0


def never(x, *args, **keywords):
    pytest.fail("a saved call was made again")


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (1, 3),
        (0.1, 0.100000001),
        (1_700_000_000_000.0, 1_700_000_000_001.0),
        ("1", 1),
        (None, 0),
        (1j, 2j),
        (Fraction(1, 3), Fraction(1, 4)),
        (Path("a.msh"), Path("b.msh")),
        ([[1], [2, 3]], [[1, 2], [3]]),
        ({"a": 1, "b": 2}, {"a": 2, "b": 1}),
        ({}, {"a": 1}),
        ({1, 2}, {1, 3}),
        (Rock.SHALE, Rock.CHALK),
        (np.sin, np.cos),
        (datetime.date(2024, 1, 1), datetime.date(2024, 1, 2)),
        (np.zeros(70_000), np.r_[np.zeros(69_999), 1e-300]),
        (np.zeros((2, 3)), np.zeros((3, 2))),
        (np.array([1j]), np.array([2j])),
        (np.array(["a"]), np.array(["b"])),
        (np.ma.array([1, 1], mask=[0, 1]), np.ma.array([1, 1], mask=[1, 0])),
        (DAYS, DAYS + 1),
        (np.datetime64("2024-01"), np.datetime64("2024-02")),
        (np.timedelta64(1, "D"), np.timedelta64(1, "h")),
        (sparse.eye_array(2), 2 * sparse.eye_array(2)),
        (pd.DataFrame({"a": [1], "b": ["x"]}), pd.DataFrame({"a": [1], "b": ["y"]})),
        (pd.Series([1], ["a"]), pd.Series([1], ["b"])),
        (Well([1]), Well([2])),
        (argparse.Namespace(depth=1), argparse.Namespace(depth=2)),
        (lm.Ball(radius=1), lm.Ball(radius=2)),
    ],
    ids=lambda value: type(value).__name__,
)
def test_changed_args_are_refused_and_the_journal_still_serves_the_old(run, old, new):
    run(constant, old)
    saved = Path("run.jsonl").read_bytes()
    for settings in {}, {"journal": None, "known": "run.jsonl"}:
        with pytest.raises(lm.JournalError, match="args or data of component 'well' have changed"):
            run(never, new, **settings)
    assert run(never, old).fun == 1
    assert Path("run.jsonl").read_bytes() == saved


def circular():
    items = [1]
    items.append(items)
    return items


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (2, np.float32(2)),
        (0.1 + 0.2, 0.3),
        (np.exp(np.arange(1, 100) / 7), np.nextafter(np.exp(np.arange(1, 100) / 7), 0)),
        (np.array([0.0, np.nan]), np.array([-0.0, -np.nan])),
        (np.arange(6).reshape(2, 3), np.asfortranarray(np.arange(6.0).reshape(2, 3))),
        (DAYS, DAYS.astype("datetime64[ns]")),
        ({"a": 1, "b": [2]}, {"b": (2,), "a": 1}),
        (threading.Lock(), threading.Lock()),
        (Well(np.random.default_rng()), Well(np.random.default_rng())),
        (circular(), circular()),
    ],
    ids=lambda value: type(value).__name__,
)
def test_rounding_spelling_and_live_objects_are_no_change(run, old, new):
    run(constant, old)
    assert run(never, new).fun == 1


def test_added_args_and_those_of_a_partial_count_until_their_key_is_deleted(run):
    run(functools.partial(constant, depth=1))
    with pytest.raises(lm.JournalError, match="have changed"):
        run(functools.partial(never, depth=1), 5)
    with pytest.raises(lm.JournalError, match='delete that component\'s "args"'):
        run(functools.partial(never, depth=2))
    Path("run.jsonl").write_text(re.sub(r',"args":"\w+"', "", Path("run.jsonl").read_text()))
    assert run(functools.partial(never, depth=2)).fun == 1


def test_what_a_function_writes_to_its_args_is_no_change_but_the_users_edit_is(line, sweep):
    log, data = [], np.zeros(2)
    logging = lm.Component(function=lambda x, log, data: log.append(x) or 1, args=[log, data])
    problem = line(logging)
    for points in 1, 2, 2:
        problem.solve(sweep(points=points), journal="run.jsonl")
    problem.solve(sweep(points=2), known="run.jsonl")
    assert len(log) == 3
    data[0] = 1
    with pytest.raises(lm.JournalError, match="have changed"):
        problem.solve(sweep(), journal="run.jsonl")


def test_another_process_finds_the_same_digest(script):
    argv = script("""
        import lovomodel as lm

        args = [set("abcdefgh"), object(), lambda: 0]
        component = lm.Component(function=lambda x, *_: print("paid") or 1, args=args)
        problem = lm.Problem(variables=[lm.Variable(name="t")], components=[component])
        problem.solve(budget=1, journal="run.jsonl")
    """)
    printed = [subprocess.check_output(argv, env=os.environ | {"PYTHONHASHSEED": s}) for s in "12"]
    assert [text.split() for text in printed] == [[b"paid"], []]


@pytest.mark.parametrize("changed", ["x", "y", "sigma"])
def test_a_fit_notices_other_data(changed):
    def fit(**data):
        return lm.fit(lambda x, a: a * x, **data, start={"a": 1}, journal="run.jsonl")

    data = {"x": [1, 2, 3], "y": [2, 4, 6], "sigma": [1, 1, 1]}
    assert fit(**data).x == fit(**data).x == pytest.approx(2)
    with pytest.raises(lm.JournalError, match="args or data of component 'model'"):
        fit(**data | {changed: [1, 2, 4]})


def program(source="echo 1 | tee out", **fields):
    return lm.Command(argv=["sh", "-c", source], **fields)


@pytest.mark.parametrize(
    ("fields", "args"),
    [
        ({"source": "echo 2"}, []),
        ({}, ["fine"]),
        ({"env": {"MESH": "fine"}}, []),
        ({"pattern": "(1)"}, []),
        ({"lines": 1}, []),
        ({"output_file": "out"}, []),
        ({"pass_by": "stdin"}, []),
        ({"files": [__file__]}, []),
    ],
)
def test_a_changed_command_is_refused(run, fields, args):
    run(program())
    with pytest.raises(lm.JournalError, match="command or args of component 'well' have changed"):
        run(program(**fields), *args)


def test_a_program_that_gets_its_inputs_in_another_order_has_changed():
    def solve(*inputs):
        component = lm.Component(function=program(), inputs=inputs)
        variables = [lm.Variable(name="a"), lm.Variable(name="b")]
        lm.Problem(variables=variables, components=[component]).solve(budget=1, journal="run.jsonl")

    solve("a", "b")
    with pytest.raises(lm.JournalError, match="have changed"):
        solve("b", "a")


def test_a_command_may_move_get_more_time_or_be_told_by_a_study(run, line, monkeypatch):
    Path("old").mkdir()
    Path("old/well.py").write_text("print(1)")
    run(lm.Command(argv=[sys.executable, Path("old/well.py").absolute()], folder="old"))
    shutil.move("old", "new")
    Path("new/well.py").write_text("exit(1)")
    monkeypatch.setattr(sys, "executable", shutil.which("false"))
    argv = [sys.executable, Path("new/well.py").absolute()]
    assert run(lm.Command(argv=argv, folder="new", timeout=9, keep_folders="failed")).fun == 1
    with lm.Study(line(lm.Component(name="well")), journal="run.jsonl") as study:
        assert study.result().fun == 1


@pytest.mark.parametrize("broken", ["exit 3", "echo nan"])
def test_a_command_that_gave_no_value_can_be_mended_and_the_other_calls_stay(run, broken):
    assert run(program(broken), others=[constant], on_error="skip").failures == 2
    Path("run.jsonl").chmod(0o640)
    mended = run(program("echo -1"), others=[never], on_error="skip")
    assert (mended.fun, mended.failures, lm.read_journal("run.jsonl").nfev) == (-1, 0, 4)
    assert Path("run.jsonl").stat().st_mode & 0o777 == 0o640
    with pytest.raises(lm.JournalError, match="have changed"):
        run(program(broken), others=[never])
