"""Which run made a call, as a journal and its list of asked calls record it."""

import json
from collections.abc import Mapping
from typing import Any, NamedTuple

from lovomodel._evaluation.journal.header import specified
from lovomodel._problem.arguments import Digester
from lovomodel._problem.flat_problem import FlatProblem

# The runs that share a journal are few, so 32 bits tell them apart.
_DIGITS = 8


class Origin(NamedTuple):
    """By default that of a call from a release that recorded none.

    Attributes:
        run: The digest of what tells one search from another.
        stage: How often that run had left the journal's path, and begun again from the saved calls.
    """

    run: str = ""
    stage: int = 0

    @classmethod
    def read(cls, record: Mapping[str, Any]) -> "Origin":
        return cls(str(record.get("run", "")), int(record.get("stage", 0)))

    def as_keys(self) -> dict[str, Any]:
        return {key: value for key, value in self._asdict().items() if value}


def run_digest(problem: FlatProblem, solver: str, seed: int) -> str:
    """The same on every processor, with any workers and budget. It must stay so in each release."""
    start, region = problem.transform.user_point(problem.start), problem.region
    parts = [solver, seed, problem.keep, start, region.lower, region.upper]
    if problem.is_worst:
        parts.append("worst")
    if any(specifications := [specified(box) for box in problem.black_boxes]):
        parts += [problem.transform.maximize, json.dumps(specifications, sort_keys=True)]
    for index, (narrow, own_start) in problem.own.items():
        parts += [index, problem.transform.user_point(own_start), narrow.lower, narrow.upper]
    return Digester().text(parts)[:_DIGITS]
