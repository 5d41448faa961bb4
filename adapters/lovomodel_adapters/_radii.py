"""The options that the trust-region and simplex methods share."""

from typing import Self

from pydantic import Field, model_validator

from lovomodel.adapter import Adapter


class RadiusOptions(Adapter):
    """Both radii are relative to the variables' scales.

    Attributes:
        initial_radius: The length of the first steps. By default the solver's own choice.
        final_radius: The solver has converged once its steps are this short.
    """

    initial_radius: float | None = Field(default=None, gt=0, allow_inf_nan=False)
    final_radius: float = Field(default=1e-8, gt=0, allow_inf_nan=False)

    @model_validator(mode="after")
    def _check_radii(self) -> Self:
        if self.initial_radius is not None and self.initial_radius <= self.final_radius:
            raise ValueError("initial_radius must be above final_radius")
        return self

    def _final_radius(self) -> float:
        return self.final_radius
