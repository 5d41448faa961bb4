"""Checking the units that were guessed from a tiny start."""

import numpy as np

from lovomodel._arrays import Array
from lovomodel._evaluation.evaluator import Evaluator
from lovomodel._lowder.geometry.choice import coordinates_for

_TINY = 1e-3
_PROBE = 0.1
# An entry with less than this share in the change of f is given a larger unit, until it has more.
_INERT, _FELT = 1e-3, 0.03
_MOST_BOXES = 4


def calibrated_scale(evaluator: Evaluator) -> Array:
    """The problem's scale, with larger units where a start of 1e-9 only meant "nearly zero".

    Such an entry would seem to have no effect, and would never move.
    """
    problem = evaluator.problem
    region, x, scale = problem.region, evaluator.best.x, problem.scale.copy()
    largest = np.minimum(region.upper / 2 - region.lower / 2, 1.0)
    is_doubtful = np.isnan(problem.declared_scale) & (scale < _TINY * largest)
    if not is_doubtful.any() or coordinates_for(problem, None, scale).dimension == 0:
        return scale
    by_value = problem.owner[np.argsort(evaluator.values(x), kind="stable")]
    black_boxes = list(dict.fromkeys(by_value.tolist()))[:_MOST_BOXES]

    def changes(moves: Array) -> Array:
        points = [x, *(region.project(x + move) for move in moves)]
        outputs = evaluator.evaluate(
            [(point, black_box) for point in points for black_box in black_boxes]
        )
        values = np.concatenate([output.ravel() for output in outputs]).reshape(len(points), -1)
        with np.errstate(all="ignore"):
            sizes: Array = np.nan_to_num(np.abs(values[1:] - values[0]))
        return sizes

    # Unequal entries keep the reference move from sliding along a level set by symmetry.
    uneven = _PROBE * scale * np.linspace(0.5, 1.0, problem.n)
    reference = changes(np.array([uneven, -uneven])).max(axis=0)
    share = _INERT
    while is_doubtful.any():
        # Each entry is moved away from zero, where its bound is if it has one.
        column_norms = changes(np.diag(np.copysign(_PROBE * scale, x))[is_doubtful])
        is_doubtful[is_doubtful] = (column_norms <= share * reference).all(axis=1)
        share = _FELT
        scale[is_doubtful] = np.minimum(30 * scale, largest)[is_doubtful]
        scale[is_doubtful] = np.maximum(scale, 1e-10 * largest)[is_doubtful]
        is_doubtful &= scale < largest
    return scale
