"""The radii of a Gauss-Newton descent."""

from lovomodel._lowder.models.gauss_newton import GaussNewton
from lovomodel._lowder.parameters import Parameters
from lovomodel._lowder.radii import Radii

# Relative errors of the residuals' model: below these Δ grows twice as fast, and beyond `_WIDE`.
_GOOD, _EXCELLENT = 0.07, 0.02
_WIDE, _WIDEST = 3.0, 1e12
_DISASTROUS = -1e3


class FitRadii(Radii):
    """Δ follows the steps, and how well the model foretold their residuals.

    The model spaces its own samples by Δ, so δ is only the shortest step worth taking.
    """

    def __init__(self, parameters: Parameters, model: GaussNewton, trust: float) -> None:
        super().__init__(parameters)
        self._model = model
        self.sample = parameters.delta_min
        self.trust = min(max(trust, self.sample), _WIDEST)

    def update(self, ratio: float, length: float) -> None:
        p, error = self._parameters, self._model.error
        if ratio > p.eta2:
            grown = p.growth * length * (2 if error < _GOOD else 1)
            trust = max(self.trust, min(grown, _WIDEST if error < _EXCELLENT else _WIDE))
        elif ratio >= p.eta1:
            trust = max(p.shrink * self.trust, length)
        else:
            trust = p.shrink * min(self.trust, 1.5 * length) / (1 if ratio > _DISASTROUS else 2)
        self.trust = max(trust, self.sample)

    def contract(self) -> None:
        self.trust = self.sample
