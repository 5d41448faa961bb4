"""`lovomodel compare`."""

import argparse

from lovomodel._cli.arguments import SHARED_SETTINGS, add_shared, files_of, given, load
from lovomodel._cli.output import ExitCode, stdout_reserved, terminal_json
from lovomodel._comparison.compare import compare
from lovomodel._comparison.saving import check_writable
from lovomodel._problem.flat_problem import FlatProblem
from lovomodel._problem.status import Status
from lovomodel._solving.registry import find

# Those that need no extra.
_DEFAULT_SOLVERS = ["lowder", "cobyqa", "nelder-mead"]
_FOR_DESIGNS = ["slsqp", "cobyqa"]


def configure(parser: argparse.ArgumentParser) -> None:
    add_shared(parser)
    add = parser.add_argument
    add(
        "--solvers",
        nargs="+",
        action="extend",
        metavar="NAME",
        help=f"default: {' '.join(_DEFAULT_SOLVERS)}, or three that take the problem's limits",
    )
    add("--seeds", type=int, nargs="+", metavar="SEED", help="run each solver with each of these")
    add("--csv", metavar="PATH", help="also write the table here")


def run(args: argparse.Namespace) -> int:
    listed = [name.strip() for names in args.solvers or [] for name in names.split(",")]
    with stdout_reserved():
        problem, stored = load(args.file)
        if args.csv is not None:
            check_writable(args.csv, inputs=files_of(args.file, problem))
        settings = {name: stored[name] for name in SHARED_SETTINGS if name in stored}
        comparison = compare(
            problem,
            [name for name in listed if name] or _default_solvers(problem._flat()),
            seeds=args.seeds or [stored.get("seed", 0)],
            **settings | given(args, SHARED_SETTINGS),
        )
    print(terminal_json(comparison.to_json()) if args.json else comparison)
    if args.csv is not None:
        comparison.to_csv(args.csv)
    statuses = {row.status for row in comparison.rows}
    if Status.INTERRUPTED in statuses:
        return ExitCode.INTERRUPTED
    return ExitCode.FAILED if Status.FAILED in statuses else ExitCode.RESULT


def _default_solvers(problem: FlatProblem) -> list[str]:
    if not (problem.has_limits or problem.own):
        return _DEFAULT_SOLVERS
    return ["lowder", *(f"split:{s}" if find(s)._refusal(problem) else s for s in _FOR_DESIGNS)]
