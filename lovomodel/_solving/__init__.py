"""The solver protocol and registry, one run, and its result."""
