"""`lovomodel ask`."""

import argparse
import json
import sys
from contextlib import closing

from lovomodel._cli.arguments import (
    SOLVER_SETTINGS,
    add_budget_and_target,
    add_solver,
    chosen_solver,
    given,
)
from lovomodel._cli.output import ExitCode, exit_code, stdout_reserved, warn
from lovomodel._cli.study_arguments import add_study, load_study
from lovomodel._errors import UsageError
from lovomodel._evaluation.asked import Asked
from lovomodel._evaluation.command.numbers import as_real
from lovomodel._evaluation.settings import Settings
from lovomodel._problem.flat_problem import FlatProblem
from lovomodel._solving.paused_run import PausedRun
from lovomodel._solving.result import Result
from lovomodel._tables import printable

# Of what --json prints.
FORMAT_VERSION = 1

# Each command is a short process, and a failure that is told must not end the study.
_IGNORED = "time_limit", "on_error"


def configure(parser: argparse.ArgumentParser) -> None:
    add_study(parser)
    add = parser.add_argument
    batch = "the most calls that wait at once (default: the file's workers, or 1)"
    add("--batch", type=int, metavar="N", help=batch)
    add_budget_and_target(parser)
    add_solver(parser)
    add("--json", action="store_true", help="print the calls and the result so far as JSON")
    parser.epilog = (
        "Prints a line for each call: its id, its component and its point, with tabs between the "
        "three. Once the run has ended it prints none, and the result goes to standard error. "
        "Give the same options each time."
    )


def run(args: argparse.Namespace) -> int:
    if args.batch is not None and args.batch < 1:
        raise UsageError(f"--batch must be at least 1, got {args.batch}")
    with stdout_reserved():
        problem, stored = load_study(args)
        options = {name: stored[name] for name in stored if name not in _IGNORED}
        options |= given(args, ("budget", "target", *SOLVER_SETTINGS))
        options["workers"] = args.batch or options.get("workers")
        solver = chosen_solver(options.pop("solver", "lowder"), args)
        settings = Settings.check(on_error="skip", **options)
        with closing(PausedRun(problem, solver, settings, args.wait)) as paused:
            calls, result, unused = paused.ask(), paused.result(), paused.unused
            has_left_path = paused.has_left_path
    if has_left_path and calls:
        warn(
            "the solver has left the path in the journal, as it may with another processor, "
            "release or setting. It goes on from all the calls that were told."
        )
    elif unused > 0:
        warn(f"this run does not use {unused} of the journal's calls.")
    if args.json:
        print(_as_json(problem, calls, result))
    elif not calls:
        print(result, file=sys.stderr)
    else:
        for id_, (index, x, _) in calls.items():
            name = printable(problem.black_boxes[index].name)
            print(id_, name, " ".join(map(as_real, x.tolist())), sep="\t")
    return ExitCode.RESULT if calls else exit_code(result, requires_success=False)


def _as_json(problem: FlatProblem, calls: dict[str, Asked], result: Result) -> str:
    listed = [
        {
            "id": id_,
            "component": problem.black_boxes[index].name,
            "x": x.tolist(),
            "variables": {
                name: x[slot.entries].reshape(slot.shape).tolist()
                for name, slot in problem.slots.items()
            },
        }
        for id_, (index, x, _) in calls.items()
    ]
    so_far = json.loads(result.model_dump_json())
    return json.dumps({"format_version": FORMAT_VERSION, "calls": listed, "result": so_far})
