import contextlib
import subprocess
import sys
import textwrap
import time

import numpy as np
import psutil
import pytest

import lovomodel as lm
from lovomodel._solving.solver import Capabilities, Solver


class Sweep(Solver):
    """Asks for x = 1, 2, ... whole, in one batch, so that a test knows every call."""

    name = "sweep"
    capabilities = Capabilities(summary="a fixed list of points", limits=True)
    points: int = 10

    def _run(self, evaluator, seed, report):
        size = evaluator.problem.n
        evaluator.values_at([np.full(size, float(k)) for k in range(1, self.points + 1)])
        report.status = lm.Status.STALLED


@pytest.fixture
def sweep():
    return Sweep


@pytest.fixture
def line():
    """Builds a problem in one variable that starts at zero."""

    def build(*components, **fields):
        variables = [lm.Variable(name="t", start=0)]
        return lm.Problem(variables=variables, components=components, **fields)

    return build


@pytest.fixture
def script(tmp_path):
    """Writes a Python program, and returns the arguments that run it."""

    def write(source, name="program.py"):
        (tmp_path / name).write_text(textwrap.dedent(source), encoding="utf-8")
        return [sys.executable, str(tmp_path / name)]

    return write


# Each run is a forked process, which saves importing lovomodel for each.
KILLS = """
for fatal_call in fatal_calls:
    reader, writer = os.pipe()
    if (child := os.fork()) == 0:
        main = os.getpid()
        solve()
        os._exit(0)
    os.close(writer)
    os.read(reader, 1)  # it returns once the run and every orphaned worker have ended
    assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == -signal.SIGKILL
fatal_call = main = None
print(solve().model_dump_json(exclude=unsteady))
"""


@pytest.fixture
def after_kills(script, tmp_path):
    """Runs a program's `solve`, which kills `main` at `fatal_call`, and then once to its end."""

    def run(source, fatal_calls, *arguments, unsteady=None):
        given = f"fatal_calls, unsteady = {list(fatal_calls)!r}, {unsteady!r}\n"
        argv = [*script(textwrap.dedent(source) + given + KILLS), *arguments]
        done = subprocess.run(argv, cwd=tmp_path, capture_output=True, text=True, timeout=100)
        assert done.returncode == 0, done.stderr
        return done

    return run


@pytest.fixture
def wait_until():
    def wait(condition):
        deadline = time.monotonic() + 60
        while not condition():
            assert time.monotonic() < deadline, "it never happened"
            time.sleep(0.01)

    return wait


@pytest.fixture
def is_running():
    def check(pid):
        with contextlib.suppress(psutil.NoSuchProcess):
            return psutil.Process(int(pid)).status() != psutil.STATUS_ZOMBIE
        return False

    return check
