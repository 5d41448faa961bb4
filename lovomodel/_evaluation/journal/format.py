"""The lines of a journal. docs/formats.md describes them."""

import json
import math
import re
import zlib
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from lovomodel._arrays import Array
from lovomodel._caps import LARGEST_TEXT, MIB, MOST_NUMBERS
from lovomodel._errors import JournalError
from lovomodel._evaluation.call import Outcome
from lovomodel._evaluation.journal import damage
from lovomodel._evaluation.journal.damage import Damage
from lovomodel._evaluation.journal.header import (
    FORMAT,
    FORMAT_VERSION,
    Digests,
    header_of,
    read_black_boxes,
    read_count,
    read_digests,
    read_slots,
)
from lovomodel._evaluation.journal.lines import JournalLine, Lines
from lovomodel._evaluation.journal.origin import Origin
from lovomodel._evaluation.journal.values import (
    as_bytes,
    decode_array,
    decode_named,
    encode_array,
    encode_named,
)
from lovomodel._problem.black_box import BlackBox
from lovomodel._problem.flat_problem import FlatProblem, Slot
from lovomodel._text import PADDING, decode

_OPENING = f'{{"format":"{FORMAT}"'
# The rest of a longer error would only fill the disk.
_LONGEST_ERROR = 100_000
# A line may hold this much besides its numbers, as version 1 did not shorten errors.
_SPARE_LENGTH = 16 * MIB
# Parsed numbers take ten times the memory of their text, so a line may hold only so many extra.
_SPARE_NUMBERS = 1_000_000
# The characters of a number in digits, and in base64.
_AS_DIGITS, _AS_BASE64 = 26, 11
# This much of its beginning shows what kind of file it is.
_BEGINNING_BYTES = 4096
_BLANK = f" \t\f\v\ufeff{PADDING}"
_DAMAGE = (Damage, ValueError, KeyError, TypeError, AttributeError, OverflowError, RecursionError)


class Entry(NamedTuple):
    """One call in the user's units and sign, with the `keep` of the run that made it.

    Attributes:
        number: Its place among the calls of its origin, from 1; or 0 if that is not recorded.
        is_worst: Whether that run had `combine="worst"`.
    """

    black_box: int
    x: Array
    outcome: Outcome
    keep: int
    origin: Origin
    number: int
    is_worst: bool = False


def encode_header(problem: FlatProblem, digests: Sequence[Digests]) -> bytes:
    return _line(header_of(problem, digests))


def encode_call(name: str, entry: Entry) -> bytes:
    x, outcome = entry.x, entry.outcome
    record: dict[str, Any] = {"component": name, "x": x.tolist()}
    if outcome.output is None:
        record["error"] = outcome.cause[:_LONGEST_ERROR]
        record |= {"lost": True} if outcome.is_lost else {}
    else:
        record["output"] = encode_array(outcome.output)
        record |= {} if outcome.named is None else {"outputs": encode_named(outcome.named)}
    record |= {"keep": entry.keep} | ({"combine": "worst"} if entry.is_worst else {})
    record |= entry.origin.as_keys()
    record |= {"number": entry.number} if entry.number else {}
    return _line(record | {"crc32": _checksum(name, x, outcome)})


class Reader:
    """Reads a journal one line at a time.

    Attributes:
        slots: The variables of its problem.
        black_boxes: They cannot be called. Empty if no header is written yet.
        digests: For each black box, those of its arguments and templates.
        maximize: Whether its problem is maximised.
        end: The position after the last sound line read.
        is_ended: Whether that line has its line end.
    """

    def __init__(self, file: IO[bytes], path: Path) -> None:
        self._file, self._path, self._lines = file, path, Lines(file)
        self.slots: dict[str, Slot] = {}
        self.black_boxes: list[BlackBox] = []
        self.digests: list[Digests] = []
        self.maximize = False
        self.end, self.is_ended = 0, True
        self._number, self._ending, self._codec = 0, "\n", "utf-8"
        self._size = 0
        self._find_header()
        self._indices = {black_box.name: index for index, black_box in enumerate(self.black_boxes)}
        widest = max((black_box.size for black_box in self.black_boxes), default=0)
        if any(black_box.specification for black_box in self.black_boxes):
            widest += MOST_NUMBERS
        self._most_numbers = self._size + widest + _SPARE_NUMBERS
        has_rows = any(black_box.kind == "residuals" for black_box in self.black_boxes)
        outputs = _AS_BASE64 * MOST_NUMBERS if has_rows else _AS_DIGITS * widest
        self._longest = _SPARE_LENGTH + _AS_DIGITS * self._size + outputs

    def entries(self) -> Iterator[tuple[int, Entry]]:
        """Each call that is not yet read, with its position, up to a torn last line."""
        lines = self._lines.from_position(self.end, self._longest) if self.black_boxes else iter(())
        for line in lines:
            if text := line.text.strip(_BLANK):
                try:
                    entry = self._decode(text, line)
                except _DAMAGE as error:
                    is_unparsed = isinstance(error, json.JSONDecodeError)
                    if is_unparsed and _is_torn(line) and all(map(_is_blank, lines)):
                        return
                    raise self._damage(damage.diagnose(text, error)) from error
                yield line.start, entry
            elif line.is_too_long:
                raise self._damage(self._too_long())
            elif not line.ending:
                return
            self._move_past(line)

    def entry_at(self, position: int) -> Entry:
        line = self._lines.at(position, self._longest)
        try:
            return self._decode(line.text.strip(_BLANK), line)
        except _DAMAGE as error:
            raise JournalError(f"The journal {self._path} changed while it was read.") from error

    def as_saved(self, lines: bytes) -> bytes:
        """Our lines in this file's own encoding and line ends."""
        if (self._codec, self._ending) == ("utf-8", "\n"):
            return lines
        return lines.decode().replace("\n", self._ending).encode(self._codec)

    def _move_past(self, line: JournalLine) -> None:
        self.end, self.is_ended, self._number = line.stop, bool(line.ending), self._number + 1

    def _find_header(self) -> None:
        lines = self._lines.from_position(len(self._lines.encoding.mark), LARGEST_TEXT)
        for line in lines:
            if line.text.strip(" \t\ufeff") or line.is_too_long:
                break
            self._number += 1
        else:
            return
        text = line.text.strip(_BLANK)
        try:
            self._read_header(text, line)
        except _DAMAGE as error:
            is_begun = bool(text) and text[: len(_OPENING)] == _OPENING[: len(text)]
            is_cut = isinstance(error, json.JSONDecodeError) or FORMAT not in text
            if is_begun and is_cut and not line.ending and _is_torn(line):
                return
            if FORMAT not in text:
                raise self._no_journal() from None
            found = damage.diagnose(text, error)
            advice = "Restore a copy" if found.advice == damage.DELETE_LINE else found.advice
            raise self._damage(Damage(found.cause, advice)) from error
        self._move_past(line)
        self._ending, self._codec = line.ending or "\n", self._lines.encoding.codec

    def _read_header(self, text: str, line: JournalLine) -> None:
        if FORMAT not in text or line.is_too_long:
            raise Damage(f"it is longer than the limit of {LARGEST_TEXT // MIB} MiB")
        header = json.loads(text)
        if read_count(header, "format_version") > FORMAT_VERSION:
            raise JournalError(
                f"The journal {self._path} has format {header['format_version']}, which is "
                f"newer than {FORMAT_VERSION}. Upgrade lovomodel to read it."
            )
        self.maximize = header.get("maximize") is True  # format 1 has no such key
        self.slots = read_slots(header["variables"])
        self._size = sum(math.prod(slot.shape) for slot in self.slots.values())
        self.black_boxes = read_black_boxes(header["components"], self._size)
        self.digests = [read_digests(item) for item in header["components"]]

    def _decode(self, text: str, line: JournalLine) -> Entry:
        if line.is_too_long:
            raise self._too_long()
        if len(text) > self._most_numbers and _count_numbers(text) > self._most_numbers:
            raise Damage("it holds far more numbers than any call of this problem")
        record = json.loads(text)
        if not isinstance(record, dict):
            raise Damage(f"{text[:40]!r} is no record")
        if "format" in record:
            raise Damage("it is a second header, as where two journals are joined")
        name, x = record["component"], np.array(record["x"], dtype=float).ravel()
        if name not in self._indices:
            raise Damage(f"its component {name!r:.60} is not in the header")
        if x.size != self._size:
            raise Damage(f"its x has {x.size} entries, and the header has {self._size}")
        index, outcome = self._indices[name], _outcome(record)
        if record["crc32"] != _checksum(name, x, outcome):
            raise Damage("its numbers do not match its checksum, so one was edited or rounded")
        size = self.black_boxes[index].size
        if outcome.output is not None and len(outcome.output) != size:
            raise Damage(f"its output has {len(outcome.output)} rows, and the header has {size}")
        keep, number = int(record["keep"]), int(record.get("number", 0))
        if (combine := record.get("combine", "sum")) not in ("sum", "worst"):
            raise Damage(f'its combine is {combine!r:.60}, and not "sum" or "worst"')
        return Entry(index, x, outcome, keep, Origin.read(record), number, combine == "worst")

    def _too_long(self) -> Damage:
        return Damage(f"it is longer than the limit of {self._longest // MIB} MiB")

    def _damage(self, found: Damage) -> JournalError:
        return JournalError(
            f"The journal {self._path} is damaged at line {self._number + 1}: {found.cause}. "
            f"{found.advice}, or choose another path."
        )

    def _no_journal(self) -> JournalError:
        self._file.seek(0)
        head = self._file.read(_BEGINNING_BYTES)
        cause = damage.why_no_journal(head, decode(head), FORMAT)
        return JournalError(f"{self._path} is not a lovomodel journal: {cause}.")


def holds_calls(path: Path) -> bool:
    """Whether a file begins like a journal, even a damaged one. Raises `OSError`."""
    with path.open("rb") as file:
        text = decode(file.read(_BEGINNING_BYTES))
    return bool(re.search(rf'"format"\s*:\s*"{FORMAT}"', text)) or damage.holds_a_call(text)


def _is_blank(line: JournalLine) -> bool:
    return not (line.is_too_long or line.text.strip(_BLANK))


def _is_torn(line: JournalLine) -> bool:
    return not line.is_too_long and damage.is_torn(line.text, bool(line.ending))


def _count_numbers(text: str) -> int:
    """About how many, without parsing them. The commas of an error's text do not count."""
    error = text.find('"error"')
    return text.count(",", 0, len(text) if error < 0 else error)


def _outcome(record: Mapping[str, Any]) -> Outcome:
    if "error" in record:
        return Outcome(cause=str(record["error"]), is_lost=bool(record.get("lost")))
    named = decode_named(record["outputs"]) if "outputs" in record else None
    return Outcome(decode_array(record["output"]), named=named)


def _line(record: Mapping[str, Any]) -> bytes:
    return json.dumps(record, separators=(",", ":"), allow_nan=False).encode() + b"\n"


def _checksum(name: str, x: Array, outcome: Outcome) -> int:
    parts = [name.encode(), as_bytes(x)]
    if outcome.output is not None:
        parts.append(as_bytes(outcome.output))
        # Sorted, as a tool may reorder the keys.
        for key, value in sorted((outcome.named or {}).items()):
            if isinstance(value, float | np.ndarray):
                parts += [key.encode(errors="replace"), as_bytes(value)]
    return zlib.crc32(b"".join(parts))
