"""Journals on a file system that has no `flock`."""

import errno
import os
import subprocess

import pytest

import lovomodel as lm

fcntl = pytest.importorskip("fcntl")

KILLED = """
    import errno, fcntl, os, socket, sys

    def flock(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    fcntl.flock = flock
    if sys.argv[2] == "elsewhere":
        socket.gethostname = lambda: "another-node"

    import lovomodel as lm

    dying = lambda x: os._exit(9) if x[0] else -5
    problem = lm.Problem(variables=[lm.Variable(name="t")], components=[dying])
    problem.solve(journal=sys.argv[1])
"""


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.jsonl"


@pytest.fixture
def lose_flock(monkeypatch):
    def lose(code=errno.ENOSYS):
        def flock(*_):
            raise OSError(code, os.strerror(code))

        monkeypatch.setattr(fcntl, "flock", flock)

    return lose


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_a_moved_journal_resumes_and_is_still_locked(line, sweep, path, lose_flock, code):
    line(lambda x: -5).solve(sweep(points=1), journal=path)
    lose_flock(code)
    problem = line(lambda x: 1)
    with lm.Study(problem, journal=path), pytest.raises(lm.JournalError, match="in use"):
        problem.solve(sweep(), journal=path)
    assert problem.solve(sweep(), journal=path, workers=2).fun == -5
    assert not path.with_name("run.jsonl.pid").exists()


def test_a_run_that_was_killed_on_this_machine_resumes(script, line, sweep, path, lose_flock):
    assert subprocess.run([*script(KILLED), path, "here"]).returncode == 9
    lose_flock()
    assert line(lambda x: 1).solve(sweep(), journal=path).fun == -5


def test_after_a_kill_elsewhere_the_error_names_the_file(script, line, sweep, path, lose_flock):
    assert subprocess.run([*script(KILLED), path, "elsewhere"]).returncode == 9
    lose_flock()
    with pytest.raises(lm.JournalError, match=r"no flock.*delete the lock file") as caught:
        line(lambda x: 1).solve(sweep(), journal=path)
    os.unlink(str(caught.value).rpartition("lock file ")[2])  # noqa: PTH108
    assert line(lambda x: 1).solve(sweep(), journal=path).fun == -5
