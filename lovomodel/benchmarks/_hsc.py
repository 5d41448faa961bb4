"""HSC: problems of Hock and Schittkowski (1981) with nonlinear constraints, as limits."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from lovomodel._arrays import Array
from lovomodel._modelling.components import Component
from lovomodel._modelling.limit import Limit
from lovomodel._modelling.problem import Problem
from lovomodel._modelling.variable import Variable
from lovomodel.benchmarks._case import Case
from lovomodel.benchmarks._hsc_formulas import PUBLISHED, Outputs

_TOLERANCE = 1e-6


def hsc(seed: int) -> Iterator[Case]:
    for name, published in PUBLISHED.items():
        start, lower, upper = published.start, published.lower, published.upper
        given = _outputs(name, np.clip(np.array(start, dtype=float), lower, upper))
        limits = {
            output: Limit(lower=0, upper=most, tolerance=_TOLERANCE)
            for output, most in (("g", published.most), ("h", 0))
            if output in given
        }
        function = partial(_outputs, name)
        problem = Problem(
            name=name,
            variables=[Variable(name="x", start=start, lower=lower, upper=upper)],
            components=[Component(name=name, function=function, objective="f", limits=limits)],
        )
        yield Case(problem, published.best)


def _outputs(name: str, x: Array) -> Outputs:
    try:
        with np.errstate(all="ignore"):
            return PUBLISHED[name].function(*x.tolist())
    except (ArithmeticError, ValueError):
        return {"f": math.nan}
