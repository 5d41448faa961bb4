"""`lovomodel solvers`."""

import argparse
import dataclasses
import json

from lovomodel._cli.output import ExitCode
from lovomodel._solving.registry import solvers


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print the list as JSON")


def run(args: argparse.Namespace) -> int:
    found = solvers()
    records = [
        {"name": info.name, "installed": info.installed, "install": info.install}
        | dataclasses.asdict(info.capabilities)
        for info in found
    ]
    print(json.dumps(records) if args.json else found)
    return ExitCode.RESULT
