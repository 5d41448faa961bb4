"""The arguments that `solve` and `compare` share."""

import argparse
from pathlib import Path
from typing import Any

from lovomodel._cli.output import warnings_as_lines
from lovomodel._cli.problem_file import ProblemFile, read_problem_file
from lovomodel._cli.script import read_script
from lovomodel._errors import UsageError
from lovomodel._modelling.problem import Problem

SHARED_SETTINGS = ("budget", "time_limit", "target", "on_error")


def add_shared(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", metavar="FILE", help="a TOML problem file, or script.py:problem")
    add("--budget", type=int, metavar="CALLS", help="default: 100 simplex gradients")
    add("--time-limit", type=float, metavar="SECONDS", help="start no call after this time")
    add("--target", type=float, metavar="VALUE", help="stop once the objective is this good")
    add("--on-error", choices=["raise", "skip"], help="skip goes on after a call that fails")
    add("--json", action="store_true", help="print everything as JSON")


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
