"""`lovomodel tell`. It runs no solver, so it is quick, and any machine gives the same outcome."""

import argparse
import re
import sys
from contextlib import closing

import numpy as np

from lovomodel._arrays import Array
from lovomodel._cli.output import ExitCode, stdout_reserved
from lovomodel._cli.study_arguments import add_study, load_study
from lovomodel._errors import UsageError
from lovomodel._evaluation.answers import Answers, refused_value
from lovomodel._evaluation.command.numbers import OutputError, required_row
from lovomodel._problem.black_box import BlackBox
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
        help="its numbers, or - to read them from standard input",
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
        if args.failed is None:
            answers.tell(args.id, _numbers(lines, black_box, args.id))
        else:
            answers.tell(args.id, RuntimeError(args.failed or "no reason was given"))
    return ExitCode.RESULT


def _numbers(texts: list[str], black_box: BlackBox, id_: str) -> Array | float:
    """Every word must be a number, spelt as a `Command` may print it."""
    lines = [line for text in texts for line in text.splitlines() if line.strip()]
    if not lines:
        raise refused_value(id_, "it is empty. For a call that failed, pass --failed")
    try:
        rows = [required_row(line.strip()) for line in lines]
    except OutputError as error:
        cause = re.split(r"\. (?=Print)", str(error))[0]  # the advice is for a `Command`
        raise refused_value(id_, cause) from None
    numbers = np.concatenate(rows)
    is_matrix = len(rows) == black_box.size and len(set(map(len, rows))) == 1 and len(rows[0]) > 1
    if is_matrix and black_box.kind == "residuals":
        return np.array(rows)
    if len(numbers) == 1 and not np.isfinite(numbers[0]):
        return float(numbers[0])
    if len(numbers) != black_box.size:
        raise refused_value(
            id_, f"{black_box.name!r} has size {black_box.size}, and it has {len(numbers)} numbers"
        )
    return numbers
