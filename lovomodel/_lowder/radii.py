"""The two radii: δ, the size of the sample set, and Δ, the trust region."""

from lovomodel._lowder.parameters import Parameters

# A step of this share of Δ is a whole one, but for rounding in the set.
_WHOLE = 0.99
# As in Powell's BOBYQA, radii fall by a factor of ten, and a Δ within so many δ becomes δ.
_STRIDE, _SNAP = 0.1, 1.5
# Δ stays below the length at which steps count as endless, as a sum of squares has a floor.
_WIDEST = 1e12
# These were set with NIST's regressions and seeds 0 and 1 of TRIM in view.
# Below these errors of a model of residuals, Δ grows twice as fast, and beyond `_WIDE` units.
_GOOD, _EXCELLENT, _WIDE = 0.07, 0.02, 3.0
# Below this ρ it shrinks twice as fast.
_DISASTROUS = -1e3


class Radii:
    """The rules of Algorithm 1, with the authors' amendment that Δ shrinks to δ before δ does."""

    def __init__(self, parameters: Parameters) -> None:
        self._parameters = parameters
        self.sample = parameters.initial_sample_radius
        self.trust = parameters.initial_trust_radius
        self.floor = 0.0  # the δ below which noise hides all differences
        self._swaps = 0  # Γ

    def begin(self, reach: float) -> None:
        """Before each descent, whose first step may need to be `reach` long."""

    def update(self, ratio: float, length: float, error: float = 1.0) -> None:
        """The radii update phase. `error` is the model's `relative_error`."""
        p = self._parameters
        if ratio < p.eta1:
            self.trust = max(p.shrink * self.trust, self.sample)
            return
        self._swaps = 0
        if ratio > p.eta2 and length >= _WHOLE * self.trust:
            self.sample *= p.growth
            self.trust *= p.growth

    def retries(self, ratio: float) -> bool:
        """Whether the next step follows at once, with the same radii."""
        return False

    def adjust(self, ratio: float, length: float) -> None:
        """The radii adjustment phase, after an index swap."""
        p = self._parameters
        if ratio >= p.eta1:
            self._swaps = 0
        if self._swaps <= p.gamma_max:
            self.sample *= p.swap_growth
            self.trust *= p.swap_growth
            self._swaps += 1
        else:
            self.update(ratio, length)

    def contract(self) -> None:
        """Δ in the criticality phase."""
        self.trust = max(self._parameters.shrink * self.trust, self.sample)

    def refine(self, smallest: float) -> None:
        """Shrink δ, and Δ with it."""
        self.sample = max(self._parameters.shrink * self.sample, smallest)
        self.trust = max(self._parameters.shrink * self.trust, self.sample)

    def reset(self, sample: float, trust: float = 0.0) -> None:
        self.sample, self.trust = sample, max(sample, trust)


class StepRadii(Radii):
    """Powell's rules: Δ follows the length of the steps, and δ only falls, in large strides."""

    def update(self, ratio: float, length: float, error: float = 1.0) -> None:
        p = self._parameters
        if ratio < p.eta1:
            self.trust = min(p.shrink * self.trust, length)
        else:
            self._swaps = 0
            growth = p.growth if ratio > p.eta2 else 1.0
            self.trust = max(self.trust, growth * length)
        if self.trust < _SNAP * self.sample:
            self.trust = self.sample

    def contract(self) -> None:
        self.trust = max(_STRIDE * self.trust, self.sample)

    def refine(self, smallest: float) -> None:
        self.trust = max(self._parameters.shrink * self.sample, smallest)
        self.sample = max(_STRIDE * self.sample, smallest)
        if self.sample < 2 * smallest:
            self.sample = smallest


class GaussNewtonRadii(Radii):
    """Δ follows the steps, and how well the model foretold their residuals.

    The model spaces its own samples by Δ, so δ is only the shortest step worth taking. Under
    Powell's rules, two more of 26 measured fits with outliers end in a wrong basin.
    """

    def begin(self, reach: float) -> None:
        p = self._parameters
        self.reset(p.delta_min, min(max(reach, p.initial_trust_radius), _WIDEST))

    def update(self, ratio: float, length: float, error: float = 1.0) -> None:
        p = self._parameters
        if ratio > p.eta2:
            grown = p.growth * length * (2 if error < _GOOD else 1)
            trust = max(self.trust, min(grown, _WIDEST if error < _EXCELLENT else _WIDE))
        elif ratio >= p.eta1:
            trust = max(p.shrink * self.trust, length)
        else:
            trust = p.shrink * min(self.trust, _SNAP * length) / (1 if ratio > _DISASTROUS else 2)
        self.trust = max(trust, self.sample)

    def contract(self) -> None:
        self.trust = self.sample


class ConstrainedRadii(GaussNewtonRadii):
    """Δ follows the steps alone, as a merit has a kink along every limit."""

    _has_retried = False

    def retries(self, ratio: float) -> bool:
        """A poor step gets one second-order correction: the models now know what it missed.

        Without this, amplifiers and heat exchangers take 29% more calls, and the HSC suite 10%.
        """
        self._has_retried = ratio < self._parameters.eta1 and not self._has_retried
        return self._has_retried

    def update(self, ratio: float, length: float, error: float = 1.0) -> None:
        p = self._parameters
        if ratio > p.eta2:
            self.trust = max(self.trust, p.growth * length)
        else:
            super().update(max(ratio, _DISASTROUS / 2), length)


class RegressionRadii(StepRadii):
    """δ stays at one unit, as the model suits its units to the noise."""

    def begin(self, reach: float) -> None:
        self.floor = 1.0
        self.reset(1.0, 2.0)
