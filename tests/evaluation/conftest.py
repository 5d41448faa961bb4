import contextlib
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
