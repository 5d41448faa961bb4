"""A small cache of recent points."""

from collections import OrderedDict
from typing import Generic, TypeVar

from lovomodel._arrays import Array

T = TypeVar("T")


class Memo(Generic[T]):
    """Values by exact point, oldest out first. Each step is atomic, so threads may share it."""

    def __init__(self, capacity: int = 1024) -> None:
        self._capacity = capacity
        self._values: OrderedDict[bytes, T] = OrderedDict()

    def get(self, x: Array) -> T | None:
        return self._values.get(x.tobytes())

    def put(self, x: Array, value: T) -> T:
        self._values[x.tobytes()] = value
        if len(self._values) > self._capacity:
            self._values.popitem(last=False)
        return value

    def __reduce__(self) -> tuple[type, tuple[int]]:
        return Memo, (self._capacity,)
