"""Write docs/problem-file.schema.json again, after a change to a declaration's fields."""

import json
from pathlib import Path

from lovomodel._cli.problem_schema import problem_file_schema

path = Path(__file__).parents[1] / "docs" / "problem-file.schema.json"
path.write_text(json.dumps(problem_file_schema(), indent=1) + "\n", encoding="utf-8")
