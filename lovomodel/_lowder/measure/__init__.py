"""Differences around a point, and what they say of units, noise and optimality."""
