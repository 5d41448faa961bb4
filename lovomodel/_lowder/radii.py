"""The two radii: δ, the size of the sample set, and Δ, the trust region."""

from lovomodel._lowder.parameters import Parameters


class Radii:
    """The rules of Algorithm 1, with the authors' amendment that Δ shrinks to δ before δ does."""

    def __init__(self, parameters: Parameters) -> None:
        self._parameters = parameters
        self.sample = parameters.initial_sample_radius
        self.trust = parameters.initial_trust_radius
        self.floor = 0.0  # the δ below which noise hides all differences
        self._swaps = 0  # Γ

    def update(self, ratio: float, length: float) -> None:
        """The radii update phase."""
        p = self._parameters
        if ratio < p.eta1:
            self.trust = max(p.shrink * self.trust, self.sample)
            return
        self._swaps = 0
        if ratio > p.eta2 and length >= 0.99 * self.trust:
            self.sample *= p.growth
            self.trust *= p.growth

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

    def update(self, ratio: float, length: float) -> None:
        p = self._parameters
        if ratio < p.eta1:
            self.trust = min(p.shrink * self.trust, length)
        else:
            self._swaps = 0
            growth = p.growth if ratio > p.eta2 else 1.0
            self.trust = max(self.trust, growth * length)
        if self.trust < 1.5 * self.sample:
            self.trust = self.sample

    def contract(self) -> None:
        self.trust = max(0.1 * self.trust, self.sample)

    def refine(self, smallest: float) -> None:
        self.trust = max(self._parameters.shrink * self.sample, smallest)
        self.sample = max(0.1 * self.sample, smallest)
        if self.sample < 2 * smallest:
            self.sample = smallest
