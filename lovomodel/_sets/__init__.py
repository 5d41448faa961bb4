"""Closed convex sets: their declarations, projections and intersections."""

from lovomodel._sets.base import ConvexSet, Intersection
from lovomodel._sets.declarations import (
    Ball,
    Box,
    Convex,
    Ellipsoid,
    Halfspace,
    L1Ball,
    Linear,
    Projection,
    PSDCone,
    SecondOrderCone,
    Simplex,
)

__all__ = [
    "Ball",
    "Box",
    "Convex",
    "ConvexSet",
    "Ellipsoid",
    "Halfspace",
    "Intersection",
    "L1Ball",
    "Linear",
    "PSDCone",
    "Projection",
    "SecondOrderCone",
    "Simplex",
]
