"""`lovomodel bench --clock`: elapsed time on a simulated clock."""

import argparse
import sys
from collections.abc import Iterator, Mapping

from lovomodel._comparison.contestants import Choice
from lovomodel._errors import UsageError
from lovomodel._solving.registry import resolve
from lovomodel.benchmarks._clock.timing import MODES, SPREADS, Course, settings, table
from lovomodel.benchmarks._suites import suite

_CASES, _WORKERS, _TOLERANCE = 18, (8, 32), 1e-5
_OWN = "cases", "durations", "mode", "components"
_OTHERS = "stop_at", "disguise", "rewrite", "noise", "redo", "report", "baseline", "plots"


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("elapsed time").add_argument
    add(
        "--clock",
        type=int,
        nargs="*",
        metavar="WORKERS",
        help="time the runs on simulated workers, beside a parallel script (default: 8 32, on mix)",
    )
    add("--cases", type=int, metavar="N", help=f"the first so many of a suite (default: {_CASES})")
    add("--durations", choices=list(SPREADS), help="of the calls (default: both)")
    add("--mode", choices=MODES, help="of the runs (default: both)")
    add("--components", choices=["all", "winner"], help="those to solve for (default: both)")


def check(args: argparse.Namespace) -> None:
    """Refuse the options that would be ignored."""
    is_clock = args.clock is not None
    for name in _OTHERS if is_clock else _OWN:
        if getattr(args, name) is not None and getattr(args, name) is not False:
            flag = f"--{name.replace('_', '-')}"
            raise UsageError(f"{flag} {'does not go with' if is_clock else 'needs'} --clock")
    if is_clock and str(args.folder) != "runs":
        raise UsageError("--folder does not go with --clock, which saves no runs")
    if is_clock and args.workers != 1:
        raise UsageError(f"give the simulated workers as --clock {args.workers}, not as --workers")
    if is_clock and min([*args.clock, args.gradients, 1 if args.cases is None else args.cases]) < 1:
        raise UsageError("--clock, --cases and --gradients take whole numbers from 1 up")


def report(args: argparse.Namespace, solvers: Mapping[str, Choice]) -> str:
    from tqdm import tqdm

    grid = settings(
        args.clock or _WORKERS,
        [args.durations] if args.durations else SPREADS,
        [args.mode] if args.mode else MODES,
    )
    groups = dict(_groups(args))
    for solver in solvers.values():
        for course in (course for courses in groups.values() for course in courses):
            resolve(solver, course.case.problem._flat(), args.mode != "default")
    options = args.seed, _TOLERANCE if args.tolerance is None else args.tolerance, args.gradients
    plan = [(name, label, setting) for name in groups for label in solvers for setting in grid]
    return table(
        (
            name if len(solvers) == 1 else f"{name}, {label}",
            setting,
            [course.time(setting, solvers[label], *options) for course in groups[name]],
        )
        for name, label, setting in tqdm(plan, disable=args.quiet or not sys.stderr.isatty())
    )


def _groups(args: argparse.Namespace) -> Iterator[tuple[str, list[Course]]]:
    for name in args.suites or ["mix"]:
        courses = [Course.of(case) for case in suite(name, args.seed)[: args.cases or _CASES]]
        is_choice = any(len(course.peer.chains) > 1 for course in courses)
        if args.components != "winner" or not is_choice:
            yield name, courses
        if args.components != "all" and is_choice:
            yield f"{name} winner", [course.winner_alone() for course in courses]
