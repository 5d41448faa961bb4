"""Adding noise to a problem's black boxes. The same point always gets the same error."""

import hashlib
import math
from dataclasses import dataclass, replace
from functools import partial
from numbers import Real

import numpy as np

from lovomodel._arrays import Array
from lovomodel._errors import UsageError
from lovomodel._problem.black_box import BlackBox
from lovomodel._problem.flat_problem import FlatProblem
from lovomodel._solving.fit.outcome import is_fit

_KINDS = "added", "relative", "cells"
# The width of the cells over which "cells" noise is constant, like the error of an adaptive mesh.
_CELL = 1e-4


@dataclass(frozen=True)
class NoiseModel:
    """Normal errors of standard deviation `level`, or that share of each output if relative."""

    kind: str
    level: float

    @classmethod
    def read(cls, given: object) -> "NoiseModel":
        """From a number, or text such as `"0.01"` or `"relative:0.01"`."""
        kind, _, number = str(given).rpartition(":")
        try:
            level = float(number)
        except ValueError:
            level = math.nan
        is_readable = isinstance(given, str | Real) and kind in ("", *_KINDS)
        if not (is_readable and 0 < level < math.inf):
            raise UsageError(
                'noise must be a positive standard deviation, or text such as "relative:0.01" with '
                f"one of {', '.join(_KINDS)}; got {given!r:.80}"
            )
        return cls(kind or "added", level)

    def __str__(self) -> str:
        return f"{self.kind}:{self.level:g}"

    def apply(self, problem: FlatProblem, entropy: list[int]) -> FlatProblem:
        black_boxes = (
            replace(b, function=partial(self._call, b, [*entropy, index]))
            for index, b in enumerate(problem.black_boxes)
        )
        return replace(problem, black_boxes=tuple(black_boxes))

    def deviation(self, problem: FlatProblem, fun: float) -> float:
        """σ: about the standard deviation of the objective where its true value is `fun`."""
        level, keep = self.level, problem.terms
        if self.kind == "relative":
            return (2 if is_fit(problem) else 1) * level * abs(fun) / math.sqrt(keep)
        if is_fit(problem):
            return level * math.sqrt(4 * abs(fun) + 2 * keep * level**2)
        return level * math.sqrt(keep)

    def _call(self, black_box: BlackBox, entropy: list[int], x: Array) -> Array:
        output = black_box.read(black_box.function(x))
        place = black_box.key(np.floor(x / _CELL) if self.kind == "cells" else x)
        seed = int.from_bytes(hashlib.blake2b(place, digest_size=8).digest())
        errors = self.level * np.random.default_rng([*entropy, seed]).standard_normal(output.shape)
        return output * (1 + errors) if self.kind == "relative" else output + errors
