"""Every output of a run, so that no call is paid for twice."""

import copy
import pickle
import sys
import tempfile
from typing import IO, NamedTuple

import numpy as np

from lovomodel._arrays import Array
from lovomodel._caps import MIB
from lovomodel._problem.named_outputs import Named

_MEMORY_LIMIT = 64 * MIB
# An output of so few numbers takes about as much memory as the note of its place in the file.
_LARGEST_UNSPILLED = 16


class _Spilled(NamedTuple):
    position: int
    shape: tuple[int, ...]


class OutputCache:
    """Outputs by black box and point. Past `memory_limit` bytes they go to a temporary file."""

    def __init__(self, black_boxes: int, memory_limit: int = _MEMORY_LIMIT) -> None:
        self._outputs: list[dict[bytes, Array | _Spilled]] = [{} for _ in range(black_boxes)]
        self._named: dict[tuple[int, bytes], Array | _Spilled] = {}
        self._room = memory_limit
        self._file: IO[bytes] | None = None

    def has(self, black_box: int, key: bytes) -> bool:
        return key in self._outputs[black_box]

    def get(self, black_box: int, key: bytes) -> Array | None:
        return self._load(self._outputs[black_box].get(key))

    def named(self, black_box: int, key: bytes) -> Named:
        """All the outputs of a call by name; empty if it gave no mapping."""
        packed = self._load(self._named.get((black_box, key)))
        return {} if packed is None else pickle.loads(packed.tobytes())

    def put(self, black_box: int, key: bytes, output: Array, named: Named | None = None) -> None:
        self._outputs[black_box][key] = self._store(output)
        if named is not None:  # packed as an array, as it may hold whole meshes and need the file
            packed = pickle.dumps(named)
            padding = bytes(-len(packed) % output.itemsize)
            self._named[black_box, key] = self._store(np.frombuffer(packed + padding))

    def branch(self) -> "OutputCache":
        """A copy that can be added to. It reads this one's file, and is not to be closed."""
        other = copy.copy(self)
        other._outputs, other._room = [dict(outputs) for outputs in self._outputs], sys.maxsize
        other._named = dict(self._named)
        return other

    def is_constant(self) -> bool:
        """Whether some black box has repeated an output, and none has given two different ones.

        Calls that failed altogether do not count.
        """
        has_repeat = False
        for black_box, keys in enumerate(self._outputs):
            stored = (self.get(black_box, key) for key in keys)
            outputs = (out for out in stored if out is not None and np.isfinite(out).any())
            first = next(outputs, np.empty(0))
            for output in outputs:
                if not np.array_equal(output, first, equal_nan=True):
                    return False
                has_repeat = True
        return has_repeat

    def close(self) -> None:
        if self._file is not None:
            self._file.close()

    def _load(self, stored: Array | _Spilled | None) -> Array | None:
        if not isinstance(stored, _Spilled):
            return stored
        assert self._file is not None
        self._file.seek(stored.position)
        data = self._file.read(8 * int(np.prod(stored.shape)))
        return np.frombuffer(data).reshape(stored.shape)

    def _store(self, output: Array) -> Array | _Spilled:
        output.flags.writeable = False
        self._room -= output.nbytes
        is_worth_spilling = self._room < 0 and output.size > _LARGEST_UNSPILLED
        return self._spill(output) if is_worth_spilling else output

    def _spill(self, output: Array) -> Array | _Spilled:
        try:
            if self._file is None:
                self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
            position = self._file.seek(0, 2)
            if self._file.write(output.tobytes()) == output.nbytes:
                return _Spilled(position, output.shape)
        except OSError:
            pass
        return output  # a full disk costs memory, not work
