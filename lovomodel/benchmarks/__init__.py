"""Test suites, a runner for them, and data and performance profiles."""

from lovomodel.benchmarks._case import Case
from lovomodel.benchmarks._suites import suite

__all__ = ["Case", "suite"]
