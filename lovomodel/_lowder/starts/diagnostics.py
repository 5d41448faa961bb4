"""Signs that another start could give a better fit. Without one, a fit makes no restarts."""

import math

import numpy as np

from lovomodel._arrays import TINY
from lovomodel._lowder.models.residual import ResidualModel

# Dropped rows stand out if the smallest is so many times the root mean square of the kept ones,
# and so many times the largest. Trimming a fifth of Gaussian noise gives 1.9 and 1. Fits of peaks
# and oscillations that ended in a wrong basin gave up to 4.6 for the first.
_OVER_TYPICAL, _OVER_LARGEST = 5.0, 1.2
# Residuals show a pattern at this autocorrelation, if it is so many standard errors.
_CORRELATED, _SIGNIFICANT = 0.5, 3.0
# A model with several outputs often lists them in turn, so that neighbours lie some rows apart.
_LAGS = 1, 2, 3, 4
# Jacobian columns of unit length are dependent at this condition number. Where two exponentials of
# NIST's Lanczos sets have merged it is above 1e7, and at their true answer below 1e5.
_DEPENDENT = 1e6


def diagnosis(model: ResidualModel) -> str:
    """The reason to doubt a fit, in words; empty if there is none."""
    if not model.is_determined():
        return "the residuals do not determine every variable"
    if model.is_linear:  # its subsets have been searched on an exact model
        return ""
    if _has_merged_terms(model):
        return "some variables have nearly the same effect"
    squares, keep = np.sort(model.centre.values), len(model.piece.components)
    if keep < len(squares):
        level = max(_OVER_TYPICAL**2 * squares[:keep].mean(), _OVER_LARGEST**2 * squares[keep - 1])
        if squares[keep] <= level:
            return "the dropped rows do not stand out from the kept ones"
    return "the residuals follow a pattern" if _has_pattern(model) else ""


def _has_pattern(model: ResidualModel) -> bool:
    is_kept = model.weights > 0
    rows = np.where(is_kept[:, None], model.centre.rows, 0.0) / model.residual_norm
    least = max(_CORRELATED, _SIGNIFICANT / math.sqrt(rows[is_kept].size))
    for lag in _LAGS:
        # Dropped rows leave fewer pairs than rows, for which the sum is scaled up.
        pairs = max(int((is_kept[lag:] & is_kept[:-lag]).sum()) + lag, 1)
        if float((rows[lag:] * rows[:-lag]).sum()) * is_kept.sum() / pairs > least:
            return True
    return False


def _has_merged_terms(model: ResidualModel) -> bool:
    """Judged in the user's variables, as the model's own axes may have taken the dependence out."""
    entries = model.coordinates.offset(np.eye(len(model.x)))
    roots, axes = np.linalg.eigh(np.nan_to_num(model.sensitivity))
    columns = entries @ axes * np.sqrt(roots.clip(0.0))
    columns /= np.maximum(np.linalg.norm(columns, axis=1, keepdims=True), TINY)
    singular = np.linalg.svd(columns, compute_uv=False)
    return bool(singular[0] > _DEPENDENT * singular[-1])
