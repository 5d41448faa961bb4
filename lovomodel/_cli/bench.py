"""`lovomodel bench`: run solvers on suites, and report their profiles."""

import argparse
import ast
import re
import sys
from pathlib import Path
from typing import Any, get_args

from pydantic import ValidationError

from lovomodel import benchmarks
from lovomodel._cli import bench_clock, faults
from lovomodel._cli.output import ExitCode
from lovomodel._comparison.contestants import Choice, describe
from lovomodel._comparison.convergence import check_tolerance
from lovomodel._comparison.saving import check_folder
from lovomodel._errors import LovoError, UsageError
from lovomodel._optional import require
from lovomodel._solving.registry import find
from lovomodel.benchmarks._figures import Kind
from lovomodel.benchmarks._rewriting import Rewriting
from lovomodel.benchmarks._run import ERROR
from lovomodel.benchmarks._suites import SUITES

_SOLVER = re.compile(r"(?:(?P<label>[^=()]+)=)?(?P<name>[^=()]+)(?P<options>\(.*\))?")


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    lists: dict[str, Any] = {"nargs": "+", "action": "extend"}
    add("--suites", metavar="NAME", help=f"from {', '.join(SUITES)} (default: mw hs qd10)", **lists)
    add(
        "--solvers",
        metavar="NAME",
        help='names, or with a label and options "local=lowder(explore=False)" (default: lowder)',
        **lists,
    )
    add("--folder", type=Path, default=Path("runs"), help="where runs are saved (default: runs)")
    budget = "each run's budget in simplex gradients, n + 1 calls of each black box (default: 100)"
    add("--gradients", type=int, default=100, metavar="N", help=budget)
    add("--seed", type=int, default=0, help="of the random suites and the solvers (default: 0)")
    add(
        "--stop-at", type=float, metavar="TAU", help="end a run once it is solved to this tolerance"
    )
    add("--disguise", action="store_true", help="shuffle, shift and rescale the components")
    kinds = ", ".join(get_args(Rewriting))
    add("--rewrite", metavar="KIND", help=f"the variables that solvers see: {kinds}", **lists)
    noises = "add noise of this standard deviation; or relative:SIGMA, or cells:SIGMA"
    add("--noise", metavar="SIGMA", help=noises, **lists)
    add("--workers", type=int, default=1, metavar="N", help="processes (default: 1)")
    add("--redo", action="store_true", help="replace saved runs instead of resuming from them")
    add("--report", action="store_true", help="run nothing, and report on the saved runs")
    add("--tolerance", type=float, metavar="TAU", help="of the table (default: 1e-5)")
    add("--baseline", metavar="LABEL", help="add each solver's calls over this one's to the table")
    add("--plots", type=Path, metavar="FOLDER", help="draw data and performance profiles here")
    add("--quiet", action="store_true", help="show no progress bar")
    bench_clock.configure(parser)


def run(args: argparse.Namespace) -> int:
    if args.tolerance is not None:
        check_tolerance(args.tolerance, "--tolerance")
    bench_clock.check(args)
    if args.clock is not None:
        print(bench_clock.report(args, _solvers(args)))
        return ExitCode.RESULT
    if args.plots is not None:
        require("matplotlib", "plot")
        check_folder(args.plots)
    try:
        runs = _load(args) if args.report else _run(args)
    except KeyboardInterrupt:
        print(f"Interrupted. The same command resumes from {args.folder}.", file=sys.stderr)
        return ExitCode.INTERRUPTED
    print(runs.table(tolerance=args.tolerance, baseline=args.baseline))
    if args.plots is not None:
        _draw(runs, args.plots)
    return ExitCode.FAILED if any(record.status == ERROR for record in runs) else ExitCode.RESULT


def _load(args: argparse.Namespace) -> benchmarks.Runs:
    return benchmarks.Runs.load(args.folder).select(args.suites, args.solvers)


def _solvers(args: argparse.Namespace) -> dict[str, Choice]:
    pairs = [_read_solver(text) for text in args.solvers or ["lowder"]]
    solvers = dict(pairs)
    if len(solvers) < len(pairs):
        raise UsageError("two solvers have the same label; write LABEL=NAME to tell them apart")
    return solvers


def _run(args: argparse.Namespace) -> benchmarks.Runs:
    solvers = _solvers(args)
    # The table comes last, so what would stop it is refused now.
    if args.baseline is not None and args.baseline not in solvers:
        raise UsageError(f"--baseline {args.baseline!r} must be one of --solvers: {list(solvers)}")
    if args.tolerance is not None and args.tolerance < (args.stop_at or 0.0):
        raise UsageError("--stop-at must not be above --tolerance")
    return benchmarks.run(
        args.suites or ["mw", "hs", "qd10"],
        solvers,
        folder=args.folder,
        gradients=args.gradients,
        seed=args.seed,
        stop_at=args.stop_at,
        disguise=args.disguise,
        rewrite=args.rewrite or "plain",
        noise=args.noise,
        workers=args.workers,
        resume=not args.redo,
        progress=not args.quiet,
    )


def _draw(runs: benchmarks.Runs, folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name, group in runs._groups().items():
            for kind in get_args(Kind):
                path = folder / (re.sub(r"\W+", "-", f"{name} {kind}") + ".png")
                group.plot(kind).savefig(path)
                print(f"Wrote {path}")
    except OSError as error:
        raise LovoError(f"cannot write plots in {folder}: {error}") from error


def _read_solver(text: str) -> tuple[str, Choice]:
    """The label and solver that `[LABEL=]NAME[(OPTION=VALUE, ...)]` stands for."""
    parts = _SOLVER.fullmatch(text)
    if parts is None:
        raise UsageError(f'cannot read the solver {text!r}; write it as "lowder(explore=False)"')
    solver: Choice = parts["name"].strip()
    if parts["options"]:
        defaults = find(solver)
        try:
            solver = type(defaults)(**{**dict(defaults), **_read_options(parts["options"])})
        except ValidationError as error:
            raise UsageError(f"{text}: {faults.describe(error)}") from None
    return parts["label"] or describe(solver), solver


def _read_options(text: str) -> dict[str, object]:
    """Only literals are read, so nothing in the text is run."""
    try:
        call = ast.parse(f"solver{text}", mode="eval").body
        if isinstance(call, ast.Call) and isinstance(call.func, ast.Name) and not call.args:
            return {str(option.arg): ast.literal_eval(option.value) for option in call.keywords}
    except (SyntaxError, ValueError):
        pass
    raise UsageError(f"cannot read the options {text}; write them as (name=1.5, other='text')")
