"""The base class and registry of solvers, one run, and its result."""
