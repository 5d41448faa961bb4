"""Where descents begin."""

import numpy as np

from lovomodel._arrays import Array
from lovomodel._lowder.calls import Calls
from lovomodel._lowder.models.gauss_newton import GaussNewton
from lovomodel._lowder.models.losses import Absolute, Subset
from lovomodel._lowder.models.samples import observe
from lovomodel._lowder.search.fitter import Fitter
from lovomodel._lowder.search.subsets import promising_subsets

# The relative decrease at which a descent that only prepares another ends.
_CRUDE = 1e-2


def scattered(fitter: Fitter, origin: GaussNewton, spread: float, count: int) -> Calls[GaussNewton]:
    """An unsampled model at the lowest of `count` random points about `spread` units away."""
    draws = fitter.rng.standard_normal((count, origin.problem.n))
    points = [_displaced(origin, spread * draw) for draw in draws]
    samples = yield from observe(origin.problem, points)
    lowest = min(samples, key=lambda sample: origin.loss.value(sample.squares))
    if origin.loss.value(lowest.squares) == np.inf:
        lowest = origin.centre
    return GaussNewton(origin.problem, origin.loss, lowest, origin.units)


def foreseen(fitter: Fitter, origin: GaussNewton, keep: int) -> Calls[GaussNewton]:
    """A model after some steps on the subset that the first Jacobian favours."""
    model = origin.branch(Subset(promising_subsets(origin, keep, fitter.rng)[0].mask))
    yield from fitter.descend(model, _CRUDE, 3)
    return model.branch(origin.loss)


def softened(fitter: Fitter, origin: GaussNewton) -> Calls[GaussNewton]:
    """A model near the fit of least absolute deviations, which gives every row a say."""
    values = origin.centre.squares
    typical = float(np.median(values[values < np.inf])) or origin.fun
    # A row that is off by this much would leave the others no digits.
    mask = (values < 1e12 * typical).astype(float)
    model = origin.branch(Absolute(mask, 1e-4 * typical))
    yield from fitter.descend(model, _CRUDE, 15)
    return model.branch(origin.loss)


def _displaced(origin: GaussNewton, move: Array) -> Array:
    x, region = origin.x, origin.problem.region
    point = x + move * origin.units
    # A model is often undefined where a parameter has the other sign.
    is_sized = np.abs(x) >= origin.units / 2
    point[is_sized] = (x * np.exp(move * origin.units / x))[is_sized]
    return region.project(point)
