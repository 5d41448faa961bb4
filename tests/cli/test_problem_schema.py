import json
import tomllib
from pathlib import Path

import pytest
from jsonschema import Draft7Validator

import lovomodel as lm
from lovomodel._cli.problem_file import read_problem_file
from lovomodel._cli.problem_schema import problem_file_schema

ROOT = Path(__file__).parents[2]
SCHEMA = json.loads((ROOT / "docs" / "problem-file.schema.json").read_text(encoding="utf-8"))
SAMPLES = sorted((ROOT / "tests" / "fixtures").glob("problem-*.toml"))


def test_the_published_schema_is_current():
    Draft7Validator.check_schema(SCHEMA)
    assert problem_file_schema() == SCHEMA, "run scripts/write_schema.py"
    assert "ratios" in SCHEMA["definitions"]["Variable"]["properties"]["log"]["description"]


@pytest.mark.parametrize("path", [*SAMPLES, ROOT / "examples/external_program/problem.toml"])
def test_it_accepts_the_samples(path):
    assert not list(Draft7Validator(SCHEMA).iter_errors(tomllib.loads(path.read_text("utf-8"))))


@pytest.mark.parametrize(
    ("old", "new", "is_valid"),
    [
        ('"Simplex"', '"l1_ball"', True),
        ('["heat"]', '"heat"', True),
        ('["cat"]', '"cat"', True),
        ("upper =", "uper =", False),
        ('name = "heat"', "", False),
        ("start = 350", 'start = "350"', False),
        ("keep = 2", "keep = 0", False),
        ('command = ["cat"]', "", True),
        ("timeout = 30", "timeout = -1", False),
        ('"Simplex"', '"Convex"', False),
        ("0.9", "-1", False),
        ("budget = 2", "budget = 2.5", False),
        ("format_version = 1", "format_version = 4", False),
    ],
)
def test_it_agrees_with_the_reader(tmp_path, old, new, is_valid):
    sample = SAMPLES[0].read_text(encoding="utf-8")
    assert old in sample
    path = tmp_path / "problem.toml"
    path.write_text(text := sample.replace(old, new), encoding="utf-8")
    try:
        is_read = bool(read_problem_file(str(path)))
    except lm.UsageError:
        is_read = False
    assert Draft7Validator(SCHEMA).is_valid(tomllib.loads(text)) == is_read == is_valid
