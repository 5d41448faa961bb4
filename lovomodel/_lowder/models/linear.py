"""The paper's model: linear interpolation on n + 1 points."""

from collections.abc import Sequence

import numpy as np

from lovomodel._arrays import HUGE, Array, norm
from lovomodel._lowder.models.interpolating import InterpolatingModel
from lovomodel._lowder.models.model import Trial
from lovomodel._problem.objective.base import Sample


class LinearModel(InterpolatingModel):
    """m(x + d) = f(x) + g·d. Each new point replaces one sample, as in BOBYQA.

    Attributes:
        curvature: What the last error |f − m| implies.
    """

    # Samples count within twice the radius, and are replaced on it, as in BOBYQA.
    _near, _geometry_share = 2.0, 1.0
    curvature, _radius = 0.0, 1.0

    @property
    def size(self) -> int:
        return self.coordinates.dimension

    def update(self, samples: Sequence[Sample], trial: Trial | None = None) -> list[float]:
        self._radius = self._radius if trial is None else trial.radius
        return super().update(samples, trial)

    def _admit(self, x: Array, value: float) -> None:
        is_full = len(self.points) == self.size
        if is_full:
            d = self.coordinates.offset(x - self.x)
            error = abs(value - self.fun - float(self.gradient @ d))
            extent = float(np.linalg.norm(self.offsets(), axis=1).max())
            self.curvature = error / (norm(d) * (norm(d) + extent))
        self._add(x, value)
        if is_full:
            self._keep(np.delete(np.arange(self.size + 1), self._redundant_sample()))
        self._fit()

    def _redundant_sample(self) -> int:
        """The sample whose loss leaves the most volume, with a bias against far ones."""
        offsets = self.offsets() / self._radius
        volumes = np.abs(np.linalg.svd(offsets)[0][:, -1])  # the minors, up to a common factor
        squares = np.einsum("ij,ij->i", offsets, offsets)
        return int((volumes * np.maximum(squares, 1.0) ** 2).argmax())

    def _fit(self) -> None:
        gradient = np.linalg.lstsq(self.offsets(), self._values - self.fun)[0].astype(float)
        self.gradient = np.nan_to_num(gradient, posinf=HUGE, neginf=-HUGE)
