"""Where the black boxes have been called, so that models can use those calls again."""

from collections.abc import Sequence

from lovomodel._arrays import Array
from lovomodel._evaluation.cache import OutputCache
from lovomodel._problem.black_box import BlackBox
from lovomodel._problem.objective.base import Outputs, Sample


class Samples:
    """An index over the cache of every call in the set, new or known. It holds no outputs."""

    def __init__(self, black_boxes: Sequence[BlackBox], cache: OutputCache) -> None:
        self._black_boxes, self._cache = black_boxes, cache
        self._points: list[list[Array]] = [[] for _ in black_boxes]
        self._known = [0] * len(black_boxes)

    def __len__(self) -> int:
        return sum(map(len, self._points))

    def add(self, black_box: int, x: Array, is_known: bool = False) -> None:
        """Note a call whose output is in the cache. Known ones come before all others."""
        self._points[black_box].append(x)
        self._known[black_box] += is_known

    def points(self, reads: Outputs, only_known: bool = False) -> list[Array]:
        """Those at which all these components are paid for, oldest first."""
        indices = reads.black_boxes
        lists = [self._points[i][: self._known[i] if only_known else None] for i in indices]
        if len(lists) == 1:
            return lists[0]
        distinct = {x.tobytes(): x for points in lists for x in points}.values()
        return [x for x in distinct if all(self.is_paid(x, index) for index in indices)]

    def of(self, black_box: int) -> list[Array]:
        return self._points[black_box]

    def latest(self, black_box: int, since: int = 0) -> list[Array]:
        """The points of this run's own calls of a black box, but for the first so many."""
        return self._points[black_box][self._known[black_box] + since :]

    def is_paid(self, x: Array, black_box: int) -> bool:
        return self._cache.has(black_box, self._black_boxes[black_box].key(x))

    def output(self, x: Array, black_box: int) -> Array | None:
        """`None` unless it is paid for."""
        box = self._black_boxes[black_box]
        return self._cache.get(black_box, box.key(x)) if box.admits(x) else None

    def at(self, x: Array, reads: Outputs) -> Sample:
        """What is paid for at a point. The other components count as failed."""
        outputs = ((self._black_boxes[i], self.output(x, i)) for i in reads.black_boxes)
        return reads.sample(x, [box.failure() if out is None else out for box, out in outputs])
