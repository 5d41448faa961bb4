"""The options for step lengths, which several solvers share."""

from typing import Annotated, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from lovomodel.adapter import Adapter, Task

Length = Annotated[float, Field(gt=0, allow_inf_nan=False)]
# In multiples of the scale. Outside this range, a package's choice shows only the user's units.
_FAIR_STEPS = 0.1, 2.0


def fair_steps(
    task: Task, own: NDArray[np.float64] | float, otherwise: float
) -> NDArray[np.float64]:
    """The first steps that a package would take itself, or else that multiple of the scale."""
    is_fair = (_FAIR_STEPS[0] * task.scale <= own) & (own <= _FAIR_STEPS[1] * task.scale)
    return np.where(is_fair, own, otherwise * task.scale)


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
