import argparse

import pytest

import lovomodel as lm
from lovomodel._cli import bench
from lovomodel.benchmarks import Runs
from lovomodel_adapters import Cobyqa


@pytest.fixture
def command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    parser = argparse.ArgumentParser()
    bench.configure(parser)
    return lambda line: bench.run(parser.parse_args(line.split()))


def test_run_resume_and_report(command, capsys, tmp_path):
    line = "--suites mw --solvers bobyqa --gradients 2 --stop-at 1e-1 --baseline bobyqa"
    assert command(line) == 0
    first = capsys.readouterr()
    assert "53/53" in first.err
    assert first.out.splitlines()[-1].split()[:3] == ["mw", "bobyqa", "53"]
    saved = list(Runs.load("runs"))
    assert command(line + " --quiet") == 0
    assert capsys.readouterr() == (first.out, "")
    assert list(Runs.load("runs")) == saved
    assert command("--report --baseline bobyqa --plots plots") == 0
    assert capsys.readouterr().out.startswith(first.out)
    pictures = {path.name: path.read_bytes()[1:4] for path in (tmp_path / "plots").iterdir()}
    assert pictures == {"mw-data.png": b"PNG", "mw-performance.png": b"PNG"}


def test_solvers_take_labels_and_options():
    rough = Cobyqa(final_radius=0.01)
    assert bench._read_solver("split:bobyqa") == ("split:bobyqa", "split:bobyqa")
    assert bench._read_solver("cobyqa(final_radius=0.01)") == ("cobyqa(final_radius=0.01)", rough)
    assert bench._read_solver("rough=cobyqa(final_radius=0.01)") == ("rough", rough)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("--suites mv", "no suite 'mv'"),
        ("--suites cx --solvers cobyqq", "Did you mean 'cobyqa'"),
        ("--solvers cobyqa(speed=3)", "speed"),
        ("--solvers cobyqa(speed=fast)", "cannot read the options"),
        ("--solvers cobyqa(", "cannot read the solver"),
        ("--solvers a=cobyqa a=bobyqa", "same label"),
        ("--baseline nomad", "must be one of --solvers"),
        ("--stop-at 1e-3 --tolerance 1e-5", "--stop-at"),
        ("--tolerance 2", "--tolerance"),
        ("--report", "no saved runs"),
    ],
)
def test_mistakes_are_refused_before_any_run(command, tmp_path, line, cause):
    with pytest.raises(lm.LovoError, match=cause):
        command(line)
    assert not list(tmp_path.iterdir())
