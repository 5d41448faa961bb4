"""The arguments that several subcommands share, and loading the problem that they name."""

import argparse
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from lovomodel._cli.faults import describe
from lovomodel._cli.output import warn, warnings_as_lines
from lovomodel._cli.problem_file import ProblemFile, read_problem_file
from lovomodel._cli.script import read_script
from lovomodel._errors import UsageError
from lovomodel._modelling.problem import Problem
from lovomodel._solving.registry import find
from lovomodel._solving.solver import Solver

SHARED_SETTINGS = ("budget", "time_limit", "target", "on_error")
SOLVER_SETTINGS = ("seed", "known", "asynchronous")


def add_file(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a TOML problem file, or script.py:problem")


def add_budget_and_target(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    most = "the most calls (default: 100 (n + 1) for each black box, with n unknowns)"
    add("--budget", type=int, metavar="CALLS", help=most)
    add("--target", type=float, metavar="VALUE", help="stop once the objective is this good")


def add_shared(parser: argparse.ArgumentParser) -> None:
    """The arguments of both `solve` and `compare`."""
    add_file(parser)
    add_budget_and_target(parser)
    add = parser.add_argument
    add("--time-limit", type=float, metavar="SECONDS", help="start no call after this time")
    add("--on-error", choices=["raise", "skip"], help="skip goes on after a call that fails")
    add("--json", action="store_true", help="print everything as JSON")


def add_solver(parser: argparse.ArgumentParser) -> None:
    """The arguments of both `solve` and `ask`."""
    add = parser.add_argument
    add("--solver", metavar="NAME", help="from `lovomodel solvers` (default: lowder)")
    add("--tolerance", type=float, help="the accuracy that lowder seeks in the objective")
    add("--noise", metavar="SIGMA", help="the values are noisy: their standard deviation, or auto")
    add("--starts", type=int, metavar="COUNT", help="how many starts lowder races (default: 1)")
    add("--seed", type=int, help="of the solver's random choices (default: 0)")
    add("--known", action="append", metavar="PATH", help="learn from this journal; may be repeated")
    add(
        "--asynchronous",
        action=argparse.BooleanOptionalAction,
        help="use each value as it arrives, and keep the workers busy (default: no)",
    )


def chosen_solver(stored: str | Solver, args: argparse.Namespace) -> str | Solver:
    """The file's solver with `--solver`, `--tolerance`, `--noise` and `--starts` applied."""
    solver = stored if args.solver is None else args.solver
    if args.solver is not None and isinstance(stored, Solver) and stored.model_fields_set:
        dropped = ", ".join(sorted(stored.model_fields_set))
        warn(f"--solver {solver} sets aside the file's options for {stored.label}: {dropped}")
    for name, value in given(args, ("tolerance", "noise", "starts")).items():
        options = find(solver)
        if name not in type(options).model_fields:
            raise UsageError(f"{options.label!r} takes no --{name}; the solver lowder does")
        try:
            is_text = isinstance(value, str) and value != "auto"
            solver = options.model_copy(update={name: float(value) if is_text else value})
        except ValueError as error:
            if isinstance(error, ValidationError) and "starts" in (fault := describe(error)):
                raise UsageError(fault) from None
            other = " or auto" if name == "noise" else ""
            raise UsageError(f"--{name} must be a positive number{other}, got {value!r}") from None
    return solver


def load(source: str, needs_commands: bool = True) -> ProblemFile:
    script, _, name = source.rpartition(":")
    if script.lower().endswith(".py"):
        return ProblemFile(read_script(script, name), {})
    if source.lower().endswith(".py"):
        return ProblemFile(read_script(source, "problem"), {})
    if script.lower().endswith(".toml"):
        raise UsageError(f"{source}: a TOML file holds one problem; leave out ':{name}'")
    with warnings_as_lines():
        loaded = read_problem_file(source)
    for position, component in enumerate(loaded.problem._components()):
        if needs_commands and component.function is None:
            raise UsageError(
                f"{source}: components[{position}].command: this field is required, as in "
                'command = ["./program"]. Only ask and tell do without'
            )
    return loaded


def files_of(source: str, problem: Problem) -> list[Path]:
    """The files that a problem is read from."""
    programs = [black_box.program for black_box in problem._compiled().black_boxes]
    templates = [file.path for program in programs if program for file in program.templates]
    return [Path(source), Path(source.rpartition(":")[0]), *templates]


def given(args: argparse.Namespace, names: tuple[str, ...]) -> dict[str, Any]:
    """The options on the command line, which override those in the file."""
    return {name: getattr(args, name) for name in names if getattr(args, name) is not None}
