"""`lovomodel solve`."""

import argparse
import sys

from lovomodel._cli.arguments import (
    SHARED_SETTINGS,
    SOLVER_SETTINGS,
    add_shared,
    add_solver,
    chosen_solver,
    given,
    load,
)
from lovomodel._cli.output import complain, exit_code, log_shown, stdout_reserved, terminal_json
from lovomodel._solving.result import Result


def configure(parser: argparse.ArgumentParser) -> None:
    add_shared(parser)
    add_solver(parser)
    add = parser.add_argument
    add("--workers", type=int, metavar="N", help="calls to run at once (default: 1)")
    add("--journal", metavar="PATH", help="save each call here, and resume from it")
    add(
        "--progress",
        action=argparse.BooleanOptionalAction,
        help="show a progress bar (default: on a terminal)",
    )
    add("--require-success", action="store_true", help="exit with 3 unless the result succeeded")
    add("-v", "--verbose", action="count", default=0, help="log decisions; twice for every step")


def run(args: argparse.Namespace) -> int:
    progress = sys.stderr.isatty() and not args.verbose if args.progress is None else args.progress
    with stdout_reserved(), log_shown(args.verbose):
        problem, settings = load(args.file)
        settings |= given(args, (*SHARED_SETTINGS, *SOLVER_SETTINGS, "workers", "journal"))
        settings["solver"] = chosen_solver(settings.get("solver", "lowder"), args)
        try:
            result = problem.solve(progress=progress, **settings)
        except Exception as error:
            if not isinstance(so_far := getattr(error, "result", None), Result):
                raise
            result = so_far
            complain(str(error).replace('on_error="skip"', "--on-error skip"))
            if not args.json:  # the cause is printed once
                result = result.model_copy(update={"message": "This is the best point so far."})
    print(terminal_json(result.model_dump_json()) if args.json else result)
    return exit_code(result, args.require_success)
