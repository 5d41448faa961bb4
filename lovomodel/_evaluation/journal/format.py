"""The lines of a journal. docs/formats.md describes them."""

import base64
import json
import math
import zlib
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from lovomodel._arrays import Array
from lovomodel._errors import JournalError
from lovomodel._evaluation.call import Outcome
from lovomodel._problem.black_box import BlackBox
from lovomodel._problem.flat_problem import Slot

FORMAT = "lovomodel-journal"
FORMAT_VERSION = 2

_OPENING = f'{{"format":"{FORMAT}"'.encode()
# Longer outputs are written as bytes: half the size of digits, and many times as fast.
_LONGEST_AS_TEXT = 1000
_DAMAGE = (ValueError, KeyError, TypeError, AttributeError, OverflowError, RecursionError)


class Entry(NamedTuple):
    """One call in the user's units and sign, with the `keep` of the run that made it."""

    black_box: int
    x: Array
    outcome: Outcome
    keep: int


def encode_header(
    slots: Mapping[str, Slot], black_boxes: Sequence[BlackBox], maximize: bool
) -> bytes:
    variables = [{"name": name, "shape": slot.shape} for name, slot in slots.items()]
    components = [
        {"name": black_box.name, "kind": black_box.kind, "size": black_box.size}
        | ({} if black_box.support is None else {"support": black_box.support.tolist()})
        for black_box in black_boxes
    ]
    version = {"format": FORMAT, "format_version": FORMAT_VERSION}
    return _line(version | {"maximize": maximize, "variables": variables, "components": components})


def encode_call(name: str, x: Array, outcome: Outcome, keep: int) -> bytes:
    record: dict[str, Any] = {"component": name, "x": x.tolist()}
    output = outcome.output
    if output is None:
        record |= {"error": outcome.cause} | ({"lost": True} if outcome.is_lost else {})
    elif output.size > _LONGEST_AS_TEXT:
        data = base64.b64encode(output.astype("<f8").tobytes()).decode()
        record["output"] = {"shape": output.shape, "base64": data}
    else:
        record["output"] = json_numbers(output)
    return _line(record | {"keep": keep, "crc32": _checksum(name, x, output)})


def json_numbers(value: Array | float) -> Any:
    """Nested lists with strings for inf and NaN, which every JSON parser can read."""
    array = np.asarray(value)
    if np.isfinite(array).all():
        return array.tolist()
    entries = array.astype(object)
    entries[np.isnan(array)] = "NaN"
    entries[array == np.inf] = "Infinity"
    entries[array == -np.inf] = "-Infinity"
    return entries.tolist()


class Reader:
    """Reads a journal one line at a time.

    Attributes:
        slots: The variables of its problem.
        black_boxes: They cannot be called. Empty if no header is written yet.
        maximize: Whether its problem is maximised.
        end: The position after the last sound line read.
    """

    def __init__(self, file: IO[bytes], path: Path) -> None:
        self._file, self._path = file, path
        self.slots: dict[str, Slot] = {}
        self.black_boxes: list[BlackBox] = []
        self.maximize = False
        self.end = 0
        line = file.readline()
        is_torn = line[: len(_OPENING)] == _OPENING[: len(line)] and not line.endswith(b"\n")
        if not is_torn:
            self._read_header(line)
            self.end = len(line)
        self._size = sum(math.prod(slot.shape) for slot in self.slots.values())
        self._indices = {black_box.name: index for index, black_box in enumerate(self.black_boxes)}

    def entries(self) -> Iterator[tuple[int, Entry]]:
        """Each call with its position, up to a torn last line."""
        lines = enumerate(self._file if self.black_boxes else (), start=2)
        for number, line in lines:
            if line.strip():
                try:
                    entry = self._decode(line)
                except _DAMAGE as error:
                    # A run that is writing now may finish a line between two reads.
                    is_unparsed = isinstance(error, json.JSONDecodeError | UnicodeDecodeError)
                    if not line.endswith(b"\n") or (is_unparsed and _are_blank(lines)):
                        return
                    raise self._damage(number) from error
                yield self.end, entry
            self.end += len(line)

    def entry_at(self, position: int) -> Entry:
        self._file.seek(position)
        try:
            return self._decode(self._file.readline())
        except _DAMAGE as error:
            raise JournalError(f"The journal {self._path} changed while it was read.") from error

    def _read_header(self, line: bytes) -> None:
        if FORMAT.encode() not in line:
            raise JournalError(f"{self._path} is not a lovomodel journal. Choose another path.")
        try:
            header = json.loads(line)
            if header["format_version"] > FORMAT_VERSION:
                raise JournalError(
                    f"The journal {self._path} has format {header['format_version']}, which is "
                    f"newer than {FORMAT_VERSION}. Upgrade lovomodel to read it."
                )
            self.maximize = header.get("maximize") is True  # format 1 has no such key
            self.slots = _slots(header["variables"])
            self.black_boxes = _black_boxes(header["components"])
        except _DAMAGE as error:
            raise self._damage(1) from error

    def _decode(self, line: bytes) -> Entry:
        record = json.loads(line)
        name, x = record["component"], np.array(record["x"], dtype=float).reshape(self._size)
        if "error" in record:
            outcome = Outcome(cause=str(record["error"]), is_lost=bool(record.get("lost")))
        elif isinstance(stored := record["output"], dict):
            data = np.frombuffer(base64.b64decode(stored["base64"]), dtype="<f8")
            outcome = Outcome(data.astype(float).reshape(stored["shape"]))
        else:
            outcome = Outcome(np.array(stored, dtype=float))
        if record["crc32"] != _checksum(name, x, outcome.output):
            raise ValueError("wrong checksum")
        index = self._indices[name]
        if outcome.output is not None and len(outcome.output) != self.black_boxes[index].size:
            raise ValueError("wrong size")
        return Entry(index, x, outcome, int(record["keep"]))

    def _damage(self, number: int) -> JournalError:
        repair = "Delete that line to keep the other calls" if number > 1 else "Restore a copy"
        return JournalError(
            f"The journal {self._path} is damaged at line {number}. {repair}, "
            "or choose another path."
        )


def _are_blank(lines: Iterator[tuple[int, bytes]]) -> bool:
    return not any(line.strip() for _, line in lines)


def _slots(variables: list[dict[str, Any]]) -> dict[str, Slot]:
    slots, first = {}, 0
    for variable in variables:
        shape = tuple(map(int, variable["shape"]))
        slots[variable["name"]] = Slot(slice(first, first + math.prod(shape)), shape)
        first += math.prod(shape)
    return slots


def _black_boxes(components: list[dict[str, Any]]) -> list[BlackBox]:
    black_boxes, first = [], 0
    for item in components:
        support = np.array(item["support"], dtype=np.intp) if "support" in item else None
        black_boxes.append(
            BlackBox(item["name"], _absent, item["kind"], item["size"], first, support)
        )
        first += item["size"]
    if not black_boxes:
        raise ValueError("no components")
    return black_boxes


def _absent(x: Array) -> object:
    raise JournalError("A journal holds the outputs of black boxes, not their functions.")


def _line(record: Mapping[str, Any]) -> bytes:
    return json.dumps(record, separators=(",", ":"), allow_nan=False).encode() + b"\n"


def _checksum(name: str, x: Array, output: Array | None) -> int:
    numbers = x if output is None else np.concatenate([x, output.ravel()])
    numbers = np.where(np.isnan(numbers), np.nan, numbers)  # text keeps no sign of a NaN
    return zlib.crc32(name.encode() + numbers.astype("<f8").tobytes())
