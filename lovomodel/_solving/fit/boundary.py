"""The bounds and other inequalities that are active at the end of a fit."""

import numpy as np
from numpy.typing import NDArray

from lovomodel._arrays import Array, norm
from lovomodel._problem.flat_problem import FlatProblem
from lovomodel._solving.fit.jacobian import Directions

# A boundary is touched if it lies within this many standard errors, and this share of a scale.
_ERRORS, _SCALES = 0.01, 1e-3
# A probe met a boundary if it lost this share of its length. Normals that differ by less than that
# belong to one curved face.
_TURNED = 0.1


def on_bounds(
    problem: FlatProblem, x: Array, coordinates: Directions, slopes: Array, scatter: float
) -> NDArray[np.bool_]:
    """The entries that lie on a bound, though they are not fixed.

    Args:
        slopes: The change in the residuals along each coordinate, a row each.
        scatter: The standard deviation of a residual.
    """
    lower, upper = problem.region.lower, problem.region.upper
    gaps = np.minimum(x - lower, upper - x)
    is_on = (gaps <= _SCALES * problem.scale) & (lower < upper)
    changes = coordinates.offset(np.diag(gaps)[is_on]) @ slopes
    is_on[is_on] = np.linalg.norm(changes, axis=1) <= _ERRORS * scatter
    return is_on


def face_normals(
    problem: FlatProblem, x: Array, coordinates: Directions, slopes: Array, scatter: float
) -> Array:
    """Rows that span the normals of every face through x, as linear functions of an offset.

    A short step minus its projection is normal to the boundary, whatever the kind of set.
    """
    count = len(slopes)
    if problem.region.is_box or not count:
        return np.zeros((0, count))
    longest = _SCALES / np.abs(coordinates.moves / problem.scale).max(axis=1)
    lengths = np.fmin(np.fmax(_ERRORS * scatter / np.linalg.norm(slopes, axis=1), 1.0), longest)
    probes = coordinates.along(np.diag(lengths))
    steps = np.vstack([np.eye(count), -np.eye(count)])
    lost = [step - probes.offset(probes.nearest(x, step) - x) for step in steps]
    normals = np.reshape([part / norm(part) for part in lost if norm(part) > _TURNED], (-1, count))
    _, sizes, basis = np.linalg.svd(normals, full_matrices=False)
    spanning: Array = basis[sizes > _TURNED] / lengths
    return spanning
