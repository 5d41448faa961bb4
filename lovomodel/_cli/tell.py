"""`lovomodel tell`. It runs no solver, so it is quick, and any machine gives the same outcome."""

import argparse
import re
import sys
from contextlib import closing

from lovomodel._cli.output import ExitCode, stdout_reserved
from lovomodel._cli.study_arguments import add_study, load_study
from lovomodel._cli.told_values import read_value
from lovomodel._errors import UsageError
from lovomodel._evaluation.answers import Answers, refused_value
from lovomodel._evaluation.command.numbers import OutputError
from lovomodel._text import decode


def configure(parser: argparse.ArgumentParser) -> None:
    add_study(parser)
    add = parser.add_argument
    add("id", metavar="ID", help="the first field of the call's line from `lovomodel ask`")
    values = add(
        "values",
        nargs="+",
        default=[],
        metavar="VALUE",
        help="its numbers, NAME=NUMBERS for each named output, or - to read standard input",
    )
    values.required = False  # with "*", argparse would refuse values that follow an option
    add("--failed", nargs="?", const="", metavar="REASON", help="the call gave nothing")
    # argparse takes -1e-05 and -inf for options.
    parser._negative_number_matcher = re.compile(r"-(\d|\.\d|inf|nan)", re.IGNORECASE)


def run(args: argparse.Namespace) -> int:
    if bool(args.values) == (args.failed is not None):
        raise UsageError("give either the call's values or --failed")
    # Read first: a program that writes to the pipe may run for days, and others need the journal.
    lines = [decode(sys.stdin.buffer.read())] if args.values == ["-"] else args.values
    with stdout_reserved():
        problem, settings = load_study(args)
    if not (journal := settings["journal"]).is_file():
        raise UsageError(f"there is no journal at {journal}; `lovomodel ask` begins one")
    with closing(Answers(problem, journal, args.wait)) as answers:
        black_box = problem.black_boxes[answers.asked(args.id).black_box]
        if args.failed is not None:
            value: object = RuntimeError(args.failed or "no reason was given")
        else:
            try:
                value = read_value("\n".join(lines), black_box)
            except OutputError as error:
                raise refused_value(args.id, str(error)) from None
        answers.tell(args.id, value)
    return ExitCode.RESULT
