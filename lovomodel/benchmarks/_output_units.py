"""Giving each limited output another unit, with its limit and tolerance."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from lovomodel._arrays import Array
from lovomodel._problem.black_box import BlackBox
from lovomodel._problem.specification import OutputLimit, Specification

_DECADES = 6


def in_other_units(black_box: BlackBox, rng: np.random.Generator) -> BlackBox:
    """The same points are feasible. The objective keeps its unit, even if it has a limit."""
    if (specification := black_box.specification) is None:
        return black_box
    objective, limits = specification.objective, specification.limits
    factors = {limit.name: 10 ** rng.uniform(-_DECADES, _DECADES) for limit in limits}
    factors[objective] = 1.0
    return replace(
        black_box,
        function=partial(_call, black_box, factors),
        specification=Specification(objective, [_scaled(old, factors[old.name]) for old in limits]),
    )


def _scaled(limit: OutputLimit, factor: float) -> OutputLimit:
    return limit._replace(
        lower=factor * limit.lower,
        upper=factor * limit.upper,
        tolerance=None if limit.tolerance is None else factor * limit.tolerance,
    )


def _call(black_box: BlackBox, factors: Mapping[str, float], x: Array) -> object:
    returned = black_box.function(x)
    if (named := black_box.named(returned)) is None:
        return returned
    for name, factor in factors.items():
        if isinstance(output := named.get(name), float | np.ndarray):
            with np.errstate(over="ignore"):
                named[name] = factor * output
    return named
