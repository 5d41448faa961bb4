"""Choosing the quadratic model's prior by marginal likelihood."""

import numpy as np

from lovomodel._arrays import Array
from lovomodel._lowder.models.interpolation import Interpolant, Interpolation, curvature_metric

# Where no other reason is given, these were set by hand, with MW, HS, QD and seeds 0 and 2 of
# MIX in view.

# The weights that cubic and quartic terms may have. Zero is Powell's own model.
_HIGHER_TERMS = (0.0, 0.03, 0.3, 1.5)
# The margins in log evidence by which a special structure wins, and by which it is dropped.
_TO_WIN, _TO_DROP = 3.0, 10.0
# Samples beyond 2n after which the evidence on a special structure is final.
_SPARE_SAMPLES = 4
# Beyond so many samples for each variable, the weight is revised only at every other fit.
_MANY_SAMPLES = 3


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

    def fit(
        self, offsets: Array, differences: Array, hessian: Array, noise: float = 0.0
    ) -> Interpolant:
        p, n = offsets.shape
        conditions = Interpolation(offsets, differences, curvature_metric(hessian), noise)
        best = conditions.least_change(hessian, _HIGHER_TERMS[self._level])
        if p < n + 2:  # the gradient and one curvature use up the samples, and leave no evidence
            return best
        self._fits += 1
        # The right weight changes slowly, so with many samples every other fit is often enough.
        if p <= _MANY_SAMPLES * n or self._fits % 2:
            best = self._climb(conditions, hessian, best)
        if noise:
            return best
        special = []
        if self._prior_hessian is not None:
            metric = curvature_metric(self._prior_hessian)
            fit = Interpolation(offsets, differences, metric).proportional(self._prior_hessian)
            special.append(fit)
            if fit.evidence < best.evidence - _TO_DROP or p > 2 * n + _SPARE_SAMPLES:
                self._prior_hessian = None
        if self._may_be_separable and p > 2 * n and n > 1:
            fit = Interpolation(offsets, differences, np.eye(n)).separable()
            special.append(fit)
            self._may_be_separable = p < 2 * n + _SPARE_SAMPLES or fit.evidence > best.evidence
        likely = [fit for fit in special if fit.evidence > best.evidence + _TO_WIN]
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
