"""Reserving the calls that the last whole evaluation needs."""

from collections.abc import Sequence

from lovomodel._arrays import Array
from lovomodel._evaluation.cache import OutputCache
from lovomodel._evaluation.call import Call
from lovomodel._problem.black_box import BlackBox


def count_affordable(
    calls: Sequence[Call],
    left: int,
    best: Array,
    black_boxes: Sequence[BlackBox],
    cache: OutputCache,
) -> int:
    """How many of `calls` leave enough to evaluate whole whichever point ends up best."""
    if len(calls) + len(black_boxes) <= left:
        return len(calls)
    missing: dict[int, set[tuple[int, bytes]]] = {}
    planned: set[tuple[int, bytes]] = set()
    for count, call in enumerate(calls):
        for x in (best, call.x):
            if id(x) not in missing:
                missing[id(x)] = unpaid(x, black_boxes, cache) - planned
        planned.add((call.black_box, call.key))
        for keys in missing.values():
            keys.discard((call.black_box, call.key))
        if count + 1 + max(map(len, missing.values())) > left:
            return count
        missing = {point: keys for point, keys in missing.items() if keys or point == id(best)}
    return len(calls)


def unpaid(x: Array, black_boxes: Sequence[BlackBox], cache: OutputCache) -> set[tuple[int, bytes]]:
    """The calls that a whole evaluation of x still takes."""
    keys = ((index, box.key(x)) for index, box in enumerate(black_boxes) if box.admits(x))
    return {key for key in keys if not cache.has(*key)}
