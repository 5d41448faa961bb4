import sys

import numpy as np
import pytest
from pydantic import ValidationError

import lovomodel as lm

POINT = [0.1 + 0.2, -1e-300, 1 / 3]


def shell(source, **fields):
    return lm.Command(argv=["sh", "-c", source, "sh"], **fields)


@pytest.mark.parametrize(
    "command",
    [
        lm.Command(argv=["cat"]),
        lm.Command(argv=["cat"], pass_by="stdin"),
        lm.Command(argv=["echo"], pass_by="arguments"),
        lm.Command(argv=["dd", "if={point}"], input_file="in/x.dat"),
        lm.Command(argv=["cp", "{point}", "out.txt"], output_file="out.txt"),
    ],
    ids=lambda command: " ".join(command.argv),
)
def test_the_point_arrives_at_full_precision(command):
    assert command(np.array(POINT)).tolist() == POINT


def test_inputs_and_args_reach_the_program_in_order(sweep):
    echo = lm.Command(argv=["echo", 1], pass_by="arguments")
    problem = lm.Problem(
        variables=[lm.Variable(name="self", start=5), lm.Variable(name="b", start=[[3, 4]])],
        components=[lm.ComponentVector(function=echo, size=5, inputs=["b", "self"], args=[2])],
    )
    assert problem.solve(sweep(), budget=1).values.tolist() == [1, 2, 3, 4, 5]


def test_arguments_stay_text(script):
    check = script("import sys; print(int(sys.argv[1] == '$(echo a); * > b'))")
    assert lm.Command(argv=[*check, "$(echo a); * > b"])([0]) == 1


def test_each_call_has_a_fresh_folder_with_the_files_and_then_none(tmp_path):
    (tmp_path / "deck").write_text("7\n")
    source = "pwd >> $LOG; echo 1 >> deck; cat deck"
    command = shell(source, files=["deck"], folder=tmp_path, env={"LOG": str(tmp_path / "log")})
    assert command([0]).tolist() == command([0]).tolist() == [7, 1]
    folders = (tmp_path / "log").read_text().split()
    assert len(set(folders)) == 2
    assert not any((tmp_path / folder).exists() for folder in folders)


def test_relative_paths_start_where_the_command_was_declared(tmp_path, monkeypatch):
    (tmp_path / "bb.exe").write_text("#!/bin/sh\necho 4\n")
    (tmp_path / "bb.exe").chmod(0o755)
    with monkeypatch.context() as patch:
        patch.chdir(tmp_path)
        commands = [lm.Command(argv=argv) for argv in (["./bb.exe"], ["bb.exe"], ["sh", "bb.exe"])]
    assert [command([0]) for command in commands] == [4, 4, 4]


def test_a_failure_shows_the_exit_code_and_the_end_of_standard_error():
    with pytest.raises(lm.BlackBoxError, match=r"exit code 3(?s:.*)\n5000\nno mesh$") as caught:
        shell("echo 1; seq 5000 >&2; echo no mesh >&2; exit 3")([0])
    assert len(str(caught.value)) < 300


@pytest.mark.parametrize(
    ("command", "message"),
    [
        (lm.Command(argv=["./no-such-program"]), "no-such-program' cannot be run: it is neither"),
        (lm.Command(argv=[__file__]), "Make it executable"),
        (lm.Command(argv=["true"], files=["deck"]), "files: there is no 'deck'"),
        (shell("cat deck", env={"LC_ALL": "C"}), "list its inputs in files"),
        (lm.Command(argv=["true"]), "no output"),
        (lm.Command(argv=["true"], output_file="out"), "did not write 'out'"),
        (shell("echo 1,5"), "'1,5' is ambiguous"),
        (shell("kill -9 $$"), "signal 9"),
    ],
)
def test_a_call_without_a_result_fails_and_says_why(line, sweep, command, message):
    with pytest.raises(lm.BlackBoxError, match=message):
        line(command).solve(sweep())
    assert line(command, lambda x: 2).solve(sweep(points=1), on_error="skip").failures == 2


def test_a_time_out_ends_the_program_and_its_children(tmp_path, wait_until, is_running):
    pids = tmp_path / "pids"
    own_session = f"{sys.executable} -S -c 'import os, time; os.setsid(); time.sleep(600)'"
    source = f"(sleep 600 & echo $! >> {pids}); {own_session} & echo $! $$ >> {pids}; wait"
    with pytest.raises(lm.BlackBoxError, match="timed out after 1 s"):
        shell(source, timeout=1)([0])
    assert len(pids.read_text().split()) == 3
    wait_until(lambda: not any(map(is_running, pids.read_text().split())))


def test_a_child_left_in_the_background_does_not_hold_up_the_call():
    assert shell("sleep 600 & echo 2", timeout=30)([0]) == 2


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"argv": []}, "argv is empty"),
        ({"argv": "python sim.py"}, r"write \['python', 'sim.py'\]"),
        ({"argv": ["a", None]}, "expected strings"),
        ({"argv": ["a"], "timeout": 0}, "timeout"),
        ({"argv": ["a"], "pattern": "("}, "not a regular expression"),
        ({"argv": ["a"], "output_file": "../shared"}, "inside the scratch folder"),
        ({"argv": ["a", "-x={point}"], "pass_by": "arguments"}, "write it alone"),
        ({"argv": ["a"], "shell": True}, "shell"),
    ],
)
def test_a_bad_declaration_is_refused(fields, message):
    with pytest.raises(ValidationError, match=message):
        lm.Command(**fields)


@pytest.mark.parametrize(
    ("ending", "fields"), [("exit 3", {}), ("exit 0", {"output_file": "out.txt"})]
)
def test_an_error_on_standard_output_is_shown(ending, fields):
    with pytest.raises(lm.BlackBoxError, match='keep_folders="failed"') as caught:
        shell(f"seq 5000; printf 'no\\007 mesh\\n'; {ending}", **fields)([0])
    lines = [*map(str, range(4992, 5001)), "no\\x07 mesh"]
    assert str(caught.value).endswith("Standard output ends:\n" + "\n".join(lines))


def test_standard_error_is_preferred_to_standard_output():
    with pytest.raises(lm.BlackBoxError, match=r"code 3\. Standard error ends:\nno mesh$"):
        shell("echo meshing; echo no mesh >&2; exit 3")([0])
