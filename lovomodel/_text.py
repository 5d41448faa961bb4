"""Decoding text in the encodings and line ends that editors and programs use."""

import codecs
import re
from typing import NamedTuple

# Longest first: the UTF-32 mark begins with the UTF-16 one.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
)
_MARK = "\N{ZERO WIDTH NO-BREAK SPACE}"
UNDECODED = "\N{REPLACEMENT CHARACTER}"
# DOS ends a file with Ctrl-Z, and a power cut or a fixed record length leaves zeros.
PADDING = "\x1a\x00"
# This much of its beginning tells a file's encoding.
HEAD_BYTES = 200


class Encoding(NamedTuple):
    """A codec that reads and writes no byte-order mark, and the mark that the file begins with."""

    codec: str
    mark: bytes = b""

    @property
    def unit(self) -> int:
        """The bytes of an ASCII character."""
        return len(" ".encode(self.codec))


def encoding_of(head: bytes) -> Encoding:
    """A code page cannot be told, and counts as UTF-8."""
    for mark, codec in _MARKS:
        if head.startswith(mark):
            return Encoding(codec, mark)
    # Without a mark, UTF-16 shows as a zero beside each ASCII character.
    even, odd = head[0:HEAD_BYTES:2], head[1:HEAD_BYTES:2]
    if 2 * odd.count(0) > len(odd) and 4 * even.count(0) < len(even):
        return Encoding("utf-16-le")
    if 2 * even.count(0) > len(even) and 4 * odd.count(0) < len(odd):
        return Encoding("utf-16-be")
    return Encoding("utf-8")


def decode(data: bytes, encoding: Encoding | None = None) -> str:
    """Text with `\\n` line ends. The letters of a code page become `UNDECODED`."""
    text = data.decode((encoding or encoding_of(data)).codec, errors="replace")
    text = text.replace(_MARK, "").rstrip(PADDING)
    return re.sub(r"\r+\n?", "\n", text) if "\r" in text else text


def without_mark(saved: str | bytes | bytearray) -> str | bytes | bytearray:
    """Saved JSON as parsers take it: text or UTF-8, with no byte-order mark."""
    if isinstance(saved, str):
        # The second is the mark as `read_text` gives it on Windows.
        return saved.removeprefix(_MARK).removeprefix(codecs.BOM_UTF8.decode("cp1252"))
    if not isinstance(saved, bytes | bytearray):
        return saved  # the parser says what is wrong with it
    codec, mark = encoding_of(bytes(saved[:HEAD_BYTES]))
    rest = saved[len(mark) :]
    return rest if codec == "utf-8" else rest.decode(codec, errors="replace")
