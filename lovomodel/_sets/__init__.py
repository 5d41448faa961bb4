"""Closed convex sets: their declarations, projections and intersections."""
