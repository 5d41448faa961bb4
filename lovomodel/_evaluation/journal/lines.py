"""The lines of a journal, however an editor has saved it."""

import re
from collections.abc import Iterator
from typing import IO, NamedTuple

from lovomodel._text import HEAD_BYTES, encoding_of

# In bytes. Most lines are shorter; for a longer one, each read is twice the last.
_FIRST_READ = 1024
# CR CR LF is what a second conversion to CRLF leaves.
_LINE_END = re.compile(r"\r{0,2}\n|\r")


class JournalLine(NamedTuple):
    """A line without its `ending`, which is empty at the end of the file.

    Attributes:
        start: Its position in bytes.
        stop: The position of the next line.
        is_too_long: Then `text` is only its beginning, and no other line follows.
    """

    text: str
    ending: str
    start: int
    stop: int
    is_too_long: bool = False


class Lines:
    """Splits at LF, CRLF and CR. Every read seeks first, so readers may take turns."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        file.seek(0)
        self.encoding = encoding_of(file.read(HEAD_BYTES))
        self._unit = self.encoding.unit
        self._breaks = [character.encode(self.encoding.codec) for character in "\n\r"]

    def from_position(self, position: int, longest: int) -> Iterator[JournalLine]:
        while (line := self.at(position, longest)).stop > position or line.is_too_long:
            yield line
            if line.is_too_long or not line.ending:
                return  # a run that is writing now may finish this line before the next read
            position = line.stop

    def at(self, start: int, longest: int) -> JournalLine:
        """The line that begins here, of at most so many characters."""
        length = self._length(start, longest * self._unit)
        self._file.seek(start)
        if length is None:
            return JournalLine(self._decode(self._file.read(_FIRST_READ)), "", start, start, True)
        text = self._decode(self._file.read(length))
        found = _LINE_END.match(self._decode(self._file.read(3 * self._unit)))
        ending = found[0] if found else ""
        return JournalLine(text, ending, start, start + length + len(ending) * self._unit)

    def _length(self, start: int, longest: int) -> int | None:
        """The bytes before the next line break, found without holding them."""
        self._file.seek(start)
        length, size = 0, _FIRST_READ
        while length <= longest:
            block = self._file.read(size)
            breaks = [at for mark in self._breaks if (at := self._find(block, mark)) >= 0]
            length += min(breaks, default=len(block))
            if breaks or len(block) < size:
                return length if length <= longest else None
            size = min(2 * size, _FIRST_READ**2)
        return None

    def _find(self, block: bytes, mark: bytes) -> int:
        at = block.find(mark)
        while at > 0 and at % self._unit:
            at = block.find(mark, at + 1)
        return at

    def _decode(self, data: bytes) -> str:
        return data.decode(self.encoding.codec, errors="replace")
