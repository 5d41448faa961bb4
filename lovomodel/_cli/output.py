"""What the command writes, and its exit codes."""

import json
import os
import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from enum import IntEnum

from lovomodel._tables import printable, printable_lines


class ExitCode(IntEnum):
    RESULT = 0
    FAILED = 1
    MISTAKE = 2  # as argparse uses it
    NO_SUCCESS = 3
    INTERRUPTED = 130  # as shells report Ctrl-C


def complain(message: str) -> None:
    print(f"lovomodel: error: {printable_lines(message)}", file=sys.stderr)


def terminal_json(text: str) -> str:
    """The same JSON, with the control characters that it need not escape escaped too."""
    return re.sub(r"[^ -~]", lambda c: _escaped(c[0]), text)


def _escaped(character: str) -> str:
    return character if character.isprintable() else json.dumps(character)[1:-1]


@contextmanager
def warnings_as_lines() -> Iterator[None]:
    """Show each warning once and without a line of source, which a problem file does not have."""
    with warnings.catch_warnings(record=True) as caught:
        yield
    for message in dict.fromkeys(str(warning.message) for warning in caught):
        print(f"lovomodel: warning: {printable(message)}", file=sys.stderr)


@contextmanager
def stdout_reserved() -> Iterator[None]:
    """Send what users' code prints, compiled code included, to standard error."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        _flush_c_streams()
        os.dup2(saved, 1)
        os.close(saved)


def _flush_c_streams() -> None:
    if sys.platform != "win32":
        import ctypes

        ctypes.CDLL(None).fflush(None)
