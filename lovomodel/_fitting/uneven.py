"""The rival to outliers: noise that grows with the signal.

Residuals alone do not show the signal, but their Jacobian does: the column of an amplitude is the
signal's shape, and so is the sum of all columns, each times its parameter, in a linear model.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lovomodel._arrays import Array
from lovomodel._lowder.models.gauss_newton import GaussNewton

# The variance goes as a power of the signal: 1 for counts, 2 for a constant relative error.
_POWERS = 1, 2
# To that is added a floor, as a share of the largest variance. It also takes up the error of an
# unweighted fit, which is the larger part of the residuals where the noise is least.
_FLOORS = 1e-1, 1e-2, 1e-3, 1e-4
# Only so many signals are weighed in full: those that go best with the residuals' sizes.
_SIGNALS = 3

UNEVEN = (
    "The data favour uneven noise, which grows with the signal, so large residuals there were not "
    "taken for outliers. For a better fit, weight the rows by their sigma."
)


class Profile(NamedTuple):
    """The relative variance of each row, and the logarithm of its odds against even noise."""

    variances: Array
    log_prior: float


def profiles(model: GaussNewton, observed: Array | None) -> Iterator[Profile]:
    """Ways in which the noise may grow. Together they are as likely beforehand as even noise.

    Args:
        observed: What the residuals were subtracted from, if that is known.
    """
    sizes = np.sqrt(model.centre.squares)
    signals = [signal for signal in _signals(model, observed) if signal.max() > signal.min()]
    signals.sort(key=lambda signal: -_concordance(signal, sizes))
    for signal in signals[:_SIGNALS]:
        for power in _POWERS:
            for floor in _FLOORS:
                log_prior = -math.log(len(signals) * len(_POWERS) * len(_FLOORS))
                yield Profile((signal / signal.max()) ** power + floor, log_prior)


def _signals(model: GaussNewton, observed: Array | None) -> Iterator[Array]:
    if observed is not None:
        yield _sizes(observed + model.centre.rows)
    if not (model.others and model.coordinates.dimension):
        return
    problem, slopes, shape = model.problem, model.surrogate.slopes, model.centre.rows.shape
    entries = model.x.copy()
    if problem.transform.log is not None:
        entries[problem.transform.log.indices] = 1.0  # these columns already hold that factor
    for move in (entries, *np.eye(problem.n)):
        yield _sizes((model.coordinates.offset(move) @ slopes).reshape(shape))


def _sizes(rows: Array) -> Array:
    sizes: Array = np.nan_to_num(np.linalg.norm(rows, axis=1), posinf=0.0)
    return sizes


def _concordance(signal: Array, sizes: Array) -> float:
    """Spearman's correlation, up to a factor that all signals share."""
    is_finite = np.isfinite(sizes)
    one, other = (np.argsort(np.argsort(v[is_finite], kind="stable")) for v in (signal, sizes))
    return float((one - one.mean()) @ (other - other.mean()))
