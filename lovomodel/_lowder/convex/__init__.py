"""The engine's chart of a region that is not a box."""

from lovomodel._lowder.convex.chart import ConvexChart

__all__ = ["ConvexChart"]
