"""Letting the samples choose what the quadratic model assumes."""

import numpy as np

from lovomodel._arrays import Array
from lovomodel._lowder.models.interpolation import Fit, Interpolation, curvature_metric

# How far from quadratic a function may be taken to be. Zero is Powell's own model.
_BENDS = (0.0, 0.03, 0.3, 1.5)
# The log evidence by which a special structure must lead to be used, and trail to be forgotten.
_LEAD, _LAG = 3.0, 10.0


class Priors:
    """Fits a model under the priors still in play, and keeps the one with the most evidence.

    Args:
        lent: The Hessian of another component, which this one may turn out to share.
    """

    def __init__(self, lent: Array | None = None) -> None:
        self._lent = lent
        self._may_be_separable = True
        self._bend = 2
        self._fits = 0
        self._direction = 1

    def fit(self, offsets: Array, rises: Array, hessian: Array, noise: float = 0.0) -> Fit:
        p, n = offsets.shape
        conditions = Interpolation(offsets, rises, curvature_metric(hessian), noise)
        best = conditions.least_change(hessian, _BENDS[self._bend])
        if p < n + 2:  # the gradient and one curvature use up the samples, and leave no evidence
            return best
        self._fits += 1
        # The right bend changes slowly, so with many samples every other fit is often enough.
        if p <= 3 * n or self._fits % 2:
            best = self._climb(conditions, hessian, best)
        if noise:
            return best
        special = []
        if self._lent is not None:
            fit = Interpolation(offsets, rises, curvature_metric(self._lent)).proportional(
                self._lent
            )
            special.append(fit)
            if fit.evidence < best.evidence - _LAG or p > 2 * n + 4:
                self._lent = None
        if self._may_be_separable and p > 2 * n and n > 1:
            fit = Interpolation(offsets, rises, np.eye(n)).separable()
            special.append(fit)
            self._may_be_separable = p < 2 * n + 4 or fit.evidence > best.evidence
        likely = [fit for fit in special if fit.evidence > best.evidence + _LEAD]
        return max(likely, key=lambda fit: fit.evidence, default=best)

    def _climb(self, conditions: Interpolation, hessian: Array, best: Fit) -> Fit:
        """Move the bend for as long as the evidence rises: down at one fit, and up at the next."""
        self._direction *= -1
        while 0 <= (bend := self._bend + self._direction) < len(_BENDS):
            fit = conditions.least_change(hessian, _BENDS[bend])
            if not fit.evidence > best.evidence:
                break
            best, self._bend = fit, bend
        return best
