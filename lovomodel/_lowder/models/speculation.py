"""Points that are worth calling beside a step, on workers that would be idle."""

from collections.abc import Iterator
from itertools import combinations

from lovomodel._arrays import Array
from lovomodel._lowder.geometry.coordinates import ScaledCoordinates
from lovomodel._lowder.geometry.poisedness import mirror, stencil

# They lie at this share of the step's length from its end. Set with seed 0 of MIX in view.
SPECULATIVE = 0.1


class Speculation:
    """Each kind of point goes on where it stopped, so that few workers cover every axis in turn."""

    def __init__(self) -> None:
        self._turns = [0, 0]

    def around(
        self, coordinates: ScaledCoordinates, x: Array, radius: float, has_curvature: bool = True
    ) -> Iterator[Array]:
        """Differences that give the gradient at x a round early, and then those for its Hessian."""
        points = stencil(coordinates, x, radius)
        for index in self._in_turn(0, len(points)):
            yield points[index]
        pairs = [(i, i) for i in range(len(points))] + [*combinations(range(len(points)), 2)]
        for index in self._in_turn(1, len(pairs) if has_curvature else 0):
            first, second = (points[i] for i in pairs[index])
            if first is not second:
                yield coordinates.nearest(x, coordinates.offset(first - x + (second - x)))
            elif (image := mirror(coordinates, x, first)) is not None:
                yield image

    def _in_turn(self, kind: int, count: int) -> Iterator[int]:
        for _ in range(count):
            self._turns[kind] += 1
            yield (self._turns[kind] - 1) % count
