"""The example notebook, run in a real kernel and exported, with a few cells more."""

import subprocess
import sys
from pathlib import Path

import nbformat
import pytest

NOTEBOOK = Path(__file__).parents[1] / "examples" / "plant_choice.ipynb"
FIT = """
rows = lm.Residuals(function=lambda x: x[0] + np.sin(np.arange(9)), size=9)
fit = lm.Problem(variables=[lm.Variable(name="x")], components=[rows], keep=9)
choice = lm.choose_keep(fit, budget=20)
"""
PLOTS = ["choice.plot()", "figure = choice.plot()", "result.plot()"]
# Both commands of nbconvert in one process, as it is slow to import.
EXPORT = """
from nbconvert.nbconvertapp import NbConvertApp

for options in ["--execute", "--inplace"], ["--to=html"]:
    NbConvertApp.launch_instance([*options, "run.ipynb"])
    NbConvertApp.clear_instance()
"""


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    """The outputs by the cell's source, and the page."""
    folder = tmp_path_factory.mktemp("notebook")
    notebook = nbformat.read(NOTEBOOK, as_version=4)
    notebook.cells += map(nbformat.v4.new_code_cell, [FIT, *PLOTS])
    nbformat.write(notebook, folder / "run.ipynb")
    done = subprocess.run(
        [sys.executable, "-c", EXPORT], cwd=folder, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    cells = nbformat.read(folder / "run.ipynb", as_version=4).cells
    outputs = {cell.source: cell.outputs for cell in cells if cell.cell_type == "code"}
    return outputs, (folder / "run.html").read_text(encoding="utf-8")


def test_the_notebook_runs_and_shows_each_thing_once(exported):
    outputs, page = exported
    bar, result = outputs["result = problem.solve(progress=True)\nresult"]
    # By Lagrange's condition, the flow design takes 143.75 and 256.25 tonnes and earns 858.857.
    assert "best 858.857" in bar.data["text/plain"]
    assert bar.data["text/plain"].endswith("active flow]")
    assert bar.data["text/plain"].isprintable()
    assert ">membrane</td>" in result.data["text/html"]
    assert page.count(" calls [") == 1
    for source in [*PLOTS, "result.plot();", "comparison.plot();"]:
        assert sum("image/png" in output.get("data", ()) for output in outputs[source]) == 1, source
    said = [
        output.text
        for cell in outputs.values()
        for output in cell
        if output.get("name") == "stderr"
    ]
    assert not [text for text in said if "Warning" in text]
