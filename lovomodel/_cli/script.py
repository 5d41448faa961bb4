"""Taking a problem from a Python script."""

import runpy
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from pydantic import ValidationError

from lovomodel._cli.faults import describe
from lovomodel._errors import UsageError
from lovomodel._modelling.problem import Problem

# Not `__main__`, so a guarded block is skipped. Not importable, so functions pickle by value.
_MODULE_NAME = "__lovomodel_script__"


def read_script(script: str, name: str) -> Problem:
    """The problem called `name`, or that a function of this name returns."""
    if not Path(script).is_file():
        raise UsageError(f"{script}: no such file")
    path = Path(script).resolve()
    sys.path.insert(0, str(path.parent))  # as `python script.py` does
    with _as_user_code(script, path):
        namespace = runpy.run_path(str(path), run_name=_MODULE_NAME)
    if name not in namespace:
        problems = [key for key, value in namespace.items() if isinstance(value, Problem)]
        advice = "declare a Problem at its top level, outside `if __name__ == ...`"
        if problems:
            advice = "use " + " or ".join(f"{script}:{key}" for key in problems)
        raise UsageError(f"{script} defines no {name!r}; {advice}")
    found = namespace[name]
    if callable(found):
        with _as_user_code(script, path):
            found = found()
    if not isinstance(found, Problem):
        raise UsageError(f"{script}:{name} must be a Problem, but is a {type(found).__name__}")
    return found


@contextmanager
def _as_user_code(script: str, path: Path) -> Iterator[None]:
    arguments, sys.argv = sys.argv, [script]
    try:
        yield
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [f", line {frame.lineno}" for frame in frames if frame.filename == str(path)]
        cause = f"{type(error).__name__}: {error}"
        if isinstance(error, ValidationError):
            cause = describe(error, error.title)
        raise UsageError(f"{script}{lines[-1] if lines else ''}: {cause}") from error
    finally:
        sys.argv = arguments
