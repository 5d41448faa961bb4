"""`lovomodel solve`."""

import argparse
import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from lovomodel._cli.arguments import SHARED_SETTINGS, add_shared, given, load
from lovomodel._cli.output import ExitCode, complain, stdout_reserved, terminal_json
from lovomodel._errors import UsageError
from lovomodel._problem.status import Status
from lovomodel._solving.registry import find
from lovomodel._solving.result import Result
from lovomodel._solving.solver import Solver
from lovomodel._tables import printable_lines


def configure(parser: argparse.ArgumentParser) -> None:
    add_shared(parser)
    add = parser.add_argument
    add("--solver", metavar="NAME", help="from `lovomodel solvers` (default: lowder)")
    add_lowder_options(parser)
    add("--seed", type=int, help="of the solver's random choices (default: 0)")
    add("--workers", type=int, metavar="N", help="calls to run at once (default: 1)")
    add("--journal", metavar="PATH", help="save each call here, and resume from it")
    add("--known", action="append", metavar="PATH", help="learn from this journal; may be repeated")
    add(
        "--progress",
        action=argparse.BooleanOptionalAction,
        help="show a progress bar (default: on a terminal)",
    )
    add("--require-success", action="store_true", help="exit with 3 unless the result succeeded")
    add("-v", "--verbose", action="count", default=0, help="log decisions; twice for every step")


def run(args: argparse.Namespace) -> int:
    progress = sys.stderr.isatty() and not args.verbose if args.progress is None else args.progress
    with stdout_reserved(), _logging(args.verbose):
        problem, settings = load(args.file)
        settings |= given(args, (*SHARED_SETTINGS, "solver", "seed", "workers", "journal", "known"))
        settings["solver"] = with_options(settings.get("solver", "lowder"), args)
        try:
            result = problem.solve(progress=progress, **settings)
        except Exception as error:
            if not isinstance(so_far := getattr(error, "result", None), Result):
                raise
            result = so_far
            complain(str(error).replace('on_error="skip"', "--on-error skip"))
            if not args.json:  # the cause is told once
                result = result.model_copy(update={"message": "This is the best point so far."})
    print(terminal_json(result.model_dump_json()) if args.json else result)
    return exit_code(result, args.require_success)


def add_lowder_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--tolerance", type=float, help="the accuracy that lowder seeks in the objective")
    add("--noise", metavar="SIGMA", help="the values are noisy: their standard deviation, or auto")


def with_options(solver: str | Solver, args: argparse.Namespace) -> str | Solver:
    for name, value in given(args, ("tolerance", "noise")).items():
        options = find(solver)
        if name not in type(options).model_fields:
            raise UsageError(f"{options.label!r} takes no --{name}; the solver lowder does")
        try:
            solver = options.model_copy(update={name: value if value == "auto" else float(value)})
        except ValueError:
            other = " or auto" if name == "noise" else ""
            raise UsageError(f"--{name} must be a positive number{other}, got {value!r}") from None
    return solver


def exit_code(result: Result, requires_success: bool) -> ExitCode:
    if result.status is Status.INTERRUPTED:
        return ExitCode.INTERRUPTED
    if result.status in (Status.FAILED, Status.UNBOUNDED):
        return ExitCode.FAILED
    return ExitCode.NO_SUCCESS if requires_success and not result.success else ExitCode.RESULT


class _Formatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return printable_lines(super().format(record))


@contextmanager
def _logging(verbosity: int) -> Iterator[None]:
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
