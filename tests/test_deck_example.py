"""The example that drives ngspice, against the circuits' transfer functions."""

import os
import runpy
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import minimize

from lovomodel._cli.problem_file import read_problem_file

FOLDER = Path(__file__).parents[1] / "examples/filter_choice"
FREQUENCY = np.logspace(2, 4, 21)
S = 2j * np.pi * FREQUENCY


def mismatch(gain):
    return np.mean((20 * np.log10(abs(gain)) + 10 * np.log10(1 + (FREQUENCY / 1e3) ** 4)) ** 2)


def lc(inductance, capacitance):
    load = 1 / (1 / 600 + S * capacitance)
    return mismatch(load / (load + inductance * (S + 400)))


def sallen_key(feedback, ground, r=1e4):
    follower = 1 / (1 + 1e-5 + S / (2 * np.pi * 30e3))
    mid = 1 + S * r * ground
    return mismatch(follower / (mid + S * r * (ground + feedback * (mid - follower))))


@pytest.fixture
def problem():
    return runpy.run_path(FOLDER / "choose.py")["problem"]


def test_the_problem_file_declares_the_same_problem(problem, tmp_path, monkeypatch):
    # A problem file is refused if its program is missing. This one is never run.
    (tmp_path / "ngspice").touch(mode=0o755)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=os.pathsep)
    assert read_problem_file(str(FOLDER / "problem.toml")).problem == problem


@pytest.mark.skipif(not shutil.which("ngspice"), reason="ngspice is not installed")
def test_ngspice_finds_the_better_circuit_and_its_parts(problem):
    best = minimize(lambda u: sallen_key(*np.exp(u)), np.log([2e-8, 1e-8]), method="Nelder-Mead")
    result = problem.solve(budget=200, target=best.fun * 1.001)
    passive = result.components[0]
    assert (result.status, result.active) == ("target", [1])
    assert result.variables["capacitors"] == pytest.approx(np.exp(best.x), rel=0.01)
    assert result.fun == pytest.approx(sallen_key(*result.variables["capacitors"]), rel=1e-8)
    parts = passive.variables["inductance"], passive.variables["capacitance"]
    assert passive.best == pytest.approx(lc(*parts), rel=1e-8)
