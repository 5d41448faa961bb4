"""Published problems of minimising the largest of several functions.

They have their names in CUTEst, or else in Lukšan and Vlček's collection of nonsmooth problems.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from math import e, sqrt
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy import cos, exp, sin
from numpy.typing import ArrayLike

from lovomodel._arrays import Array
from lovomodel.benchmarks._hsc_formulas import Outputs, hs43, hs100, hs113

_Formula: TypeAlias = Callable[..., ArrayLike]
_PUBLISHED: dict[str, tuple[_Formula, Sequence[float], float]] = {}


class Minimax(NamedTuple):
    """`function` of x gives `size` values, and the largest of them is `best` at the answer."""

    name: str
    function: Callable[[Array], Array]
    size: int
    start: Sequence[float]
    best: float


def minimax_problems() -> Iterator[Minimax]:
    for name, (_, start, best) in _PUBLISHED.items():
        function = partial(_values, name)
        yield Minimax(name, function, len(function(np.array(start, dtype=float))), start, best)


def _values(name: str, x: Array) -> Array:
    with np.errstate(all="ignore"):
        return np.array(_PUBLISHED[name][0](*x), dtype=float)


def _problem(start: Sequence[float], best: float) -> Callable[[_Formula], _Formula]:
    def register(function: _Formula) -> _Formula:
        _PUBLISHED[function.__name__] = function, start, best
        return function

    return register


def _both_signs(errors: ArrayLike) -> Array:
    return np.append(errors, np.negative(errors))


def _penalised(outputs: Outputs) -> Array:
    """A problem with g ≥ 0, whose answer is that of the largest of f and each f − 10g."""
    values: Array = np.subtract(outputs["f"], 10 * np.append(0.0, outputs["g"]))
    return values


# The formatter would give each term of a long formula a line of its own.
# fmt: off
@_problem([2, 2], best=1.952224494)
def cb2(x1: float, x2: float) -> ArrayLike:
    return [x1**2 + x2**4, (2 - x1)**2 + (2 - x2)**2, 2*exp(x2 - x1)]


@_problem([2, 2], best=2)
def cb3(x1: float, x2: float) -> ArrayLike:
    return [x1**4 + x2**2, (2 - x1)**2 + (2 - x2)**2, 2*exp(x2 - x1)]


@_problem([1, 1], best=-3)
def demymalo(x1: float, x2: float) -> ArrayLike:
    return [5*x1 + x2, -5*x1 + x2, x1**2 + x2**2 + 4*x2]


@_problem([1, 1, 1], best=3.5997193)
def evd52(x1: float, x2: float, x3: float) -> ArrayLike:
    return [
        x1**2 + x2**2 + x3**2 - 1, x1**2 + x2**2 + (x3 - 2)**2, x1 + x2 + x3 - 1, x1 + x2 - x3 + 1,
        2*x1**3 + 6*x2**2 + 2*(5*x3 - x1 + 1)**2, x1**2 - 9*x3,
    ]


@_problem([0.5, 0, 0, 0, 0], best=1.2237125e-4)
def haldmads(x1: float, x2: float, x3: float, x4: float, x5: float) -> ArrayLike:
    t = np.linspace(-1, 1, 21)
    return _both_signs((x1 + x2*t)/(1 + x3*t + x4*t**2 + x5*t**3) - exp(t))


@_problem([-1.5, 2], best=0)
def kiwcresc(x1: float, x2: float) -> ArrayLike:
    circle = x1**2 + (x2 - 1)**2 - 1
    return [x2 + circle, x2 - circle]


@_problem([3, 1], best=0.6164324356)
def madsen(x1: float, x2: float) -> ArrayLike:
    return _both_signs([x1**2 + x2**2 + x1*x2, sin(x1), cos(x2)])


@_problem([-0.5, -0.5], best=-sqrt(2))
def makela1(x1: float, x2: float) -> ArrayLike:
    return [-x1 - x2, -x1 - x2 + x1**2 + x2**2 - 1]


@_problem([-1, 5], best=7.2)
def makela2(x1: float, x2: float) -> ArrayLike:
    return _penalised({"f": x1**2 + x2**2, "g": [4*x1 + x2 - 4, x1 + 2*x2 - 6]})


@_problem([*range(1, 11), *range(-11, -21, -1)], best=0)
def makela3(*x: float) -> ArrayLike:
    return np.square(x)


@_problem([*range(1, 11), *range(-11, -21, -1)], best=0)
def makela4(*x: float) -> ArrayLike:
    return _both_signs(x)


@_problem([0.8, 0.6], best=-1)
def mifflin1(x1: float, x2: float) -> ArrayLike:
    return [-x1, -x1 + x1**2 + x2**2 - 1]


@_problem([-1, -1], best=-1)
def mifflin2(x1: float, x2: float) -> ArrayLike:
    circle = x1**2 + x2**2 - 1
    return [3.75*circle - x1, 0.25*circle - x1]


@_problem([25, 5, -5, -1], best=115.7064395)
def minmaxbd(x1: float, x2: float, x3: float, x4: float) -> ArrayLike:
    t = np.arange(1, 21)/5
    return np.square(x1 + x2*t - exp(t)) + np.square(x3 + x4*sin(t) - cos(t))


@_problem([-1.2, 1], best=0)
def minmaxrb(x1: float, x2: float) -> ArrayLike:
    return _both_signs([10*(x2 - x1**2), 1 - x1])


@_problem([0, 0], best=0.5382431192)
def oet1(x1: float, x2: float) -> ArrayLike:
    t = np.linspace(0, 2, 501)
    return _both_signs(t**2 - x1*t - x2*exp(t))


@_problem([0, 0], best=0.08715963388)
def oet2(x1: float, x2: float) -> ArrayLike:
    t = np.linspace(-0.5, 0.5, 501)
    return _both_signs(1/(1 + t) - x1*exp(x2*t))


@_problem([0, 0, 0], best=0.004505052892)
def oet3(x1: float, x2: float, x3: float) -> ArrayLike:
    t = np.linspace(0, 1, 501)
    return _both_signs(sin(t) - x1 - x2*t - x3*t**2)


@_problem([0, 0, 0], best=0.004295430694)
def oet4(x1: float, x2: float, x3: float) -> ArrayLike:
    t = np.linspace(0, 1, 501)
    return _both_signs(exp(t) - (x1 + x2*t)/(1 + x3*t))


# This and the next have Lukšan and Vlček's 21 points and starts.
@_problem([1, 1, 1, 1], best=0.0026359735)
def oet5(x1: float, x2: float, x3: float, x4: float) -> ArrayLike:
    t = np.linspace(0.25, 1, 21)
    return _both_signs(np.sqrt(t) - x4 + (x1*t**2 + x2*t + x3)**2)


@_problem([1, 1, -3, -1], best=0.0020160753)
def oet6(x1: float, x2: float, x3: float, x4: float) -> ArrayLike:
    t = np.linspace(-0.5, 0.5, 21)
    return _both_signs(1/(1 + t) - x1*exp(x3*t) - x2*exp(x4*t))


@_problem([50, 0.05], best=e)
def polak1(x1: float, x2: float) -> ArrayLike:
    return [exp(x1**2/1000 + (x2 + shift)**2) for shift in (-1, 1)]


@_problem([100] + [0.1]*9, best=e**4)
def polak2(x1: float, x2: float, x3: float, x4: float, *rest: float) -> ArrayLike:
    common = 1e-8*x1**2 + x3**2 + 4*x4**2 + sum(v*v for v in rest)
    return [exp(common + (x2 + shift)**2) for shift in (2, -2)]


@_problem([1]*11, best=5.933003349)
def polak3(*x: float) -> ArrayLike:
    j = np.arange(1, 12)
    return [np.sum(exp((np.array(x) - sin(i + 2*j))**2)/j) for i in range(10)]


@_problem([0.9, 0.1], best=0)
def polak4(x1: float, x2: float) -> ArrayLike:
    return [2*x1**2 + 2*x2**2 - x1 - 1, (x1**2 + x2**2 - 1)/100, 1e5*((x1 - 2)**2 - 1) + x2**2]


@_problem([0.1, 0.1], best=50)
def polak5(x1: float, x2: float) -> ArrayLike:
    return [3*x1**2 + 50*(x1 - x2**4 + shift)**2 for shift in (-1, 1)]


@_problem([0, 0, 0, 0], best=-44)
def polak6(x1: float, x2: float, x3: float, x4: float) -> ArrayLike:
    bent = x1 - (x4 + 1)**4
    return rosenmmx(bent, x2 - bent**4, x3, x4)


@_problem([0, 0, 0, 0], best=-44)
def rosenmmx(*x: float) -> ArrayLike:
    # Its last function has x1² where that of problem 43 has 2·x1².
    return _penalised(hs43(*x)) - [0, 0, 0, 10*x[0]**2]


@_problem([1.41831, -4.79462], best=0)
def spiral(x1: float, x2: float) -> ArrayLike:
    r = np.hypot(x1, x2)
    return [(x1 - r*cos(r))**2 + 0.005*r**2, (x2 - r*sin(r))**2 + 0.005*r**2]


@_problem([3, 1], best=0)
def womflet(x1: float, x2: float) -> ArrayLike:
    pole = 10*x1/(x1 + 0.1)
    return [x2**2 + (x1 + pole)/2, x2**2 + (pole - x1)/2, -x2**2 - (x1 + pole)/2]


@_problem([1, 2, 0, 4, 0, 1, 1], best=680.6300574)
def wong1(*x: float) -> ArrayLike:
    return _penalised(hs100(*x))


@_problem([2, 3, 5, 5, 1, 2, 7, 3, 6, 10], best=24.30620907)
def wong2(*x: float) -> ArrayLike:
    return _penalised(hs113(*x))
