"""The formulas of HSC, under Hock and Schittkowski's numbers: minimise f with g ≥ 0 and h = 0."""

from collections.abc import Callable, Sequence
from math import asin, cos, exp, inf, log, prod, sin, sqrt
from typing import NamedTuple, TypeAlias

import numpy as np

Outputs: TypeAlias = dict[str, float | list[float]]
_Formula: TypeAlias = Callable[..., Outputs]
_Side: TypeAlias = float | Sequence[float]


class Published(NamedTuple):
    """One problem. `lower` and `upper` bound x, and `most` bounds g."""

    function: _Formula
    start: Sequence[float]
    best: float
    lower: _Side
    upper: _Side
    most: _Side


PUBLISHED: dict[str, Published] = {}
_ROOT2 = sqrt(2)


def _problem(
    start: Sequence[float], best: float, lower: _Side = -inf, upper: _Side = inf, most: _Side = inf
) -> Callable[[_Formula], _Formula]:
    def register(function: _Formula) -> _Formula:
        PUBLISHED[function.__name__] = Published(function, start, best, lower, upper, most)
        return function

    return register


# The formatter would give each term of a long formula a line of its own.
# fmt: off
@_problem([-1.2, 1], best=0)
def hs6(x1: float, x2: float) -> Outputs:
    return {"f": (1 - x1)**2, "h": 10 * (x2 - x1**2)}


@_problem([2, 2], best=-sqrt(3))
def hs7(x1: float, x2: float) -> Outputs:
    return {"f": log(1 + x1**2) - x2, "h": (1 + x1**2)**2 + x2**2 - 4}


@_problem([-10, 10], best=-1)
def hs10(x1: float, x2: float) -> Outputs:
    return {"f": x1 - x2, "g": 1 - 3*x1**2 + 2*x1*x2 - x2**2}


@_problem([4.9, 0.1], best=-8.498464223)
def hs11(x1: float, x2: float) -> Outputs:
    return {"f": (x1 - 5)**2 + x2**2 - 25, "g": x2 - x1**2}


@_problem([0, 0], best=-30)
def hs12(x1: float, x2: float) -> Outputs:
    return {"f": x1**2/2 + x2**2 - x1*x2 - 7*x1 - 7*x2, "g": 25 - 4*x1**2 - x2**2}


@_problem([2, 2], best=9 - 2.875*sqrt(7))
def hs14(x1: float, x2: float) -> Outputs:
    return {"f": (x1 - 2)**2 + (x2 - 1)**2, "g": 1 - x1**2/4 - x2**2, "h": x1 - 2*x2 + 1}


@_problem([-2, 1], best=306.5, upper=[0.5, inf])
def hs15(x1: float, x2: float) -> Outputs:
    return {"f": 100*(x2 - x1**2)**2 + (1 - x1)**2, "g": [x1*x2 - 1, x1 + x2**2]}


@_problem([2, 2], best=5, lower=[2, 0], upper=50)
def hs18(x1: float, x2: float) -> Outputs:
    return {"f": x1**2/100 + x2**2, "g": [x1*x2 - 25, x1**2 + x2**2 - 25]}


@_problem([20.1, 5.84], best=-6961.813876, lower=[13, 0], upper=100)
def hs19(x1: float, x2: float) -> Outputs:
    g = [(x1 - 5)**2 + (x2 - 5)**2 - 100, 82.81 - (x1 - 6)**2 - (x2 - 5)**2]
    return {"f": (x1 - 10)**3 + (x2 - 20)**3, "g": g}


@_problem([3, 1], best=2, lower=-50, upper=50)
def hs23(x1: float, x2: float) -> Outputs:
    f = x1**2 + x2**2
    return {"f": f, "g": [x1 + x2 - 1, f - 1, 9*x1**2 + x2**2 - 9, x1**2 - x2, x2**2 - x1]}


@_problem([-2.6, 2, 2], best=0)
def hs26(x1: float, x2: float, x3: float) -> Outputs:
    return {"f": (x1 - x2)**2 + (x2 - x3)**4, "h": (1 + x2**2)*x1 + x3**4 - 3}


@_problem([2, 2, 2], best=0.04)
def hs27(x1: float, x2: float, x3: float) -> Outputs:
    return {"f": (x1 - 1)**2/100 + (x2 - x1**2)**2, "h": x1 + x3**2 + 1}


@_problem([1, 1, 1], best=-16*_ROOT2)
def hs29(x1: float, x2: float, x3: float) -> Outputs:
    return {"f": -x1*x2*x3, "g": 48 - x1**2 - 2*x2**2 - 4*x3**2}


@_problem([0.1, 0.7, 0.2], best=1, lower=0)
def hs32(x1: float, x2: float, x3: float) -> Outputs:
    f = (x1 + 3*x2 + x3)**2 + 4*(x1 - x2)**2
    return {"f": f, "g": 6*x2 + 4*x3 - x1**3 - 3, "h": 1 - x1 - x2 - x3}


@_problem([0, 1.05, 2.9], best=-log(log(10)), lower=0, upper=[100, 100, 10])
def hs34(x1: float, x2: float, x3: float) -> Outputs:
    return {"f": -x1, "g": [x2 - exp(x1), x3 - exp(x2)]}


@_problem([2]*4, best=-1)
def hs39(x1: float, x2: float, x3: float, x4: float) -> Outputs:
    return {"f": -x1, "h": [x2 - x1**3 - x3**2, x1**2 - x2 - x4**2]}


@_problem([0.8]*4, best=-0.25)
def hs40(x1: float, x2: float, x3: float, x4: float) -> Outputs:
    return {"f": -x1*x2*x3*x4, "h": [x1**3 + x2**2 - 1, x1**2*x4 - x3, x4**2 - x2]}


@_problem([1]*4, best=28 - 10*_ROOT2)
def hs42(x1: float, x2: float, x3: float, x4: float) -> Outputs:
    f = (x1 - 1)**2 + (x2 - 2)**2 + (x3 - 3)**2 + (x4 - 4)**2
    return {"f": f, "h": [x1 - 2, x3**2 + x4**2 - 2]}


@_problem([0]*4, best=-44)
def hs43(x1: float, x2: float, x3: float, x4: float) -> Outputs:
    g = [
        8 - x1**2 - x2**2 - x3**2 - x4**2 - x1 + x2 - x3 + x4,
        10 - x1**2 - 2*x2**2 - x3**2 - 2*x4**2 + x1 + x4,
        5 - 2*x1**2 - x2**2 - x3**2 - 2*x1 + x2 + x4,
    ]
    return {"f": x1**2 + x2**2 + 2*x3**2 + x4**2 - 5*x1 - 5*x2 - 21*x3 + 7*x4, "g": g}


@_problem([_ROOT2/2, 1.75, 0.5, 2, 2], best=0)
def hs46(x1: float, x2: float, x3: float, x4: float, x5: float) -> Outputs:
    f = (x1 - x2)**2 + (x3 - 1)**2 + (x4 - 1)**4 + (x5 - 1)**6
    return {"f": f, "h": [x1**2*x4 + sin(x4 - x5) - 1, x2 + x3**4*x4**2 - 2]}


@_problem([1]*3 + [asin(sqrt(1/4.2))]*3 + [asin(sqrt(5/7.2))], best=-3.456)
def hs56(*x: float) -> Outputs:
    h = [x[i] - 4.2*sin(x[i + 3])**2 for i in range(3)]
    return {"f": -prod(x[:3]), "h": [*h, x[0] + 2*x[1] + 2*x[2] - 7.2*sin(x[6])**2]}


@_problem([2, 2, 2], best=0.03256820026, lower=-10, upper=10)
def hs60(x1: float, x2: float, x3: float) -> Outputs:
    f = (x1 - 1)**2 + (x1 - x2)**2 + (x2 - x3)**4
    return {"f": f, "h": x1*(1 + x2**2) + x3**4 - 4 - 3*_ROOT2}


@_problem([0, 0, 0], best=-143.6461422)
def hs61(x1: float, x2: float, x3: float) -> Outputs:
    f = 4*x1**2 + 2*x2**2 + 2*x3**2 - 33*x1 + 16*x2 - 24*x3
    return {"f": f, "h": [3*x1 - 2*x2**2 - 7, 4*x1 - x3**2 - 11]}


@_problem([2, 2, 2], best=961.7151721, lower=0)
def hs63(x1: float, x2: float, x3: float) -> Outputs:
    f = 1000 - x1**2 - 2*x2**2 - x3**2 - x1*x2 - x1*x3
    return {"f": f, "h": [8*x1 + 14*x2 + 7*x3 - 56, x1**2 + x2**2 + x3**2 - 25]}


@_problem([1, 1, 1], best=6299.842428, lower=1e-5)
def hs64(x1: float, x2: float, x3: float) -> Outputs:
    f = 5*x1 + 50000/x1 + 20*x2 + 72000/x2 + 10*x3 + 144000/x3
    return {"f": f, "g": 1 - 4/x1 - 32/x2 - 120/x3}


@_problem([-5, 5, 0], best=0.9535288567, lower=[-4.5, -4.5, -5], upper=[4.5, 4.5, 5])
def hs65(x1: float, x2: float, x3: float) -> Outputs:
    f = (x1 - x2)**2 + (x1 + x2 - 10)**2/9 + (x3 - 5)**2
    return {"f": f, "g": 48 - x1**2 - x2**2 - x3**2}


@_problem([0, 1.05, 2.9], best=0.5181632741, lower=0, upper=[100, 100, 10])
def hs66(x1: float, x2: float, x3: float) -> Outputs:
    return hs34(x1, x2, x3) | {"f": 0.2*x3 - 0.8*x1}


@_problem([1, 5, 5, 1], best=17.01401729, lower=1, upper=5)
def hs71(x1: float, x2: float, x3: float, x4: float) -> Outputs:
    f = x1*x4*(x1 + x2 + x3) + x3
    return {"f": f, "g": x1*x2*x3*x4 - 25, "h": x1**2 + x2**2 + x3**2 + x4**2 - 40}


@_problem([1]*4, best=727.6793578, lower=0.001, upper=[4e5, 3e5, 2e5, 1e5])
def hs72(x1: float, x2: float, x3: float, x4: float) -> Outputs:
    g = [
        0.0401 - 4/x1 - 2.25/x2 - 1/x3 - 0.25/x4,
        0.010085 - 0.16/x1 - 0.36/x2 - 0.64/x3 - 0.64/x4,
    ]
    return {"f": 1 + x1 + x2 + x3 + x4, "g": g}


@_problem([1]*4, best=29.89437816, lower=0)
def hs73(x1: float, x2: float, x3: float, x4: float) -> Outputs:
    spread = sqrt(0.28*x1**2 + 0.19*x2**2 + 20.5*x3**2 + 0.62*x4**2)
    g = [
        2.3*x1 + 5.6*x2 + 11.1*x3 + 1.3*x4 - 5,
        12*x1 + 11.9*x2 + 41.8*x3 + 52.1*x4 - 21 - 1.645*spread,
    ]
    return {"f": 24.55*x1 + 26.75*x2 + 39*x3 + 40.5*x4, "g": g, "h": x1 + x2 + x3 + x4 - 1}


@_problem([0]*4, best=5126.49811, lower=[0, 0, -0.55, -0.55], upper=[1200, 1200, 0.55, 0.55])
def hs74(x1: float, x2: float, x3: float, x4: float) -> Outputs:
    h = [
        1000*(sin(-x3 - 0.25) + sin(-x4 - 0.25)) + 894.8 - x1,
        1000*(sin(x3 - 0.25) + sin(x3 - x4 - 0.25)) + 894.8 - x2,
        1000*(sin(x4 - 0.25) + sin(x4 - x3 - 0.25)) + 1294.8,
    ]
    f = 3*x1 + 1e-6*x1**3 + 2*x2 + 2e-6/3*x2**3
    return {"f": f, "g": [x4 - x3 + 0.55, x3 - x4 + 0.55], "h": h}


@_problem([2]*5, best=0.2415051288)
def hs77(x1: float, x2: float, x3: float, x4: float, x5: float) -> Outputs:
    f = (x1 - 1)**2 + (x1 - x2)**2 + (x3 - 1)**2 + (x4 - 1)**4 + (x5 - 1)**6
    return {"f": f, "h": [x1**2*x4 + sin(x4 - x5) - 2*_ROOT2, x2 + x3**4*x4**2 - 8 - _ROOT2]}


@_problem([-2, 1.5, 2, -1, -1], best=-2.919700409)
def hs78(*x: float) -> Outputs:
    x1, x2, x3, x4, x5 = x
    return {"f": prod(x), "h": [sum(v*v for v in x) - 10, x2*x3 - 5*x4*x5, x1**3 + x2**3 + 1]}


@_problem([2]*5, best=0.07877682087)
def hs79(x1: float, x2: float, x3: float, x4: float, x5: float) -> Outputs:
    f = (x1 - 1)**2 + (x1 - x2)**2 + (x2 - x3)**2 + (x3 - x4)**4 + (x4 - x5)**4
    h = [x1 + x2**2 + x3**3 - 2 - 3*_ROOT2, x2 - x3**2 + x4 + 2 - 2*_ROOT2, x1*x5 - 2]
    return {"f": f, "h": h}


@_problem(
    [-2, 2, 2, -1, -1], best=0.05394984777, lower=[-2.3]*2 + [-3.2]*3, upper=[2.3]*2 + [3.2]*3
)
def hs80(*x: float) -> Outputs:
    return hs78(*x) | {"f": exp(prod(x))}


@_problem(
    [78, 33, 27, 27, 27], best=-30665.53867, lower=[78, 33, 27, 27, 27], upper=[102] + [45]*4,
    most=[92, 20, 5],
)
def hs83(x1: float, x2: float, x3: float, x4: float, x5: float) -> Outputs:
    g = [
        85.334407 + 0.0056858*x2*x5 + 0.0006262*x1*x4 - 0.0022053*x3*x5,
        80.51249 + 0.0071317*x2*x5 + 0.0029955*x1*x2 + 0.0021813*x3**2 - 90,
        9.300961 + 0.0047026*x3*x5 + 0.0012547*x1*x3 + 0.0019085*x3*x4 - 20,
    ]
    return {"f": 5.3578547*x3**2 + 0.8356891*x1*x5 + 37.293239*x1 - 40792.141, "g": g}


@_problem([5.54, 4.4, 12.02, 11.82, 0.702, 0.852], best=135.0759628, lower=0)
def hs93(*x: float) -> Outputs:
    x1, x2, x3, x4, x5, x6 = x
    a, b = x1*x4*(x1 + x2 + x3), x2*x3*(x1 + 1.57*x2 + x4)
    f = a*(0.0204 + 0.0607*x5**2) + b*(0.0187 + 0.0437*x6**2)
    return {"f": f, "g": [prod(x)/1000 - 2.07, 1 - 0.00062*a*x5**2 - 0.00058*b*x6**2]}


@_problem([0]*6, best=0.01561952524, lower=0, upper=[0.31, 0.046, 0.068, 0.042, 0.028, 0.0134])
def hs95(*x: float) -> Outputs:
    x1, x2, x3, x4, x5, x6 = x
    g = [
        17.1*x1 + 38.2*x2 + 204.2*x3 + 212.3*x4 + 623.4*x5 + 1495.5*x6 - 169*x1*x3 - 3580*x3*x5
        - 3810*x4*x5 - 18500*x4*x6 - 24300*x5*x6 - 4.97,
        17.9*x1 + 36.8*x2 + 113.9*x3 + 169.7*x4 + 337.8*x5 + 1385.2*x6 - 139*x1*x3 - 2450*x4*x5
        - 16600*x4*x6 - 17200*x5*x6 + 1.88,
        -273*x2 - 70*x4 - 819*x5 + 26000*x4*x5 + 29.08,
        159.9*x1 - 311*x2 + 587*x4 + 391*x5 + 2198*x6 - 14000*x1*x6 + 78.02,
    ]
    return {"f": 4.3*x1 + 31.8*x2 + 63.3*x3 + 15.8*x4 + 68.5*x5 + 4.7*x6, "g": g}


@_problem([1, 2, 0, 4, 0, 1, 1], best=680.6300574)
def hs100(*x: float) -> Outputs:
    x1, x2, x3, x4, x5, x6, x7 = x
    f = (x1 - 10)**2 + 5*(x2 - 12)**2 + x3**4 + 3*(x4 - 11)**2 + 10*x5**6 + 7*x6**2 + x7**4
    g = [
        127 - 2*x1**2 - 3*x2**4 - x3 - 4*x4**2 - 5*x5,
        282 - 7*x1 - 3*x2 - 10*x3**2 - x4 + x5,
        196 - 23*x1 - x2**2 - 6*x6**2 + 8*x7,
        -4*x1**2 - x2**2 + 3*x1*x2 - 2*x3**2 - 5*x6 + 11*x7,
    ]
    return {"f": f - 4*x6*x7 - 10*x6 - 8*x7, "g": g}


@_problem([6]*7, best=1809.764766, lower=[0.1]*6 + [0.01], upper=10, most=[inf]*4 + [2900])
def hs101(*x: float) -> Outputs:
    x1, x2, x3, x4, x5, x6, x7 = x
    f = (
        10*x1*x4**2/(x2*x6**3*x7**0.25) + 15*x3*x4/(x1*x2**2*x5*x7**0.5)
        + 20*x2*x6/(x1**2*x4*x5**2) + 25*x1**2*x2**2*x5**0.5*x7/(x3*x6**2)
    )
    g = [
        1 - 0.5*x1**0.5*x7/(x3*x6**2) - 0.7*x1**3*x2*x6*x7**0.5/x3**2
        - 0.2*x3*x6**(2/3)*x7**0.25/(x2*x4**0.5),
        1 - 1.3*x2*x6/(x1**0.5*x3*x5) - 0.8*x3*x6**2/(x4*x5) - 3.1*x2**0.5*x6**(1/3)/(x1*x4**2*x5),
        1 - 2*x1*x5*x7**(1/3)/(x3**1.5*x6) - 0.1*x2*x5/(x3**0.5*x6*x7**0.5) - x2*x3**0.5*x5/x1
        - 0.65*x3*x5*x7/(x2**2*x6),
        1 - 0.2*x2*x5**0.5*x7**(1/3)/(x1**2*x4) - 0.3*x1**0.5*x2**2*x3*x4**(1/3)*x7**0.25/x5**(2/3)
        - 0.4*x3*x5*x7**0.75/(x1**3*x2**2) - 0.5*x4*x7**0.5/x3**2,
    ]
    return {"f": f, "g": [*g, f - 100]}


@_problem([6, 3, 0.4, 0.2, 6, 6, 1, 0.5], best=3.95116344, lower=0.1, upper=10, most=[inf]*4+[3.2])
def hs104(*x: float) -> Outputs:
    x1, x2, x3, x4, x5, x6, x7, x8 = x
    f = 0.4*(x1/x7)**0.67 + 0.4*(x2/x8)**0.67 + 10 - x1 - x2
    g = [
        1 - 0.0588*x5*x7 - 0.1*x1,
        1 - 0.0588*x6*x8 - 0.1*x1 - 0.1*x2,
        1 - 4*x3/x5 - 2/(x3**0.71*x5) - 0.0588*x7/x3**1.3,
        1 - 4*x4/x6 - 2/(x4**0.71*x6) - 0.0588*x8/x4**1.3,
    ]
    return {"f": f, "g": [*g, f - 1]}


@_problem(
    [5000, 5000, 5000, 200, 350, 150, 225, 425], best=7049.248021,
    lower=[100, 1000, 1000] + [10]*5, upper=[10000]*3 + [1000]*5,
)
def hs106(*x: float) -> Outputs:
    x1, x2, x3, x4, x5, x6, x7, x8 = x
    g = [
        1 - 0.0025*(x4 + x6), 1 - 0.0025*(x5 + x7 - x4), 1 - 0.01*(x8 - x5),
        x1*x6 - 833.33252*x4 - 100*x1 + 83333.333,
        x2*x7 - 1250*x5 - x2*x4 + 1250*x4,
        x3*x8 - 1250000 - x3*x5 + 2500*x5,
    ]
    return {"f": x1 + x2 + x3, "g": g}


@_problem(
    [0.8, 0.8, 0.2, 0.2, 1.0454, 1.0454, 1.0454, 0, 0], best=5055.011803,
    lower=[0, 0, -inf, -inf] + [0.90909]*3 + [-inf]*2, upper=[inf]*4 + [1.0909]*3 + [inf]*2,
)
def hs107(*x: float) -> Outputs:
    x1, x2, x3, x4, x5, x6, x7, x8, x9 = x
    c, d = 48.4/50.176*sin(0.25), 48.4/50.176*cos(0.25)
    y1, y2, y3, y4, y5, y6 = sin(x8), cos(x8), sin(x9), cos(x9), sin(x8 - x9), cos(x8 - x9)
    h = [
        0.4 - x1 + 2*c*x5**2 - x5*x6*(d*y1 + c*y2) - x5*x7*(d*y3 + c*y4),
        0.4 - x2 + 2*c*x6**2 + x5*x6*(d*y1 - c*y2) + x6*x7*(d*y5 - c*y6),
        0.8 + 2*c*x7**2 + x5*x7*(d*y3 - c*y4) - x6*x7*(d*y5 + c*y6),
        0.2 - x3 + 2*d*x5**2 + x5*x6*(c*y1 - d*y2) + x5*x7*(c*y3 - d*y4),
        0.2 - x4 + 2*d*x6**2 - x5*x6*(c*y1 + d*y2) - x6*x7*(c*y5 + d*y6),
        -0.337 + 2*d*x7**2 - x5*x7*(c*y3 + d*y4) + x6*x7*(c*y5 - d*y6),
    ]
    return {"f": 3000*x1 + 1000*x1**3 + 2000*x2 + 666.667*x2**3, "h": h}


@_problem([1]*9, best=-sqrt(3)/2, lower=[-inf]*8 + [0])
def hs108(*x: float) -> Outputs:
    x1, x2, x3, x4, x5, x6, x7, x8, x9 = x
    sides = [
        (x3, x4), (x5, x6), (0, x9), (x1, x2 - x9), (x1 - x5, x2 - x6), (x1 - x7, x2 - x8),
        (x3 - x5, x4 - x6), (x3 - x7, x4 - x8), (x7, x8 - x9),
    ]
    areas = [x1*x4 - x2*x3, x3*x9, -x5*x9, x5*x8 - x6*x7]
    return {"f": -sum(areas)/2, "g": [1 - a*a - b*b for a, b in sides] + areas}


@_problem(
    [0]*9, best=5362.069181,
    lower=[0]*2 + [-0.55]*2 + [196]*3 + [-400]*2, upper=[inf]*2 + [0.55]*2 + [252]*3 + [800]*2,
)
def hs109(*x: float) -> Outputs:
    x1, x2, x3, x4, x5, x6, x7, x8, x9 = x
    a, b = 50.176, 2*sin(0.25)
    c = 0.7533e-3*a - 2*cos(0.25)
    g = [x4 - x3 + 0.55, x3 - x4 + 0.55, 2250000 - x1**2 - x8**2, 2250000 - x2**2 - x9**2]
    h = [
        x5*x6*sin(-x3 - 0.25) + x5*x7*sin(-x4 - 0.25) + b*x5**2 + a*(400 - x1),
        x5*x6*sin(x3 - 0.25) + x6*x7*sin(x3 - x4 - 0.25) + b*x6**2 + a*(400 - x2),
        x5*x7*sin(x4 - 0.25) + x6*x7*sin(x4 - x3 - 0.25) + b*x7**2 + 881.779*a,
        x5*x6*cos(-x3 - 0.25) + x5*x7*cos(-x4 - 0.25) + c*x5**2 + a*(x8 - 200),
        x5*x6*cos(x3 - 0.25) + x6*x7*cos(x3 - x4 - 0.25) + c*x6**2 + a*(x9 - 200),
        x5*x7*cos(x4 - 0.25) + x6*x7*cos(x4 - x3 - 0.25) + c*x7**2 - 22.938*a,
    ]
    return {"f": 3*x1 + 1e-6*x1**3 + 2*x2 + 0.522074e-6*x2**3, "g": g, "h": h}


@_problem([-2.3]*10, best=-47.76109086, lower=-100, upper=100)
def hs111(*x: float) -> Outputs:
    c = [-6.089, -17.164, -34.054, -5.914, -24.721, -14.986, -24.1, -10.708, -26.662, -22.179]
    e1, e2, e3, e4, e5, e6, e7, e8, e9, e10 = e = [exp(v) for v in x]
    h = [e1 + 2*e2 + 2*e3 + e6 + e10 - 2, e4 + 2*e5 + e6 + e7 - 1, e3 + e7 + e8 + 2*e9 + e10 - 1]
    return {"f": sum(e[i]*(c[i] + x[i] - log(sum(e))) for i in range(10)), "h": h}


@_problem([2, 3, 5, 5, 1, 2, 7, 3, 6, 10], best=24.30620907)
def hs113(*x: float) -> Outputs:
    x1, x2, x3, x4, x5, x6, x7, x8, x9, x10 = x
    f = (
        x1**2 + x2**2 + x1*x2 - 14*x1 - 16*x2 + (x3 - 10)**2 + 4*(x4 - 5)**2 + (x5 - 3)**2
        + 2*(x6 - 1)**2 + 5*x7**2 + 7*(x8 - 11)**2 + 2*(x9 - 10)**2 + (x10 - 7)**2 + 45
    )
    g = [
        105 - 4*x1 - 5*x2 + 3*x7 - 9*x8,
        -10*x1 + 8*x2 + 17*x7 - 2*x8,
        8*x1 - 2*x2 - 5*x9 + 2*x10 + 12,
        -3*(x1 - 2)**2 - 4*(x2 - 3)**2 - 2*x3**2 + 7*x4 + 120,
        -5*x1**2 - 8*x2 - (x3 - 6)**2 + 2*x4 + 40,
        -(x1 - 8)**2/2 - 2*(x2 - 4)**2 - 3*x5**2 + x6 + 30,
        -x1**2 - 2*(x2 - 2)**2 + 2*x1*x2 - 14*x5 + 6*x6,
        3*x1 - 6*x2 - 12*(x9 - 8)**2 + 7*x10,
    ]
    return {"f": f, "g": g}


@_problem(
    [1745, 12000, 110, 3048, 1974, 89.2, 92.8, 8, 3.6, 145], best=-1768.806964,
    lower=[1e-5]*5 + [85, 90, 3, 1.2, 145], upper=[2000, 16000, 120, 5000, 2000, 93, 95, 12, 4, 162]
)
def hs114(*x: float) -> Outputs:
    x1, x2, x3, x4, x5, x6, x7, x8, x9, x10 = x
    # Each variable must lie within a factor of its regression.
    fits = [
        (x9, 0.9, 35.82 - 0.222*x10),
        (x10, 0.99, 3*x7 - 133),
        (x4, 0.99, x1*(1.12 + 0.13167*x8 - 0.00667*x8**2)),
        (x7, 0.99, 57.425 + 1.098*x8 - 0.038*x8**2 + 0.325*x6),
    ]
    g = [side for v, factor, fit in fits for side in (fit - factor*v, v/factor - fit)]
    h = [1.22*x4 - x1 - x5, 98000*x3/(x4*x9 + 1000*x3) - x6, (x2 + x5)/x1 - x8]
    return {"f": 5.04*x1 + 0.035*x2 + 10*x3 + 3.36*x5 - 0.063*x4*x7, "g": g, "h": h}


@_problem(
    [0.5, 0.8, 0.9, 0.1, 0.14, 0.5, 489, 80, 650, 450, 150, 150, 150], best=97.58750956,
    lower=[0.1, 0.1, 0.1, 1e-4, 0.1, 0.1, 0.1, 0.1, 500, 0.1, 1, 1e-4, 1e-4],
    upper=[1, 1, 1, 0.1, 0.9, 0.9, 1000, 1000, 1000, 500, 150, 150, 150], most=[inf]*13 + [200],
)
def hs116(*x: float) -> Outputs:
    x1, x2, x3, x4, x5, x6, x7, x8, x9, x10, x11, x12, x13 = x
    a, b, c, d, e = 0.002, 1.262626, 1.231059, 0.03475, 0.975
    f = x11 + x12 + x13
    g = [
        x3 - x2, x2 - x1, 1 - a*x7 + a*x8,
        x13 - b*x10 + c*x3*x10, x12 - b*x9 + c*x2*x9, x11 - b*x8 + c*x1*x8,
        *(u - d*v - e*u*v + 0.00975*v**2 for u, v in ((x4, x1), (x5, x2), (x6, x3))),
        x5*x7 - x1*x8 - x4*x7 + x4*x8,
        1 - a*(x2*x9 + x5*x8 - x1*x8 - x6*x9) - x5 - x6,
        x2*x9 - x3*x10 - x6*x9 - 500*x2 + 500*x6 + x2*x10,
        x2 - 0.9 - a*(x2*x10 - x3*x10),
    ]
    return {"f": f, "g": [*g, f - 50]}


_HS117_A = np.array([
    [-16, 2, 0, 1, 0], [0, -2, 0, 4, 2], [-3.5, 0, 2, 0, 0], [0, -2, 0, -4, -1],
    [0, -9, -2, 1, -2.8], [2, 0, -4, 0, 0], [-1, -1, -1, -1, -1], [-1, -2, -3, -2, -1],
    [1, 2, 3, 4, 5], [1, 1, 1, 1, 1],
])
_HS117_C = np.array([
    [30, -20, -10, 32, -10], [-20, 39, -6, -31, 32], [-10, -6, 10, -6, -10],
    [32, -31, -6, 39, -20], [-10, 32, -10, -20, 30],
])


@_problem([0.001]*6 + [60] + [0.001]*8, best=32.34867897, lower=0)
def hs117(*x: float) -> Outputs:
    u, y = np.array(x[:10]), np.array(x[10:])
    b = np.array([-40, -2, -0.25, -4, -4, -1, -40, -60, 5, 1])
    d, e = np.array([4, 8, 10, 6, 2]), np.array([-15, -27, -36, -18, -12])
    g = 2*_HS117_C @ y + 3*d*y**2 + e - u @ _HS117_A
    return {"f": float(y @ _HS117_C @ y + 2*d @ y**3 - b @ u), "g": g.tolist()}
