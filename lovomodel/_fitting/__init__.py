"""Choosing how many observations to keep."""
