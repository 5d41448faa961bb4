"""A global search of the linear model for the subset to keep.

This is FAST-LTS (Rousseeuw and Van Driessen, 2006): concentration steps from the exact fits of
many small random subsets, on a sample of the rows if they are many. It costs no call.
"""

import math
from typing import NamedTuple

import numpy as np

from lovomodel._arrays import Array, Indices, norm
from lovomodel._lowder.models.residual import ResidualModel
from lovomodel._lowder.steps.trimmed import convex_step
from lovomodel._problem.objective.squares import squares

# Where no other reason is given, these were set by hand, with NIST's regressions and seeds 0 and
# 1 of TRIM in view.

# The most and the fewest random subsets from which a search starts.
_STARTS, _FEWEST_STARTS = 600, 20
# A search samples so many rows, or so many for each coordinate if that is more.
_MOST_ROWS, _ROWS_PER_COORDINATE = 1000, 10
# Starts times entries of the Jacobian, which bounds the time and memory of a search.
_WORK = 3_000_000
# After each concentration step, the search keeps one fit for so many starts.
_THINNING = 1, 1, 3, 3, 10, 10, 10, 10
# It then perturbs its few best fits, once for so many starts. Their squares get log-normal factors,
# with a deviation in this range.
_PERTURBED_FITS, _STARTS_PER_PERTURBATION, _PERTURBATION = 4, 3, (0.5, 3)
# So many fits are refined on all rows. Beyond so many rows only two are, to save time.
_FINALISTS, _MANY_ROWS = 8, 10_000
# If a boundary holds one, so many starts for each finalist are projected on the region.
_PROJECTED = 12
# A refinement takes at most so many steps, and ends at one that gains less than this share.
_REFINEMENTS, _LEAST_GAIN = 20, 1e-5
# Its radius is so many times one more than the length of its start, up to so many units.
_REACH, _FAR = 10, 1e8
# A boundary holds a step that leaves this share of the gradient, plus this share of ‖r‖‖J‖.
_HELD, _GRADIENT_ROUNDING = 1e-3, 1e-7
# These allow for rounding: the share of f below which a fit is exact, and the share of the largest
# singular value below which a direction is dropped.
_EXACT, _RANK = 1e-12, 1e-9
# The ridge that keeps normal equations regular: a share of their trace, and a floor.
_RIDGE, _LEAST_RIDGE = 1e-13, 1e-100


class Candidate(NamedTuple):
    """A subset, the lowest value of the linear model on it, and the distance to that."""

    value: float
    length: float
    mask: Array


def promising_subsets(model: ResidualModel, rng: np.random.Generator) -> list[Candidate]:
    """The best distinct subsets of the model, lowest first, each fitted within the region."""
    surrogate, n = model.surrogate, model.coordinates.dimension
    (rows,) = np.nonzero(model.centre.values < np.inf)
    slopes, finite = surrogate.slopes.reshape(n, len(surrogate.rows), -1), len(rows)
    regression = _sampled(slopes, surrogate.rows, rows, len(model.piece.components), rng)
    starts = regression.elemental_fits(rng)
    finalists = _FINALISTS if finite <= _MANY_ROWS else 2
    steps = regression.steps(regression.search(starts, rng)[:finalists])
    found = [_settle(model, step) for step in steps]
    if any(is_bound for _, is_bound in found):
        # The unconstrained optima may all be far from the constrained one.
        steps = regression.steps(starts[: _PROJECTED * finalists])
        inside = [_nearest(model, step) for step in steps]
        inside.sort(key=lambda step: model.objective.value(squares(surrogate.linear(step))))
        found += [_settle(model, step) for step in inside[: 2 * finalists]]
    distinct = {candidate.mask.tobytes(): candidate for candidate, _ in found}
    # Of subsets that the model fits exactly, the nearest is the likeliest to be real.
    return sorted(distinct.values(), key=lambda c: (max(c.value, _EXACT * model.fun), c.length))


def trimmed_fits(slopes: Array, residuals: Array, keep: int, rng: np.random.Generator) -> Array:
    """The steps to the best distinct fits, a row each, wherever they lie."""
    (rows,) = np.nonzero(np.isfinite(residuals).all(axis=1))
    regression = _sampled(slopes, residuals, rows, keep, rng)
    return regression.steps(regression.search(regression.elemental_fits(rng), rng))


def _sampled(
    slopes: Array, residuals: Array, rows: Indices, keep: int, rng: np.random.Generator
) -> "_Regression":
    """That of these rows, or of a sample if they are many."""
    finite, most = len(rows), max(_MOST_ROWS, _ROWS_PER_COORDINATE * len(slopes))
    if finite > most:
        rows = rng.choice(rows, most, replace=False)
    return _Regression(slopes[:, rows], residuals[rows], math.ceil(keep * len(rows) / finite))


def _nearest(model: ResidualModel, step: Array) -> Array:
    point = convex_step(model.coordinates, model.x, -step, np.eye(len(step)), 2 * norm(step) + 1)
    return model.coordinates.offset(point - model.x)


def _settle(model: ResidualModel, step: Array) -> tuple[Candidate, bool]:
    """Concentration steps on all rows within the region, and whether its boundary held them."""
    surrogate, objective = model.surrogate, model.objective
    values = squares(surrogate.linear(step))
    radius, value, is_bound = min(_REACH * norm(step) + _REACH, _FAR), np.inf, False
    for _ in range(_REFINEMENTS):
        mask = objective.weights(values)
        gradient, hessian, _ = surrogate.expansion(0 * step, surrogate.rows, mask)
        point = convex_step(model.coordinates, model.x, gradient, hessian, radius)
        step = model.coordinates.offset(point - model.x)
        rounding = _GRADIENT_ROUNDING * math.sqrt(model.fun * np.trace(hessian))
        is_bound |= norm(gradient + hessian @ step) > _HELD * norm(gradient) + rounding
        values = squares(surrogate.linear(step))
        before, value = value, objective.value(values)
        if value >= (1 - _LEAST_GAIN) * before or np.array_equal(mask, objective.weights(values)):
            break
    return Candidate(value, norm(step), mask), is_bound


class _Regression:
    """Linear least trimmed squares, with many fits advancing at once, one to a row."""

    def __init__(self, slopes: Array, residuals: Array, keep: int) -> None:
        n, self._count, self._width = slopes.shape
        self._keep, self._residuals = keep, residuals.ravel()
        # Normal equations need a well-conditioned basis. Rows of great leverage must not set it.
        flat = slopes.reshape(n, -1)
        sizes = np.linalg.norm(flat, axis=0)
        typical = float(np.median(sizes)) or float(sizes.max()) or 1.0
        left, singular, _ = np.linalg.svd(flat / np.maximum(sizes, typical), full_matrices=False)
        is_felt = singular > _RANK * singular[0]
        self._basis = left[:, is_felt] / (typical * singular[is_felt])
        self._design = flat.T @ self._basis
        self._starts = int(np.clip(_WORK // max(self._design.size, 1), _FEWEST_STARTS, _STARTS))
        # Points need one more than their count suggests: two leave a rotation free.
        exact = math.ceil(is_felt.sum() / self._width) + (self._width > 1)
        self._smallest = min(keep, max(exact, 1))

    def steps(self, fits: Array) -> Array:
        steps: Array = fits @ self._basis.T
        return steps

    def elemental_fits(self, rng: np.random.Generator) -> Array:
        draws = rng.random((self._starts, self._count))
        return self._fit(_lowest(draws, self._smallest))

    def search(self, starts: Array, rng: np.random.Generator) -> Array:
        """Distinct local optima, best first."""
        fits = self._concentrate(np.vstack([0 * starts[0], starts]))
        count = self._starts // _STARTS_PER_PERTURBATION
        for _ in range(2):
            # Near-ties differ in a few rows, which random starts seldom get all right.
            values = self._squares(fits[np.arange(count) % min(len(fits), _PERTURBED_FITS)])
            blur = rng.uniform(*_PERTURBATION, (len(values), 1)) * rng.standard_normal(values.shape)
            perturbed = self._fit(_lowest(values * np.exp(blur), self._keep))
            fits = self._concentrate(np.vstack([fits[:_FINALISTS], perturbed]))
        return fits

    def _concentrate(self, fits: Array) -> Array:
        for share in _THINNING:
            fits = self._fit(_lowest(self._squares(fits), self._keep))
            values = np.partition(self._squares(fits), self._keep - 1)[:, : self._keep]
            _, order = np.unique(np.sort(values).sum(axis=1), return_index=True)
            fits = fits[order[: max(self._starts // share, 2 * _FINALISTS)]]
        return fits

    def _squares(self, fits: Array) -> Array:
        rows = (fits @ self._design.T + self._residuals).reshape(len(fits), self._count, -1)
        values: Array = np.einsum("ijk,ijk->ij", rows, rows)
        return values

    def _fit(self, subsets: Indices) -> Array:
        rank = self._design.shape[1]
        shape = len(subsets), subsets.shape[1] * self._width
        design = self._design.reshape(self._count, self._width, rank)[subsets].reshape(*shape, rank)
        residuals = self._residuals.reshape(self._count, -1)[subsets].reshape(*shape, 1)
        transposed = design.transpose(0, 2, 1)
        normal = transposed @ design
        ridge = _RIDGE * np.trace(normal, axis1=1, axis2=2) + _LEAST_RIDGE
        normal += ridge[:, None, None] * np.eye(rank)
        fits: Array = np.nan_to_num(np.linalg.solve(normal, -transposed @ residuals)[..., 0])
        return fits


def _lowest(values: Array, count: int) -> Indices:
    """The indices of the `count` lowest in each row, sorted so that equal subsets tie."""
    return np.sort(np.argpartition(values, count - 1)[:, :count])
