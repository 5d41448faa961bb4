"""The 22 least-squares families of Moré and Wild (2009), one residual at a time.

Each function gives residual i of m, counted from 1 as in the literature. They work on lists,
since NumPy would cost several times more on so few numbers.
"""

import math

import numpy as np

from lovomodel.benchmarks import _mw_measurements as measured

Point = list[float]


def linear_full_rank(x: Point, i: int, m: int) -> float:
    return (x[i - 1] if i <= len(x) else 0.0) - 2 * sum(x) / m - 1


def linear_rank_1(x: Point, i: int, m: int) -> float:
    return i * sum(j * v for j, v in enumerate(x, 1)) - 1


def linear_rank_1_zero(x: Point, i: int, m: int) -> float:
    return -1.0 if i == m else (i - 1) * sum(j * v for j, v in enumerate(x[1:-1], 2)) - 1


def rosenbrock(x: Point, i: int, m: int) -> float:
    return 10 * (x[1] - x[0] ** 2) if i == 1 else 1 - x[0]


def helical_valley(x: Point, i: int, m: int) -> float:
    if i == 2:
        return 10 * (math.hypot(x[0], x[1]) - 1)
    if i == 3:
        return x[2]
    if x[0] == 0:
        turns = 0.25 if x[1] else 0.0
    else:
        turns = math.atan(x[1] / x[0]) / math.tau + (0.5 if x[0] < 0 else 0.0)
    return 10 * (x[2] - 10 * turns)


def powell_singular(x: Point, i: int, m: int) -> float:
    a, b, c, d = x
    if i <= 2:
        return a + 10 * b if i == 1 else math.sqrt(5) * (c - d)
    return (b - 2 * c) ** 2 if i == 3 else math.sqrt(10) * (a - d) ** 2


def freudenstein_roth(x: Point, i: int, m: int) -> float:
    a, b = x
    return a - 13 + ((5 - b) * b - 2) * b if i == 1 else a - 29 + ((1 + b) * b - 14) * b


def bard(x: Point, i: int, m: int) -> float:
    return measured.BARD[i - 1] - x[0] - i / ((16 - i) * x[1] + min(i, 16 - i) * x[2])


def kowalik_osborne(x: Point, i: int, m: int) -> float:
    u = measured.KOWALIK_OSBORNE_U[i - 1]
    return measured.KOWALIK_OSBORNE[i - 1] - x[0] * u * (u + x[1]) / (u * (u + x[2]) + x[3])


def meyer(x: Point, i: int, m: int) -> float:
    return x[0] * math.exp(x[1] / (45 + 5 * i + x[2])) - measured.MEYER[i - 1]


def watson(x: Point, i: int, m: int) -> float:
    if i > 29:
        return x[0] if i == 30 else x[1] - x[0] ** 2 - 1
    t = i / 29
    value = slope = 0.0
    for coefficient in reversed(x):
        value, slope = value * t + coefficient, slope * t + value
    return slope - value**2 - 1


def box_3d(x: Point, i: int, m: int) -> float:
    t = i / 10
    return math.exp(-t * x[0]) - math.exp(-t * x[1]) + (math.exp(-i) - math.exp(-t)) * x[2]


def jennrich_sampson(x: Point, i: int, m: int) -> float:
    return 2 + 2 * i - math.exp(i * x[0]) - math.exp(i * x[1])


def brown_dennis(x: Point, i: int, m: int) -> float:
    t = i / 5
    return (x[0] + t * x[1] - math.exp(t)) ** 2 + (x[2] + math.sin(t) * x[3] - math.cos(t)) ** 2


def chebyquad(x: Point, i: int, m: int) -> float:
    terms = []
    for v in x:
        t = 2 * v - 1
        previous, chebyshev = 1.0, t
        for _ in range(i - 1):
            previous, chebyshev = chebyshev, 2 * t * chebyshev - previous
        terms.append(chebyshev)
    # The odd residuals vanish at the start. NumPy's pairwise sum keeps that in all sizes but 8.
    return float(np.sum(terms)) / len(x) + (0.0 if i % 2 else 1 / (i * i - 1))


def brown_almost_linear(x: Point, i: int, m: int) -> float:
    return math.prod(x) - 1 if i == m else x[i - 1] + sum(x) - (m + 1)


def osborne_1(x: Point, i: int, m: int) -> float:
    t = 10 * (i - 1)
    model = x[0] + x[1] * math.exp(-t * x[3]) + x[2] * math.exp(-t * x[4])
    return measured.OSBORNE_1[i - 1] - model


def osborne_2(x: Point, i: int, m: int) -> float:
    t = (i - 1) / 10
    peaks = sum(x[k] * math.exp(-x[k + 4] * (t - x[k + 7]) ** 2) for k in (1, 2, 3))
    return measured.OSBORNE_2[i - 1] - x[0] * math.exp(-t * x[4]) - peaks


def bdqrtic(x: Point, i: int, m: int) -> float:
    if i <= m // 2:
        return 3 - 4 * x[i - 1]
    k = i - 1 - m // 2
    return x[k] ** 2 + 2 * x[k + 1] ** 2 + 3 * x[k + 2] ** 2 + 4 * x[k + 3] ** 2 + 5 * x[-1] ** 2


def cube(x: Point, i: int, m: int) -> float:
    return x[0] - 1 if i == 1 else 10 * (x[i - 1] - x[i - 2] ** 3)


def mancino(x: Point, i: int, m: int) -> float:
    total = 1400 * x[i - 1] + (i - 50) ** 3
    for j in range(1, len(x) + 1):
        v = math.sqrt(x[i - 1] ** 2 + i / j)
        angle = math.log(v)
        total += v * (math.sin(angle) ** 5 + math.cos(angle) ** 5)
    return total


def heart8(x: Point, i: int, m: int) -> float:
    # The equations are the real and imaginary parts of four moments of two dipoles.
    a, b, c, d, t, u, v, w = x
    power = (i - 1) // 2
    moment = complex(a, c) * complex(t, v) ** power + complex(b, d) * complex(u, w) ** power
    return (moment.real if i % 2 else moment.imag) - measured.HEART8[i - 1]
