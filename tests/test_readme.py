import re
from pathlib import Path

ROOT = Path(__file__).parents[1]


def test_the_first_example_is_the_one_that_dev_py_runs():
    """test_docs.py checks that this block prints what the README shows."""
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    shown = re.search(r"```python\n(.*?)```", readme, re.DOTALL)[1]
    _, code = (ROOT / "examples/quickstart.py").read_text(encoding="utf-8").split("\n\n", 1)
    assert code == shown
