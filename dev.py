"""Set up a virtual environment in .venv, and run a task in it. Needs nothing but Python.

python dev.py example     solve the first example
python dev.py test        run the tests; further arguments go to pytest
python dev.py check       ruff, mypy and import-linter
python dev.py docs        build the manual into site/
"""

import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
VENV = ROOT / ".venv"
SCRIPTS = VENV / ("Scripts" if os.name == "nt" else "bin")

TASKS = {
    "example": [["python", "examples/quickstart.py"]],
    "test": [["pytest", "--numprocesses=auto", "--maxprocesses=4", "--dist=worksteal", "-q"]],
    "check": [["ruff", "check"], ["ruff", "format", "--check"], ["mypy"], ["lint-imports"]],
    "docs": [["mkdocs", "build", "--strict"]],
}


def run(program: str, *arguments: str) -> None:
    environment = {**os.environ, "PATH": f"{SCRIPTS}{os.pathsep}{os.environ.get('PATH', '')}"}
    if status := subprocess.call([SCRIPTS / program, *arguments], cwd=ROOT, env=environment):
        sys.exit(status)


def install(requirement: str) -> None:
    """Install again only when pyproject.toml has changed, or the checkout has moved."""
    wanted = f"{ROOT} {requirement}".encode() + (ROOT / "pyproject.toml").read_bytes()
    stamp = VENV / f"installed-{hashlib.sha256(wanted).hexdigest()[:12]}"
    if not stamp.exists():
        print(f"Installing into {VENV.name}. This takes a few minutes, once.", flush=True)
        venv.create(VENV, with_pip=True, symlinks=os.name != "nt")
        run("python", "-m", "pip", "install", "--editable", requirement)
        stamp.touch()
        print(flush=True)


def main(task: str = "", *arguments: str) -> None:
    if task not in TASKS:
        sys.exit(__doc__)
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("lovomodel needs Python 3.11 or later.")
    install("." if task == "example" else ".[dev]")
    for command in TASKS[task]:
        run(*command, *arguments)


if __name__ == "__main__":
    main(*sys.argv[1:])
