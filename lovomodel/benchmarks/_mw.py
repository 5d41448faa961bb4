"""MW: the 53 problems of Moré and Wild (2009), as LOVO problems and as sums of squares."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from lovomodel._arrays import Array
from lovomodel._modelling.problem import Problem
from lovomodel._modelling.variable import Variable
from lovomodel.benchmarks import _mw_residuals as families
from lovomodel.benchmarks._case import Case

_Family = Callable[[list[float], int, int], float]

_NEAR, _BOTH = (1,), (1, 10)


def _mancino_start(n: int) -> list[float]:
    return [-8.710996e-4 * families.mancino([0.0] * n, i, n) for i in range(1, n + 1)]


# The family, its number of residuals, its standard start, and the multiples of it that are used.
_TABLE: list[tuple[_Family, int, Sequence[float], tuple[int, ...]]] = [
    (families.linear_full_rank, 45, [1] * 9, _BOTH),
    (families.linear_rank_1, 35, [1] * 7, _BOTH),
    (families.linear_rank_1_zero, 35, [1] * 7, _BOTH),
    (families.rosenbrock, 2, [-1.2, 1], _BOTH),
    (families.helical_valley, 3, [-1, 0, 0], _BOTH),
    (families.powell_singular, 4, [3, -1, 0, 1], _BOTH),
    (families.freudenstein_roth, 2, [0.5, -2], _BOTH),
    (families.bard, 15, [1, 1, 1], _BOTH),
    (families.kowalik_osborne, 11, [0.25, 0.39, 0.415, 0.39], _NEAR),
    (families.meyer, 16, [0.02, 4000, 250], _NEAR),
    *((families.watson, 31, [0.5] * n, _BOTH) for n in (6, 9, 12)),
    (families.box_3d, 10, [0, 10, 20], _NEAR),
    (families.jennrich_sampson, 10, [0.3, 0.4], _NEAR),
    (families.brown_dennis, 20, [25, 5, -5, -1], _BOTH),
    *((families.chebyquad, n, [(j + 1) / (n + 1) for j in range(n)], _NEAR) for n in range(6, 12)),
    (families.brown_almost_linear, 10, [0.5] * 10, _NEAR),
    (families.osborne_1, 33, [0.5, 1.5, 1, 0.01, 0.02], _NEAR),
    (families.osborne_2, 65, [1.3, 0.65, 0.65, 0.7, 0.6, 3, 5, 7, 2, 4.5, 5.5], _BOTH),
    *((families.bdqrtic, 2 * (n - 4), [1] * n, _NEAR) for n in (8, 10, 11, 12)),
    *((families.cube, n, [0.5] * n, _NEAR) for n in (5, 6, 8)),
    *((families.mancino, n, _mancino_start(n), _BOTH if n in (5, 12) else _NEAR)
      for n in (5, 8, 10, 12)),
    (families.heart8, 8, [-0.3, -0.39, 0.3, -0.344, -1.2, 2.69, 1.59, -1.5], _BOTH),
]  # fmt: skip


@dataclass(frozen=True)
class LeastSquares:
    """One problem of the collection."""

    family: _Family
    size: int
    standard_start: tuple[float, ...]
    multiple: int

    @property
    def start(self) -> Array:
        return np.array([self.multiple * v for v in self.standard_start], dtype=float)

    def residual(self, x: list[float], i: int) -> float:
        try:
            return self.family(x, i, self.size)
        except (ArithmeticError, ValueError):
            return math.inf

    def residuals(self, x: Array) -> Array:
        point = x.tolist()
        return np.array([self.residual(point, i) for i in range(1, self.size + 1)])

    def square(self, i: int, x: Array) -> float:
        residual = self.residual(x.tolist(), i)
        return residual * residual

    def sum_of_squares(self, x: Array) -> float:
        return sum(v * v for v in map(float, self.residuals(x)))

    def least_sum(self) -> float:
        """The lower of the minima that two Gauss-Newton methods reach from the standard start."""
        from scipy.optimize import least_squares

        start = np.array(self.standard_start, dtype=float)
        with np.errstate(all="ignore"):
            fits = [
                least_squares(self.residuals, start, method=m, ftol=1e-15, xtol=1e-15, gtol=1e-15)
                for m in ("lm", "trf")
            ]
        return min(self.sum_of_squares(fit.x) for fit in fits)


def collection() -> Iterator[LeastSquares]:
    """The problems in their published order."""
    for family, size, start, multiples in _TABLE:
        for multiple in multiples:
            yield LeastSquares(family, size, tuple(start), multiple)


def mw(seed: int) -> Iterator[Case]:
    """Component i is residual i squared. Every problem has a residual with a root."""
    for number, fit in enumerate(collection(), 1):
        components = [partial(fit.square, i) for i in range(1, fit.size + 1)]
        yield Case(_problem(f"mw{number}", fit, components), 0.0)


def mw_sum(seed: int) -> Iterator[Case]:
    """Each sum of squares is one smooth component."""
    for number, fit in enumerate(collection(), 1):
        yield Case(_problem(f"mw{number}", fit, [fit.sum_of_squares]), fit.least_sum)


def _problem(
    name: str, fit: LeastSquares, components: Sequence[Callable[[Array], float]]
) -> Problem:
    return Problem(
        name=name, variables=[Variable(name="x", start=fit.start)], components=components
    )
