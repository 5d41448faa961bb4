"""HS: the paper's 87 combinations of eight problems of Hock and Schittkowski (1981)."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from lovomodel._arrays import Array
from lovomodel._modelling.components import Component
from lovomodel._modelling.problem import Problem
from lovomodel._modelling.variable import Variable
from lovomodel.benchmarks._case import Case

_INF = math.inf
_LEVELS = np.arange(1, 100) / 100
_KNOTS = 25 + (-50 * np.log(_LEVELS)) ** (2 / 3)


def _hs1(x: list[float]) -> float:
    return 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2


def _hs3(x: list[float]) -> float:
    return x[1] + 1e-5 * (x[1] - x[0]) ** 2


def _hs4(x: list[float]) -> float:
    return (x[0] + 1) ** 3 / 3 + x[1]


def _hs5(x: list[float]) -> float:
    return math.sin(x[0] + x[1]) + (x[0] - x[1]) ** 2 - 1.5 * x[0] + 2.5 * x[1] + 1


def _hs25(x: list[float]) -> float:
    with np.errstate(all="ignore"):
        misfit = np.exp(-((_KNOTS - x[1]) ** x[2]) / x[0]) - _LEVELS
        return float(misfit @ misfit)


def _hs38(x: list[float]) -> float:
    b, d = x[1] - 1, x[3] - 1
    valleys = _hs1(x) + 90 * (x[3] - x[2] ** 2) ** 2 + (1 - x[2]) ** 2
    return valleys + 10.1 * (b * b + d * d) + 19.8 * b * d


def _hs45(x: list[float]) -> float:
    return 2 - math.prod(x) / 120


def _hs110(x: list[float]) -> float:
    barriers = sum(math.log(v - 2) ** 2 + math.log(10 - v) ** 2 for v in x)
    return barriers - math.pow(math.prod(x), 0.2)


class _Original(NamedTuple):
    function: Callable[[list[float]], float]
    lower: Sequence[float]
    upper: Sequence[float]
    start: Sequence[float]


_ORIGINALS = {
    1: _Original(_hs1, [-_INF, -1.5], [_INF, _INF], [-2, 1]),
    3: _Original(_hs3, [-_INF, 0], [_INF, _INF], [10, 1]),
    4: _Original(_hs4, [1, 0], [_INF, _INF], [1.125, 0.125]),
    5: _Original(_hs5, [-1.5, -3], [4, 3], [0, 0]),
    25: _Original(_hs25, [0.1, 0, 0], [100, 25.6, 5], [100, 12.5, 3]),
    38: _Original(_hs38, [-10] * 4, [10] * 4, [-3, -1, -3, -1]),
    45: _Original(_hs45, [0] * 5, [1, 2, 3, 4, 5], [2] * 5),
    110: _Original(_hs110, [2.001] * 10, [9.999] * 10, [9] * 10),
}

_COMBINATIONS: list[tuple[int, ...]] = [
    (1, 3), (1, 4), (1, 5), (1, 25), (1, 38), (1, 45), (1, 110), (3, 4), (3, 5), (3, 25), (3, 38),
    (3, 45), (3, 110), (4, 5), (4, 25), (4, 38), (4, 110), (5, 38), (5, 45), (25, 38), (25, 45),
    (38, 45), (38, 110), (1, 3, 4), (1, 3, 5), (1, 3, 25), (1, 3, 38), (1, 3, 45), (1, 3, 110),
    (1, 4, 5), (1, 4, 25), (1, 4, 38), (1, 4, 110), (1, 5, 38), (1, 5, 45), (1, 25, 38),
    (1, 25, 45), (1, 38, 45), (1, 38, 110), (3, 4, 5), (3, 4, 25), (3, 4, 38), (3, 4, 110),
    (3, 5, 38), (3, 5, 45), (3, 25, 38), (3, 25, 45), (3, 38, 45), (3, 38, 110), (4, 5, 25),
    (4, 5, 38), (4, 5, 45), (4, 25, 38), (4, 25, 45), (4, 38, 110), (5, 25, 38), (5, 25, 45),
    (5, 38, 45), (25, 38, 45), (1, 3, 4, 5), (1, 3, 4, 25), (1, 3, 4, 38), (1, 3, 4, 110),
    (1, 3, 5, 25), (1, 3, 5, 38), (1, 3, 5, 45), (1, 3, 25, 38), (1, 3, 25, 45), (1, 3, 38, 45),
    (1, 3, 38, 110), (1, 4, 5, 25), (1, 4, 5, 38), (1, 4, 25, 38), (1, 4, 38, 110),
    (1, 5, 25, 38), (1, 5, 25, 45), (1, 5, 38, 45), (1, 25, 38, 45), (3, 4, 5, 25), (3, 4, 5, 38),
    (3, 4, 25, 38), (3, 5, 25, 38), (3, 5, 25, 45), (3, 5, 38, 45), (3, 25, 38, 45),
    (4, 5, 25, 38), (5, 25, 38, 45),
]  # fmt: skip

# A combination has the intersection of its boxes and the start of its last member, except where
# the authors' runs had these. The keys are problem numbers.
_LOWER: dict[int, Sequence[float]] = {34: [-1.5, 0, -10, -10], 52: [0] * 5, 54: [0.1, 0, 0, 0, 0]}
_STARTS: dict[int, Sequence[float]] = {
    1: [-2, 1],
    **{number: [10, 1] for number in (24, 25)},
    **{number: [1.125, 0.125] for number in (14, 30, 40, 60)},
    **{number: [3, 1, -3, -1] for number in (16, 32, 42, 62)},
}

# The minima that are not zero, without those of problem 110, which is the lowest wherever it is.
_HS110_MINIMUM = -45.77846970744629
_MINIMA = {
    3: -1.9105075469843982,
    18: -math.sqrt(3) / 2 - math.pi / 3,
    21: 1.0,
    52: 1 / 3,
    54: 1.1**3 / 3,
    **dict.fromkeys((8, 40, 79), 1e-5),
    **dict.fromkeys((14, 50), 2 * math.pi / 3 - math.sqrt(3) / 2),
    **dict.fromkeys((19, 57), 0.9346273363635612),
    **dict.fromkeys((47, 83), 1e-7),
}


def hs(seed: int) -> Iterator[Case]:
    """Each member reads the leading variables, as many as it has."""
    for number, members in enumerate(_COMBINATIONS, 1):
        start = _STARTS.get(number, _ORIGINALS[members[-1]].start)
        lower, upper = _common_box([_ORIGINALS[member] for member in members], len(start))
        problem = Problem(
            name=f"hs{number}",
            variables=[
                Variable(name="x", start=start, lower=_LOWER.get(number, lower), upper=upper)
            ],
            components=[
                Component(name=f"hs{member}", function=partial(_value, member))
                for member in members
            ],
        )
        yield Case(problem, _HS110_MINIMUM if 110 in members else _MINIMA.get(number, 0.0))


def _common_box(originals: list[_Original], n: int) -> tuple[Array, Array]:
    lower, upper = np.full(n, -_INF), np.full(n, _INF)
    for original in originals:
        own = slice(len(original.start))
        lower[own] = np.maximum(lower[own], original.lower)
        upper[own] = np.minimum(upper[own], original.upper)
    return lower, upper


def _value(member: int, x: Array) -> float:
    try:
        return _ORIGINALS[member].function(x.tolist())
    except (ArithmeticError, ValueError):
        return _INF
