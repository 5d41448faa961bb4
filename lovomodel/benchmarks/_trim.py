"""TRIM: lines, curves and rigid motions, fitted to data of which a part is wrong."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from lovomodel._arrays import Array, Indices
from lovomodel._modelling.components import Residuals
from lovomodel._modelling.problem import Problem
from lovomodel._modelling.variable import Variable
from lovomodel.benchmarks._case import Case

_DRAWS = 6
_NOISE = 0.02


class _DrawnModel(NamedTuple):
    predict: Callable[[Array], Array]
    truth: Array
    start: Array


def trim(seed: int) -> Iterator[Case]:
    """Between 10% and 35% of the rows are outliers, and `keep` is the number of the others."""
    for family, draw in enumerate(_FAMILIES):
        for number in range(1, _DRAWS + 1):
            rng = np.random.default_rng([seed, family, number, 3])
            size = int(rng.integers(30, 151))
            wrong = rng.choice(size, round(size * rng.uniform(0.1, 0.35)), replace=False)
            fit = draw(rng, size, wrong)
            residuals = partial(_residuals, fit.predict, _measure(rng, fit, wrong))
            problem = Problem(
                name=f"{draw.__name__.lstrip('_')}{number}",
                variables=[Variable(name="x", start=fit.start)],
                components=[Residuals(function=residuals, size=size)],
                keep=size - len(wrong),
            )
            yield Case(problem, partial(_best, residuals, fit.truth, problem._kept()))


def _measure(rng: np.random.Generator, fit: _DrawnModel, wrong: Indices) -> Array:
    """Outliers are all moved the same way, so that they do not cancel."""
    exact = fit.predict(fit.truth)
    spread = float(np.delete(exact, wrong, axis=0).std())
    data = exact + _NOISE * spread * rng.standard_normal(exact.shape)
    data[wrong] += spread * rng.uniform(0.5, 3, exact[wrong].shape)
    return data


def _residuals(predict: Callable[[Array], Array], data: Array, x: Array) -> Array:
    with np.errstate(all="ignore"):
        return predict(x) - data


def _best(residuals: Callable[[Array], Array], truth: Array, keep: int) -> float:
    """Concentration steps from the true parameters, each solved by SciPy."""
    from scipy.optimize import least_squares

    def squares(x: Array) -> Array:
        values = residuals(x) ** 2
        return values if values.ndim == 1 else values.sum(axis=1)

    def kept(x: Array, rows: Indices) -> Array:
        return residuals(x)[rows].ravel()

    x = truth
    for _ in range(3):
        rows = np.argsort(squares(x))[:keep]
        x = least_squares(partial(kept, rows=rows), x, x_scale="jac", ftol=1e-14, xtol=1e-14).x
    return float(np.sort(squares(x))[:keep].sum())


def _linear(rng: np.random.Generator, size: int, wrong: Indices) -> _DrawnModel:
    """The outliers have high leverage, and the columns differ in size."""
    n = int(rng.integers(3, 9))
    design = rng.standard_normal((size, n))
    design[wrong] += 5
    design[:, 0] = 1
    sizes = 10 ** rng.uniform(-2, 2, n)
    return _DrawnModel(
        partial(np.matmul, design * sizes), rng.standard_normal(n) / sizes, np.zeros(n)
    )


def _decay(rng: np.random.Generator, size: int, wrong: Indices) -> _DrawnModel:
    return _curve(rng, size, _two_exponentials, lambda y, t: [y, 1 / t, 2 * y, 12 / t], 1.0)


def _peak(rng: np.random.Generator, size: int, wrong: Indices) -> _DrawnModel:
    return _curve(rng, size, _peak_on_slope, lambda y, t: [y, y / t, 3 * y, t / 2, t / 7], 0.3)


def _growth(rng: np.random.Generator, size: int, wrong: Indices) -> _DrawnModel:
    return _curve(rng, size, _logistic, lambda y, t: [y, 5 * y, 12 / t, t / 2], 0.7)


def _motion(rng: np.random.Generator, size: int, wrong: Indices) -> _DrawnModel:
    """Rows of three: a rotation vector and a shift, from zero."""
    truth = np.append(rng.uniform(-0.8, 0.8, 3), rng.uniform(-10, 10, 3))
    return _DrawnModel(partial(_moved, 10 * rng.standard_normal((size, 3))), truth, np.zeros(6))


def _curve(
    rng: np.random.Generator,
    size: int,
    shape: Callable[[Array, Array], Array],
    typical: Callable[[float, float], list[float]],
    ignorance: float,
) -> _DrawnModel:
    """Values and times have random units. Each start is off by a factor up to exp(`ignorance`)."""
    height, span = 10 ** rng.uniform(-3, 3, 2)
    truth = np.array(typical(height, span))
    truth *= rng.uniform(0.8, 1.25, len(truth))
    start = truth * np.exp(ignorance * rng.uniform(-1, 1, len(truth)))
    return _DrawnModel(partial(shape, np.linspace(0, span, size)), truth, start)


def _two_exponentials(t: Array, x: Array) -> Array:
    return np.asarray(x[0] * np.exp(-x[1] * t) + x[2] * np.exp(-x[3] * t))


def _peak_on_slope(t: Array, x: Array) -> Array:
    return np.asarray(x[0] + x[1] * t + x[2] * np.exp(-(((t - x[3]) / x[4]) ** 2)))


def _logistic(t: Array, x: Array) -> Array:
    return np.asarray(x[0] + x[1] / (1 + np.exp(-x[2] * (t - x[3]))))


def _moved(points: Array, x: Array) -> Array:
    from scipy.spatial.transform import Rotation

    return np.asarray(Rotation.from_rotvec(np.array(x[:3])).apply(points) + x[3:])


_FAMILIES = _linear, _decay, _peak, _growth, _motion
