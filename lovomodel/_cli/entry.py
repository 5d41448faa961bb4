"""Choosing the subcommand, and turning errors into one message and an exit code."""

import argparse
import io
import os
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib.metadata import version

from lovomodel._cli import ask, bench, compare, solve, solvers, tell
from lovomodel._cli.output import ExitCode, complain
from lovomodel._errors import LovoError

_COMMANDS = {
    "solve": (solve, "solve a problem"),
    "ask": (ask, "list the calls that a study is waiting for"),
    "tell": (tell, "give a study the value of one call"),
    "compare": (compare, "run several solvers on a problem"),
    "solvers": (solvers, "list the solvers"),
    "bench": (bench, "run solvers on test suites"),
}


def main(argv: Sequence[str] | None = None) -> int:
    args = _parser().parse_args(argv)
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors == "strict":
        sys.stdout.reconfigure(errors="backslashreplace")  # a name must not cost the result
    try:
        with _termination_as_interrupt():
            code = int(args.run(args))
        sys.stdout.flush()
    except LovoError as error:
        complain(str(error))
        return ExitCode.MISTAKE
    except KeyboardInterrupt:
        return ExitCode.INTERRUPTED
    except BrokenPipeError:
        # The reader has gone, as `head` does. Python would flush again, and fail again, at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return ExitCode.FAILED
    return code


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="lovomodel",
        description="Minimise the lowest of several costly black boxes, without derivatives.",
        epilog="Exit codes: 0 a result, 1 the run failed or is infeasible, 2 a mistake in the "
        "command or file, 3 no success under --require-success, 130 interrupted.",
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {version('lovomodel')}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for name, (module, purpose) in _COMMANDS.items():
        command = commands.add_parser(name, help=purpose, description=f"{purpose.capitalize()}.")
        module.configure(command)
        command.set_defaults(run=module.run)
    return parser


@contextmanager
def _termination_as_interrupt() -> Iterator[None]:
    """Job schedulers end a job with SIGTERM, which then also gives the best point so far."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous)
