"""The starts of a fit's descents."""

import numpy as np

from lovomodel._arrays import Array
from lovomodel._lowder.calls import Calls
from lovomodel._lowder.fit.fitter import ROUGH, Fitter
from lovomodel._lowder.fit.subsets import promising_subsets
from lovomodel._lowder.models.gauss_newton import GaussNewton
from lovomodel._lowder.models.losses import Absolute, Subset
from lovomodel._lowder.models.samples import observe

# The relative decrease at which a descent that only prepares another ends.
_CRUDE = 1e-2
# A long difference changes the residuals by this share of their norm, over at most so many units.
# Up to so many steps are taken from them. Chosen on four ODE models under SciPy's default RK45.
_LONG_CHANGE, _LONGEST, _LONG_STEPS = 0.5, 0.1, 6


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
    """A model near the fit of least absolute deviations, in which every row counts."""
    values = origin.centre.squares
    typical = float(np.median(values[values < np.inf])) or origin.fun
    # A row that is off by this much would leave the others no digits.
    mask = (values < 1e12 * typical).astype(float)
    model = origin.branch(Absolute(mask, 1e-4 * typical))
    yield from fitter.descend(model, _CRUDE, 15)
    return model.branch(origin.loss)


def smoothed(fitter: Fitter, model: GaussNewton) -> Calls[GaussNewton | None]:
    """An unsampled model where Gauss-Newton steps from long differences lead.

    Long differences pass over ripples and jumps in the residuals, as in implicit filtering (Kelley,
    2011). `None` if they agree that the model is at a minimum.
    """
    problem, centre, first = model.problem, model.centre, model.centre
    for _ in range(_LONG_STEPS):
        curvatures, axes = np.linalg.eigh(np.nan_to_num(model.sensitivity))
        lengths = np.fmin(_LONG_CHANGE * model.residual_norm / np.sqrt(curvatures), _LONGEST)
        steps = (axes * lengths).T
        points = [model.coordinates.nearest(centre.x, step) for step in (*steps, *-steps)]
        model = GaussNewton(problem, model.loss, centre, model.units)
        for sample in (yield from observe(problem, points)):
            model.add(sample)
        if not model.others:
            break
        trial = model.propose(2 * _LONGEST)
        if trial.decrease < ROUGH / 10 * model.fun:
            centre = model.centre
            break
        # The step is taken even if it rises, as the centre may lie in a chance dip.
        (sample,) = yield from observe(problem, [trial.x])
        centre = sample if model.loss.value(sample.squares) < np.inf else model.centre
        if trial.decrease < _CRUDE * model.fun:
            break
    return None if centre.x is first.x else GaussNewton(problem, model.loss, centre, model.units)


def _displaced(origin: GaussNewton, move: Array) -> Array:
    x, region = origin.x, origin.problem.region
    point = x + move * origin.units
    # A model is often undefined where a parameter has the other sign.
    is_sized = np.abs(x) >= origin.units / 2
    point[is_sized] = (x * np.exp(move * origin.units / x))[is_sized]
    return region.project(point)
