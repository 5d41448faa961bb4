"""The paper's model: linear interpolation on n + 1 points."""

import numpy as np

from lovomodel._arrays import Array, norm
from lovomodel._lowder.models.model import Trial
from lovomodel._lowder.models.sampled import SampledModel


class LinearModel(SampledModel):
    """m(x + d) = f(x) + g·d. Each new point replaces one sample, as in BOBYQA."""

    _near = 2.0
    _geometry_share = 1.0
    _radius = 1.0
    # What the last error |f − m| implies. Dividing g by it makes π a length in any units of f.
    _curvature = 0.0

    @property
    def size(self) -> int:
        return self.coordinates.dimension

    def propose(self, radius: float) -> Trial:
        self._radius = radius
        if not self.gradient.any():
            return Trial(self.x, 0.0, 0.0, 0.0)
        x = self.coordinates.step(self.x, self.gradient, None, radius)
        d = self.coordinates.offset(x - self.x)
        # The second term only keeps π finite on a function that has shown no curvature.
        curvature = max(
            self._curvature, float(np.abs(self.gradient).max()) / (1e3 * max(radius, 1))
        )
        stationarity = self.coordinates.stationarity(self.x, self.gradient / curvature)
        return Trial(x, norm(d), -float(self.gradient @ d), stationarity)

    def _admit(self, x: Array, value: float) -> None:
        is_full = len(self.points) == self.size
        if is_full:
            d = self.coordinates.offset(x - self.x)
            error = abs(value - self.fun - float(self.gradient @ d))
            extent = float(np.linalg.norm(self._offsets(), axis=1).max())
            self._curvature = error / (norm(d) * (norm(d) + extent))
        self._add(x, value)
        if is_full:
            self._keep(np.delete(np.arange(self.size + 1), self._redundant_sample()))
        self._fit()

    def _redundant_sample(self) -> int:
        """The sample whose loss leaves the most volume, with a bias against far ones."""
        offsets = self._offsets() / self._radius
        volumes = np.abs(np.linalg.svd(offsets)[0][:, -1])  # the minors, up to a common factor
        squares = np.einsum("ij,ij->i", offsets, offsets)
        return int((volumes * np.maximum(squares, 1.0) ** 2).argmax())

    def _fit(self) -> None:
        gradient = np.linalg.lstsq(self._offsets(), self._values - self.fun)[0].astype(float)
        self.gradient = np.nan_to_num(gradient, posinf=1e300, neginf=-1e300)
