"""The options for step lengths, which several solvers share."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from lovomodel.adapter import Adapter

Length = Annotated[float, Field(gt=0, allow_inf_nan=False)]


class RadiusOptions(Adapter):
    """Both radii are multiples of each variable's scale. Each subclass documents its own."""

    initial_radius: Length | None = None
    final_radius: Length = 1e-8

    @model_validator(mode="after")
    def _check_radii(self) -> Self:
        if self.initial_radius is not None and self.initial_radius <= self.final_radius:
            raise ValueError("initial_radius must be above final_radius")
        return self

    def _final_radius(self) -> float:
        return self.final_radius
