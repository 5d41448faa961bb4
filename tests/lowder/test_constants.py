"""Each number that tunes the engine has a name at the top of its module."""

import ast
from pathlib import Path

from lovomodel import _lowder

ENGINE = Path(_lowder.__file__).parent
PLAIN = 0, 0.5, 1, 2


def unnamed_numbers(source):
    """The line and value of each other number in a function, its defaults included."""
    found = {
        (node.lineno, node.value)
        for function in ast.walk(ast.parse(source))
        if isinstance(function, ast.FunctionDef | ast.AsyncFunctionDef | ast.Lambda)
        for node in ast.walk(function)
        if isinstance(node, ast.Constant) and isinstance(node.value, int | float)
    }
    return sorted((line, value) for line, value in found if value not in PLAIN)


def test_functions_of_the_engine_hold_no_unnamed_number():
    modules = sorted(ENGINE.rglob("*.py"))
    assert modules
    found = [
        f"{path.relative_to(ENGINE.parents[1])}:{line}: {value}"
        for path in modules
        for line, value in unnamed_numbers(path.read_text(encoding="utf-8"))
    ]
    assert not found, "Name these, and say what chose them:\n" + "\n".join(found)


def test_numbers_are_found_in_functions_alone():
    source = "LIMIT = 7\ndef f(x=3):\n    return -1e-9 * x**2 + 0.5\ng = lambda: 4\n"
    assert unnamed_numbers(source) == [(2, 3), (3, 1e-9), (4, 4)]
