"""The arguments that `ask` and `tell` share."""

import argparse
import math
from typing import Any

from lovomodel._cli.arguments import add_file, load
from lovomodel._declaration import expand_home
from lovomodel._errors import UsageError
from lovomodel._problem.flat_problem import FlatProblem

# Each command holds the journal for about a second, so this lets hundreds of jobs end at once.
_WAIT_SECONDS = 600.0


def add_study(parser: argparse.ArgumentParser) -> None:
    add_file(parser)
    add = parser.add_argument
    add("--journal", metavar="PATH", help="holds the study; by default the file's own journal")
    add(
        "--wait",
        type=float,
        default=_WAIT_SECONDS,
        metavar="SECONDS",
        help="how long to wait for a journal that is in use (default: %(default)g)",
    )


def load_study(args: argparse.Namespace) -> tuple[FlatProblem, dict[str, Any]]:
    """The problem and the file's settings, among which there is a journal."""
    if math.isnan(args.wait) or args.wait < 0:
        raise UsageError(f"--wait must be a number of seconds, got {args.wait}")
    problem, settings = load(args.file, needs_commands=False)
    if args.journal is not None:
        settings["journal"] = expand_home(args.journal)
    if "journal" not in settings:
        raise UsageError("a study needs a journal: pass --journal, or name one under [solve]")
    return problem._flat_from(None), settings
