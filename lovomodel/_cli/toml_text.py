"""Reading a TOML file in any common encoding, with advice for common mistakes."""

import re
import tomllib
from pathlib import Path
from typing import Any

from lovomodel._caps import DEEPEST_NESTING, LARGEST_PROBLEM_FILE, MIB
from lovomodel._errors import UsageError
from lovomodel._text import UNDECODED, decode

# What word processors and locales do to a line, with advice. The first that matches is shown.
_MISTAKES = (
    (UNDECODED, "save the file as UTF-8"),
    ("[“”„‘’]", "use straight quotes"),
    ("[\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}]", "replace the no-break space by a plain one"),
    ("[\N{MINUS SIGN}\N{EN DASH}]", "write a minus as a plain hyphen"),
    (r'"[^"]*\\', "write a path or pattern with backslashes in 'single quotes'"),
    (r"=\s*[+-]?\d+,\d", "write a decimal point, or put a list in [brackets]"),
    (r"(?<![\w.])\.\d|\d\.(?!\w)", "write digits on both sides of a decimal point"),
    (r"\b(None|null)\b", "leave the field out, or write inf or -inf"),
)
# An `Intersection` is a table in a list, and the innermost set holds a matrix.
_DEEPEST = 2 * DEEPEST_NESTING + 10
_TOO_DEEP = f"its tables or lists are nested too deeply; the limit is {DEEPEST_NESTING} levels"
# The parser's time and memory grow with the square of the parts of a dotted key.
_LONG_KEY = re.compile(rf"^[ \t\[]*+(?:[\w\"'-]++[ \t]*+\.[ \t]*+){{{_DEEPEST}}}", re.MULTILINE)


def read_toml(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            data = file.read(LARGEST_PROBLEM_FILE + 1)
    except OSError as error:
        raise UsageError(error.strerror or str(error)) from None
    if len(data) > LARGEST_PROBLEM_FILE:
        raise UsageError(
            f"it is above the limit of {LARGEST_PROBLEM_FILE // MIB} MiB for a problem file; "
            "load large data in a script"
        )
    text = decode(data)
    if _LONG_KEY.search(text):
        raise UsageError(_TOO_DEEP)
    try:
        document = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise UsageError(f"not valid TOML: {error}{_show_line(text, str(error))}") from None
    except RecursionError:
        raise UsageError(_TOO_DEEP) from None
    except ValueError as error:  # an integer of thousands of digits
        raise UsageError(f"not valid TOML: {error}") from None
    if _is_too_deep(document):
        raise UsageError(_TOO_DEEP)
    # A code page does no harm in comments. In a value, no guess is safe.
    if UNDECODED in repr(document):
        number, line = max(enumerate(text.split("\n"), start=1), key=_suspicion)
        raise UsageError(
            f"line {number} is not UTF-8, and its encoding (a Windows code page?) cannot be "
            f"told: {line.strip()!r}. Save the file as UTF-8"
        )
    return document


def _is_too_deep(document: dict[str, Any]) -> bool:
    level: list[Any] = [document]
    for _ in range(_DEEPEST):
        inner = (v for item in level for v in (item.values() if isinstance(item, dict) else item))
        level = [value for value in inner if isinstance(value, dict | list)]
    return bool(level)


def _suspicion(numbered: tuple[int, str]) -> tuple[bool, bool]:
    """Most for an undecoded letter before any `#`, which may also stand inside a string."""
    return UNDECODED in numbered[1].partition("#")[0], UNDECODED in numbered[1]


def _show_line(text: str, message: str) -> str:
    place = re.search(r"at line (\d+)", message)
    if place is None:
        return ""
    line = text.split("\n")[int(place[1]) - 1].strip(" \t")
    advice = [f"; {fix}" for mistake, fix in _MISTAKES if re.search(mistake, line[:1000])]
    return f" in {line[:120]!r}{advice[0] if advice else ''}"
