"""What every declared set has in common."""

from lovomodel._declaration import Declaration, Names


class ConvexSet(Declaration):
    """A closed convex set."""

    on: Names | None = None
