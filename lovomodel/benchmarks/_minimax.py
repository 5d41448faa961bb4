"""MINIMAX: published problems of minimising the largest of several functions."""

from collections.abc import Iterator

from lovomodel._modelling.components import ComponentVector
from lovomodel._modelling.problem import Problem
from lovomodel._modelling.variable import Variable
from lovomodel.benchmarks._case import Case
from lovomodel.benchmarks._minimax_formulas import minimax_problems


def minimax(seed: int) -> Iterator[Case]:
    for name, function, size, start, best in minimax_problems():
        problem = Problem(
            name=name,
            variables=[Variable(name="x", start=start)],
            components=[ComponentVector(name=name, function=function, size=size)],
            keep="all",
            combine="worst",
        )
        yield Case(problem, best)
