"""Test suites, a runner for them, and data and performance profiles."""

from lovomodel.benchmarks._case import Case
from lovomodel.benchmarks._run import Run
from lovomodel.benchmarks._runner import run
from lovomodel.benchmarks._runs import Runs
from lovomodel.benchmarks._suites import suite

__all__ = ["Case", "Run", "Runs", "run", "suite"]
