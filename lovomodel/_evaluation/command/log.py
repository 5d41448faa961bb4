"""What a program wrote, read from its end, so that a long log takes no memory."""

import os
import re
from typing import IO

from lovomodel._tables import printable_lines
from lovomodel._text import HEAD_BYTES, PADDING, decode, encoding_of

_COLOUR = re.compile(r"\x1b\[[0-9;?]*[A-Za-z]")
_BLANK = f" \t\r\n\f\v{PADDING}"
_BLOCK_BYTES = 2**16
# The most that a message shows of a stream.
_SHOWN_LINES, _SHOWN_BYTES = 10, 2000


class Log:
    """An open file of output. Positions are in bytes.

    Attributes:
        size: Its length.
        end: The position after its last character that is not blank.
    """

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        file.seek(0)
        self._encoding = encoding_of(file.read(HEAD_BYTES))
        self.size = file.seek(0, os.SEEK_END)
        self.end = self._last_written()

    def text(self, start: int, stop: int) -> str:
        """A part, without colour codes. Either edge may cut a line, or a letter beyond ASCII."""
        return _COLOUR.sub("", decode(self._bytes(start, stop), self._encoding))

    def tail(self, reach: int) -> str:
        return self.text(self.end - reach, self.end)

    def last_lines(self) -> str:
        """The end, fit for a message."""
        lines = self.tail(_SHOWN_BYTES).strip().split("\n")
        return printable_lines("\n".join(lines[-_SHOWN_LINES:]))

    def _bytes(self, start: int, stop: int) -> bytes:
        start, stop = (max(0, edge - edge % self._encoding.unit) for edge in (start, stop))
        self._file.seek(start)
        return self._file.read(stop - start)

    def _last_written(self) -> int:
        unit, codec = self._encoding.unit, self._encoding.codec
        for stop in range(self.size - self.size % unit, 0, -_BLOCK_BYTES):
            text = self._bytes(stop - _BLOCK_BYTES, stop).decode(codec, errors="replace")
            if written := len(text.rstrip(_BLANK)):
                return stop - unit * (len(text) - written)
        return 0
