"""Shuffling, shifting and rescaling components, to show that a solver leans on none of these."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from lovomodel._arrays import Array, Indices
from lovomodel._problem.black_box import BlackBox
from lovomodel._problem.flat_problem import FlatProblem

_SCALE_DECADES = 3
_LARGEST_SHIFT = 100


def disguise(problem: FlatProblem, start_value: float, rng: np.random.Generator) -> FlatProblem:
    """The same minimisers: every component f becomes scale · (f + shift), in a random order."""
    scale = 10 ** rng.uniform(-_SCALE_DECADES, _SCALE_DECADES)
    # In proportion to the values, or rounding would hide small ones.
    size = abs(start_value) / problem.terms if math.isfinite(start_value) else 0.0
    shift = size * rng.uniform(-_LARGEST_SHIFT, _LARGEST_SHIFT)
    if any(black_box.kind == "residuals" for black_box in problem.black_boxes):
        shift = 0.0  # a squared norm has no constant term
    black_boxes: list[BlackBox] = []
    for index in rng.permutation(len(problem.black_boxes)):
        black_box = problem.black_boxes[index]
        factor = math.sqrt(scale) if black_box.kind == "residuals" else scale
        function = partial(_call, black_box, rng.permutation(black_box.size), factor, shift)
        first = black_boxes[-1].components.stop if black_boxes else 0
        black_boxes.append(replace(black_box, function=function, first=first))
    return replace(problem, black_boxes=tuple(black_boxes))


def _call(black_box: BlackBox, order: Indices, factor: float, shift: float, x: Array) -> Array:
    output = black_box.read(black_box.function(x))
    with np.errstate(over="ignore"):
        return factor * (output[order] + shift)
