"""What the command writes, and its exit codes."""

import json
import logging
import os
import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from enum import IntEnum

from lovomodel._problem.status import Status
from lovomodel._solving.result import Result
from lovomodel._tables import printable, printable_lines


class ExitCode(IntEnum):
    RESULT = 0
    FAILED = 1
    MISTAKE = 2  # as argparse uses it
    NO_SUCCESS = 3
    INTERRUPTED = 130  # as shells report Ctrl-C


def exit_code(result: Result, requires_success: bool) -> ExitCode:
    if result.status is Status.INTERRUPTED:
        return ExitCode.INTERRUPTED
    if result.status in (Status.FAILED, Status.UNBOUNDED, Status.INFEASIBLE):
        return ExitCode.FAILED
    return ExitCode.NO_SUCCESS if requires_success and not result.success else ExitCode.RESULT


def complain(message: str) -> None:
    print(f"lovomodel: error: {printable_lines(message)}", file=sys.stderr)


def warn(message: str) -> None:
    print(f"lovomodel: warning: {printable(message)}", file=sys.stderr)


def terminal_json(text: str) -> str:
    """The same JSON with every control character escaped, even those that JSON allows."""
    return re.sub(r"[^ -~]", lambda c: _escaped(c[0]), text)


def _escaped(character: str) -> str:
    return character if character.isprintable() else json.dumps(character)[1:-1]


@contextmanager
def warnings_as_lines() -> Iterator[None]:
    """Show each warning once and without a line of source, which a problem file does not have."""
    with warnings.catch_warnings(record=True) as caught:
        yield
    for message in dict.fromkeys(str(warning.message) for warning in caught):
        warn(message)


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


class _Formatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return printable_lines(super().format(record))


@contextmanager
def log_shown(verbosity: int) -> Iterator[None]:
    """Send the log to standard error: INFO for a verbosity of 1, and DEBUG above that."""
    logger, handler = logging.getLogger("lovomodel"), logging.StreamHandler()
    level = logger.level
    if verbosity:
        handler.setFormatter(_Formatter("%(asctime)s %(levelname)s %(message)s"))
        logger.addHandler(handler)
        logger.setLevel(logging.INFO if verbosity == 1 else logging.DEBUG)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
