"""The radii of a Gauss-Newton descent."""

from lovomodel._lowder.parameters import Parameters
from lovomodel._lowder.radii import Radii
from lovomodel._lowder.trimming.gauss_newton import GaussNewton
from lovomodel._lowder.trimming.kn import Q

# The relative error of the residuals' model at which a step has the right length.
_FAIR_ERROR = Q("fair", 0.2)
_FASTEST_GROWTH = 1e3


class FitRadii(Radii):
    """Δ follows the steps, and leaps where the residuals prove nearly linear.

    The model spaces its own samples by Δ, so δ is only the shortest step worth taking.
    """

    def __init__(self, parameters: Parameters, model: GaussNewton, trust: float) -> None:
        super().__init__(parameters)
        self._model = model
        self.sample = parameters.delta_min
        self.trust = max(trust, self.sample)

    def update(self, ratio: float, length: float) -> None:
        p = self._parameters
        if ratio > p.eta2:
            leap = min(_FAIR_ERROR / max(self._model.error, 1e-300), _FASTEST_GROWTH)
            leap = leap if leap > Q("lp", 100) else min(leap, Q("lc", 4))
            self.trust = max(self.trust, max(p.growth, leap) * length)
        elif ratio >= p.eta1:
            self.trust = max(p.shrink * self.trust, length)
        else:
            self.trust = p.shrink * min(self.trust, Q("sl", 1.5) * length) * (1 if ratio > -1e3 else Q("hard", 0.5))
        self.trust = min(max(self.trust, self.sample), 1e12)

    def contract(self) -> None:
        self.trust = self.sample
