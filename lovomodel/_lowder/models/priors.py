"""Choosing the quadratic model's prior by marginal likelihood."""

import numpy as np

from lovomodel._arrays import Array
from lovomodel._lowder.models.interpolation import Interpolant, Interpolation, curvature_metric

# The weights that cubic and quartic terms may have. Zero is Powell's own model.
_HIGHER_TERMS = (0.0, 0.03, 0.3, 1.5)
# The log evidence by which a special structure must lead to be used, and trail to be forgotten.
_LEAD, _LAG = 3.0, 10.0


class Priors:
    """Fits a model under the priors still in play, and keeps the one with the most evidence.

    Args:
        prior_hessian: The Hessian of another component, which this one may turn out to share.
    """

    def __init__(self, prior_hessian: Array | None = None) -> None:
        self._prior_hessian = prior_hessian
        self._may_be_separable = True
        self._level = 2
        self._fits = 0
        self._direction = 1

    def fit(self, offsets: Array, rises: Array, hessian: Array, noise: float = 0.0) -> Interpolant:
        p, n = offsets.shape
        conditions = Interpolation(offsets, rises, curvature_metric(hessian), noise)
        best = conditions.least_change(hessian, _HIGHER_TERMS[self._level])
        if p < n + 2:  # the gradient and one curvature use up the samples, and leave no evidence
            return best
        self._fits += 1
        # The right weight changes slowly, so with many samples every other fit is often enough.
        if p <= 3 * n or self._fits % 2:
            best = self._climb(conditions, hessian, best)
        if noise:
            return best
        special = []
        if self._prior_hessian is not None:
            fit = Interpolation(offsets, rises, curvature_metric(self._prior_hessian)).proportional(
                self._prior_hessian
            )
            special.append(fit)
            if fit.evidence < best.evidence - _LAG or p > 2 * n + 4:
                self._prior_hessian = None
        if self._may_be_separable and p > 2 * n and n > 1:
            fit = Interpolation(offsets, rises, np.eye(n)).separable()
            special.append(fit)
            self._may_be_separable = p < 2 * n + 4 or fit.evidence > best.evidence
        likely = [fit for fit in special if fit.evidence > best.evidence + _LEAD]
        return max(likely, key=lambda fit: fit.evidence, default=best)

    def _climb(self, conditions: Interpolation, hessian: Array, best: Interpolant) -> Interpolant:
        """Change the weight for as long as the evidence rises: down at one fit, up at the next."""
        self._direction *= -1
        while 0 <= (level := self._level + self._direction) < len(_HIGHER_TERMS):
            fit = conditions.least_change(hessian, _HIGHER_TERMS[level])
            if not fit.evidence > best.evidence:
                break
            best, self._level = fit, level
        return best
