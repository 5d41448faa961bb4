"""The unit of each variable that has no declared scale."""

import numpy as np
from numpy.typing import NDArray

from lovomodel._arrays import Array
from lovomodel._problem.flat_problem import FlatProblem

# A variable's effect over one unit lies between these multiples of the typical effect.
_WEAKEST, _STRONGEST = 0.3, 10.0
# A smaller start may say nothing of the variable's size.
_NEXT_TO_ZERO = 1e-8


def first_units(problem: FlatProblem) -> Array:
    """Before any call: the size of the start, or 1 for a zero."""
    return _admissible(problem, np.where(problem.start == 0, problem.scale, np.abs(problem.start)))


def wider_units(
    problem: FlatProblem, x: Array, units: Array, is_unfelt: NDArray[np.bool_], is_flat: bool
) -> Array:
    """Larger units for the entries whose first step changed nothing.

    Such an entry may just be idle at x, like the rate of an exponential whose amplitude is zero,
    and a long step could overflow. So it grows only if it is next to zero, or if all are idle.
    """
    wider = np.where(np.abs(x) < _NEXT_TO_ZERO, np.maximum(units, 1.0), units)
    if is_flat:
        wider = np.maximum(wider, 100 * units)
    return _admissible(problem, np.where(is_unfelt, wider, units))


def fitted_units(
    problem: FlatProblem, x: Array, units: Array, column_norms: Array, residual_norm: float
) -> Array:
    """The size of each entry, as far as the residuals' response to it bears that out.

    Args:
        effects: The norm of the Jacobian's column for each entry.
        misfit: The norm of the residuals.
    """
    is_felt = column_norms > 0
    if not is_felt.any():
        return units
    is_unsized = np.abs(problem.start) < _NEXT_TO_ZERO
    shares = (np.abs(x) * column_norms)[is_felt]
    typical = max(float(np.median(shares)), residual_norm if is_unsized[is_felt].any() else 0.0)
    if not 0 < typical < np.inf:
        return units
    reach = typical / np.where(is_felt, column_norms, 1.0)
    # A variable that has lost its effect, as in a saturated exponential, must not run off.
    ceiling = np.where(is_unsized, np.maximum(problem.scale, 1.0), np.abs(problem.start))
    fitted = np.clip(np.abs(x), np.minimum(_WEAKEST * reach, ceiling), _STRONGEST * reach)
    return _admissible(problem, np.where(is_felt, np.maximum(fitted, 1e-6 * np.abs(x)), units))


def _admissible(problem: FlatProblem, units: Array) -> Array:
    width = problem.region.upper / 2 - problem.region.lower / 2
    units = np.minimum(units, np.where(width > 0, 2 * width, np.inf)).clip(1e-150, 1e150)
    return np.where(np.isnan(problem.declared_scale), units, problem.declared_scale)
