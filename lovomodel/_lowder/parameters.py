"""The parameters of Algorithm 1, validated."""

from typing import Self

from pydantic import ConfigDict, Field, model_validator

from lovomodel._declaration import Declaration


class Parameters(Declaration):
    """The fields that both native solvers have. Radii are in units: see `Variable.scale`.

    δ is the sample radius, Δ the trust-region radius, ρ a step's achieved over its predicted
    decrease, and π the distance to a stationary point. The other symbols are the paper's.

    Attributes:
        initial_sample_radius: The first δ. Left out, it stays between `delta_min` and the first Δ.
            In a fit, an entry without a `scale` is sampled at a thirtieth of it.
        initial_trust_radius: The first Δ, which is at least the first δ.
        delta_min: The smallest δ. The optimality test passes at π ≤ 10 `delta_min`, and at
            π ≤ 1e-5 in any case.
        beta: β. While δ > βπ no step is tried, and the radii shrink: the criticality phase.
        eta: η. A swap to a lower component counts as a success if ρ ≥ η.
        eta1: η₁. Below this ρ a step is poor, and the radii shrink.
        eta2: η₂. Above this ρ a step is very good, and the radii may grow.
        shrink: τ₁ = τ₂, the factor by which a radius shrinks.
        growth: τ₃, the factor by which it grows.
        swap_growth: τ₄, the factor by which both grow at a swap.
        gamma_max: Γmax, how many swaps with a poor step may still grow the radii.
        nrhomax: The most steps in a row before every black box is called. `None` means so many
            that those calls are a fifth of all, and at least 3.
        maxalt: The most geometry steps between two good steps at one δ. `None` means n for n
            variables, or 2n with quadratic models.
        maxcrit: After this many criticality phases in a row, δ drops to π at once, or to
            `delta_min`. `None` means the same as for `maxalt`.
    """

    model_config = ConfigDict(allow_inf_nan=False)

    initial_sample_radius: float = Field(default=1.0, gt=0)
    initial_trust_radius: float = Field(default=1.5, gt=0)
    delta_min: float = Field(default=1e-8, gt=0)
    beta: float = Field(default=1.0, gt=0)
    eta: float = Field(default=0.1, ge=0)
    eta1: float = Field(default=0.3, gt=0, lt=1)
    eta2: float = Field(default=0.6, gt=0)
    shrink: float = Field(default=0.6, gt=0, lt=1)
    growth: float = Field(default=1.5, ge=1)
    swap_growth: float = Field(default=2.0, ge=1)
    gamma_max: int = Field(default=1, ge=1)
    nrhomax: int | None = Field(default=3, ge=0)
    maxalt: int | None = Field(default=None, ge=1)
    maxcrit: int | None = Field(default=None, ge=1)

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if "initial_sample_radius" not in self.model_fields_set:  # a default gives way
            radius = min(max(self.initial_sample_radius, self.delta_min), self.initial_trust_radius)
            object.__setattr__(self, "initial_sample_radius", radius)
        for lower, upper in (
            ("delta_min", "initial_sample_radius"),
            ("initial_sample_radius", "initial_trust_radius"),
            ("eta1", "eta2"),
            ("growth", "swap_growth"),
        ):
            low, high = getattr(self, lower), getattr(self, upper)
            if low > high:
                raise ValueError(f"{lower}={low} must not exceed {upper}={high}; set both")
        if self.eta >= self.eta1:
            raise ValueError(f"eta={self.eta} must be below eta1={self.eta1}")
        return self
