"""Reading TOML as people really save it."""

import re
import tomllib
from pathlib import Path
from typing import Any

from lovomodel._errors import UsageError
from lovomodel._evaluation.command.text import UNDECODED, decode

# What word processors and locales do to a line, and the cure. The first that matches is told.
_SLIPS = (
    (UNDECODED, "save the file as UTF-8"),
    ("[“”„‘’]", "use straight quotes"),
    ("[\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}]", "replace the no-break space by a plain one"),
    ("[\N{MINUS SIGN}\N{EN DASH}]", "write a minus as a plain hyphen"),
    (r'"[^"]*\\', "write a path or pattern with backslashes in 'single quotes'"),
    (r"=\s*[+-]?\d+,\d", "write a decimal point, or put a list in [brackets]"),
    (r"(?<![\w.])\.\d|\d\.(?!\w)", "write digits on both sides of a decimal point"),
    (r"\b(None|null)\b", "leave the field out, or write inf or -inf"),
)


def read_toml(path: Path) -> dict[str, Any]:
    try:
        text = decode(path.read_bytes())
    except OSError as error:
        raise UsageError(error.strerror or str(error)) from None
    try:
        document = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise UsageError(f"not valid TOML: {error}{_show_line(text, str(error))}") from None
    # A code page does no harm in comments. In a value, no guess is safe.
    if UNDECODED in repr(document):
        number, line = max(enumerate(text.split("\n"), start=1), key=_suspicion)
        raise UsageError(
            f"line {number} is not UTF-8, and its encoding (a Windows code page?) cannot be "
            f"told: {line.strip()!r}. Save the file as UTF-8"
        )
    return document


def _suspicion(numbered: tuple[int, str]) -> tuple[bool, bool]:
    """Most for an undecoded letter before any `#`, which may also stand inside a string."""
    return UNDECODED in numbered[1].partition("#")[0], UNDECODED in numbered[1]


def _show_line(text: str, message: str) -> str:
    place = re.search(r"at line (\d+)", message)
    if place is None:
        return ""
    line = text.split("\n")[int(place[1]) - 1].strip(" \t")
    cures = [f"; {cure}" for slip, cure in _SLIPS if re.search(slip, line)]
    return f" in {line[:120]!r}{cures[0] if cures else ''}"
