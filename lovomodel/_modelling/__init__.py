"""Declaring a problem, and the three ways to run it: `solve`, `Study` and `minimize`."""
