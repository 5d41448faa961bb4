"""Fitting a model to a table, and choosing how many observations to keep."""
