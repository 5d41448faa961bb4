"""Every example and code block runs, and prints what the page says.

A block with a title is written to that file. `sh` blocks run first, then `python` blocks in one
namespace. A `console` block is not run: it installs, or takes minutes.
"""

import importlib
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
PAGES = [page for page in PAGES if re.search(r"```(python|sh)\b", page.read_text(encoding="utf-8"))]
FENCE = re.compile(r'^```(\w+)(?: title="([^"]+)")?\n(.*?)^```\n+', re.MULTILINE | re.DOTALL)
SEPARATOR = "-- end of block --"


def run(*command, folder):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    environment = {**os.environ, "PATH": path}
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def python(*arguments, folder):
    return run(sys.executable, "-W", "error", *arguments, folder=folder)


def lines(text):
    return [line.rstrip() for line in text.strip().splitlines()]


# The calls in a report: in its status, and in the column before a component's state.
COUNT = re.compile(r" +(\d+)(?= calls\)|  (?:converged|infeasible|parked))")


def counts(report):
    return [int(count) for count in COUNT.findall(report)]


def without_counts(report):
    return lines(COUNT.sub(" N", report))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(page, tmp_path):
    blocks = list(FENCE.finditer(page.read_text(encoding="utf-8") + "\n"))
    script, expected = [], []
    for block, after in zip(blocks, [*blocks[1:], None], strict=False):
        language, title, body = block.groups()
        if title:
            (tmp_path / title).write_text(body, encoding="utf-8")
        elif language == "sh":
            run("sh", "-ec", body, folder=tmp_path)
        elif language == "python":
            script.append(f"{body}\nprint({SEPARATOR!r})\n")
            has_output = after and after[1] == "text" and after.start() == block.end()
            expected.append(after[3] if has_output else None)
    (tmp_path / "page.py").write_text("".join(script), encoding="utf-8")
    *printed, _ = python("page.py", folder=tmp_path).split(SEPARATOR)
    for output, shown in zip(printed, expected, strict=True):
        if shown is not None and " calls)" in shown:
            assert without_counts(output) == without_counts(shown)
            assert counts(output) == pytest.approx(counts(shown), rel=0.25)  # for another BLAS
        else:
            assert shown is None or lines(output) == lines(shown)


@pytest.mark.parametrize("example", sorted((ROOT / "examples").glob("*.py")), ids=lambda e: e.name)
def test_example(example, tmp_path):
    assert python(example, folder=tmp_path).strip()


def test_the_example_problem_file(tmp_path):
    file = ROOT / "examples/external_program/problem.toml"
    assert "(lowder, " in run("lovomodel", "solve", file, "--budget=40", folder=tmp_path)


def test_the_api_page_lists_every_public_name():
    page = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    listed = set(re.findall(r"^::: .*\.(\w+)$", page, re.MULTILINE))
    for package in "lovomodel", "lovomodel.benchmarks", "lovomodel.adapter", "lovomodel_adapters":
        assert set(importlib.import_module(package).__all__) <= listed


def test_import_loads_no_heavy_package(tmp_path):
    heavy = [
        "cvxpy",
        "matplotlib",
        "pandas",
        "nevergrad",
        "PyNomad",
        "nlopt",
        "ibcdfo",
        "dfols",
        "distributed",
    ]
    code = f"import sys, lovomodel; lovomodel.solvers(); print(set({heavy}) & set(sys.modules))"
    assert python("-c", code, folder=tmp_path).strip() == "set()"
