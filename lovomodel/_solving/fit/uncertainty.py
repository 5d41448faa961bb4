"""The errors of a fit, from its residuals and Jacobian. No black box is called."""

import math
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from lovomodel._arrays import Array, Indices, norm
from lovomodel._problem.flat_problem import FlatProblem
from lovomodel._solving.fit.boundary import face_normals, on_bounds
from lovomodel._solving.fit.covariance import invert, sizes_of
from lovomodel._solving.fit.inliers import efficiency, find_inliers
from lovomodel._solving.fit.jacobian import Directions, Jacobian

# An entry counts as on a bound if active constraints leave it less than this share of its error.
_HELD = 1e-3
# The equalities fix an entry whose moves are this share of the others'.
_ROUNDING = 1e-13
# A row that alone determines something has a leverage of 1, and its residual says nothing.
_MOST_LEVERAGE = 0.99

# The variance of a residual: one unknown for all rows, an unknown for each, or known to be 1.
Noise: TypeAlias = Literal["even", "uneven", "unit"]


class Uncertainty(NamedTuple):
    """The errors in the solver's x, in which a `log=True` entry is a logarithm.

    Attributes:
        root: A matrix with a row for each entry of x, whose outer product is the covariance over
            `factor` squared.
        variance: The estimated variance of one residual.
        band: The standard error of the model in each residual, of shape `(r, d)`.
        inliers: How many rows the errors rest on.
        is_on_face: Whether a boundary other than a bound confines the errors.
        distance: How many standard errors x lies from the minimum that the Jacobian predicts.
    """

    root: Array
    factor: float
    variance: float
    freedom: int
    band: Array
    inliers: int
    is_undetermined: NDArray[np.bool_]
    is_at_bound: NDArray[np.bool_]
    is_on_face: bool
    distance: float


def estimate_uncertainty(
    problem: FlatProblem,
    x: Array,
    jacobian: Jacobian,
    rows: Array,
    widths: Indices,
    kept: Indices,
    noise: Noise,
) -> Uncertainty:
    """s²(JᵀJ)⁻¹ of the inliers, over the efficiency of keeping only some of them.

    Args:
        rows: The residuals at x, padded with zeros. The kept ones outnumber the coordinates, or
            are as many if the noise is known.
        widths: The number of residuals in each row.
    """
    coordinates, errors = jacobian.coordinates, jacobian.errors.clip(np.finfo(float).tiny ** 0.5)
    count, moves = len(errors), _without_rounding(coordinates)
    is_usable = np.isfinite(jacobian.slopes).all(axis=(0, 2))
    squares = np.where(is_usable, (rows**2).sum(axis=1), np.nan)
    inliers, freedom = kept, int(widths[kept].sum()) - count
    if noise != "uneven" and freedom:
        inliers = np.flatnonzero(find_inliers(squares, widths, kept, freedom))
    residuals, size = rows[inliers].ravel(), int(widths[inliers].sum())
    slopes = jacobian.slopes[:, inliers].reshape(count, len(residuals))

    scatter = 1.0 if noise == "unit" else norm(residuals) / math.sqrt(size - count)
    is_at_bound = on_bounds(problem, x, coordinates, slopes, scatter) & moves.any(axis=0)
    faces = face_normals(problem, x, coordinates, slopes, scatter)
    normals = np.vstack([moves.T[is_at_bound], faces])
    free = invert(slopes, errors, moves, normals[:0])
    axes = invert(slopes, errors, moves, normals).axes if len(normals) else free.axes
    is_held = sizes_of(moves.T @ axes) < _HELD * sizes_of(moves.T @ free.axes)
    is_on_face = len(faces) > (is_at_bound | is_held).sum()
    is_undetermined = (free.is_undetermined | _is_unread(problem, moves)) & ~is_at_bound

    freedom = size - axes.shape[1]
    if len(inliers) > len(kept):  # x fits only the kept rows: take a Gauss-Newton step on all
        residuals = residuals - slopes.T @ axes @ (axes.T @ slopes @ residuals)
    estimate = float(residuals @ residuals) / freedom if freedom else math.nan
    variance = 1.0 if noise == "unit" else estimate
    distance = _distance(np.tensordot(axes.T, jacobian.slopes[:, kept], 1), rows[kept], variance)
    factor = math.sqrt(variance / efficiency(len(kept) / len(inliers), size / len(inliers)))
    if noise == "uneven":
        axes, factor = axes @ _sandwich(slopes.T @ axes, residuals), 1.0
    return Uncertainty(
        root=moves.T @ axes,
        factor=factor,
        variance=estimate,
        freedom=freedom,
        band=factor * np.linalg.norm(np.tensordot(axes.T, jacobian.slopes, 1), axis=0),
        inliers=len(inliers),
        is_undetermined=is_undetermined,
        is_at_bound=is_at_bound | (is_held & ~is_undetermined),
        is_on_face=bool(is_on_face),
        distance=distance,
    )


def _without_rounding(coordinates: Directions) -> Array:
    """Their moves, with exact zeros for the entries that equalities fix."""
    moves = coordinates.moves
    # The diagonal of the projector on the directions that are covered has no unit.
    shares = np.abs(coordinates.offset(np.eye(moves.shape[1])).T * moves).sum(axis=0)
    return np.where(shares > _ROUNDING**2, moves, 0.0)


def _is_unread(problem: FlatProblem, moves: Array) -> NDArray[np.bool_]:
    """Free entries that no black box has among its inputs, and no set ties to one that is."""
    is_unread: NDArray[np.bool_] = (problem.region.lower < problem.region.upper) & ~moves.any(0)
    for black_box in problem.black_boxes:
        is_unread[slice(None) if black_box.support is None else black_box.support] = False
    return is_unread


def _distance(changes: Array, rows: Array, variance: float) -> float:
    """The length of the Gauss-Newton step, given the residuals' changes along some axes."""
    matrix, residuals = changes.reshape(len(changes), rows.size).T, rows.ravel()
    step = np.linalg.lstsq(matrix, residuals)[0]
    return norm(matrix @ step) / math.sqrt(variance) if variance else 0.0


def _sandwich(changes: Array, residuals: Array) -> Array:
    """The root of the HC3 covariance, in axes whose `changes` are orthonormal columns."""
    leverage = (changes**2).sum(axis=1).clip(0, _MOST_LEVERAGE)
    return np.asarray(np.linalg.qr(changes * (residuals / (1 - leverage))[:, None], mode="r")).T
