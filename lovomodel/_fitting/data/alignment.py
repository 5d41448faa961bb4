"""Pairing rows and columns that have labels. Without labels they are paired by position."""

import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np

from lovomodel._errors import UsageError
from lovomodel._fitting.data.frames import has_index


def common_index(given: Sequence[tuple[str, Any]], count: int) -> Any:
    """The pandas index of the rows, if any. Pairing by position is only safe if all agree."""
    parts = list(_parts(given))
    _check_axes([pair for pair in parts if _is_labelled(pair[1])])
    indexed = [pair for pair in parts if has_index(pair[1]) and len(pair[1]) == count]
    if not indexed:
        return None
    first, index = indexed[0][0], indexed[0][1].index
    for name, other in indexed:
        if not other.index.equals(index):
            raise _unpaired(name, first)
    return index


def column_order(names: Sequence[Any], wanted: Sequence[Any] | None, owner: str) -> list[int]:
    """The position among `names` of each of y's columns."""
    if not wanted or len(wanted) != len(names) or list(names) == list(wanted):
        return list(range(len(names)))
    if set(names) == set(wanted) and len(set(names)) == len(names):
        return [names.index(name) for name in wanted]
    for name, own in zip(names, wanted, strict=True):
        if not _mentions(name, own) and any(_mentions(name, other) for other in wanted):
            raise UsageError(
                f"{owner} has the label {name!r} where y has {own!r}. Give it the labels of y's "
                f"columns, or put it in their order: {list(wanted)!r:.200}"
            )
    return list(range(len(names)))


class RowOrder:
    """Puts a model's values back in the order of x, if their index shows that it changed that.

    Args:
        index: The pandas index of the rows that the model gets, or `None`.
        predictors: Each predictor's values in those rows, by which a model may index its own.
        is_seen: Whether the model gets the index too, as part of a frame.
    """

    def __init__(self, index: Any, predictors: Sequence[Any], is_seen: bool) -> None:
        self._index, self._is_seen = index, is_seen
        self._keys = [*([] if index is None else [index]), *predictors]

    def restore(self, returned: Any) -> Any:
        """Raises `UsageError` if the labels leave the order in doubt."""
        if isinstance(returned, Mapping):
            return {name: self.restore(part) for name, part in returned.items()}
        if isinstance(returned, list | tuple) and any(map(_is_labelled, returned)):
            return (tuple if isinstance(returned, tuple) else list)(map(self.restore, returned))
        index = next(iter(_axes(returned).values()), None) if _is_labelled(returned) else None
        if index is None or is_default(index):
            return returned
        own = self._index
        is_like_own = own is not None and (index.names, index.dtype) == (own.names, own.dtype)
        if is_like_own and index.equals(own):
            return returned
        keys = [key for key in self._keys if len(key) == len(index) and _all_in(index, key)]
        # A predictor may happen to have the labels' values, as days from 0 do.
        if len(keys) > 1 and keys[0] is own:
            keys = keys[:1] if is_like_own and self._is_seen else keys[1:]
        if all(np.array_equal(index, key) for key in keys):
            return returned
        orders = [index.get_indexer(key) for key in keys] if index.is_unique else []
        if not orders or any(not np.array_equal(order, orders[0]) for order in orders):
            raise UsageError(
                "it returned rows in another order than those of x, and their index does not say "
                "which is which. Give x an index of unique names, or return an array in its order"
            )
        return (returned.iloc if has_index(returned) else returned)[orders[0]]


def is_default(index: Any) -> bool:
    """Whether it is the 0, 1, 2, ... that pandas gives to values without labels."""
    return is_range(index) and (index.start, index.step) == (0, 1)


def is_range(index: Any) -> bool:
    return type(index).__name__ == "RangeIndex"


def _all_in(index: Any, labels: Any) -> bool:
    try:
        return bool(index.isin(labels).all())
    except (TypeError, ValueError):  # an index of several levels takes only tuples
        return False


def _mentions(label: Any, name: Any) -> bool:
    """Whether a label such as "Volts_err" refers to the column "volts"."""
    if not (isinstance(label, str) and isinstance(name, str) and name):
        return False
    return bool(re.search(rf"(?<![^\W_]){re.escape(name)}(?![^\W_])", label, re.IGNORECASE))


def _parts(given: Sequence[tuple[str, Any]]) -> Iterator[tuple[str, Any]]:
    for name, value in given:
        if isinstance(value, Mapping):
            yield from ((f"{name}[{key!r}]", part) for key, part in value.items())
        else:
            yield name, value


def _check_axes(labelled: list[tuple[str, Any]]) -> None:
    """Refuse arrays with named axes that have the same axes, or labels on one, in another order."""
    for (first, one), (name, other) in combinations(labelled, 2):
        if has_index(one) and has_index(other):
            continue
        own, others = _axes(one), _axes(other)
        if set(own) == set(others) and list(own) != list(others):
            raise UsageError(
                f"{name} has the axes {list(others)} and {first} has {list(own)}. "
                "Transpose one, so that they are in the same order."
            )
        pairs = [(own[axis], others[axis]) for axis in own if axis in others]
        for left, right in pairs or zip(own.values(), others.values(), strict=False):
            is_alike = left is not None and right is not None and len(left) == len(right)
            if is_alike and not left.equals(right) and _all_in(left, right):
                raise _unpaired(name, first)


def _is_labelled(value: Any) -> bool:
    return has_index(value) or (hasattr(value, "indexes") and hasattr(value, "dims"))


def _axes(value: Any) -> dict[Any, Any]:
    """The labels along each axis, by its name."""
    if has_index(value):
        return {value.index.name: value.index}
    return {axis: value.indexes.get(axis) for axis in value.dims}


def _unpaired(name: str, first: str) -> UsageError:
    return UsageError(
        f"{name} and {first} have different indexes, so their rows may not match. Take "
        "both from one table, or pass .to_numpy() of one to pair the rows by position."
    )
